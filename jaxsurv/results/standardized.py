"""Standardised estimates: a quantity's mean over one set of rows, with a column set to each value in turn."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..data.cells import is_missing, listed
from ..data.frames import Table, as_frame
from ..errors import DataError, keeping_warnings, warn
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from .averages import Averages, Covariance, Population
from .curve_errors import CurveErrors
from .curves import Curves, curve_columns, have_baselines, logistic_columns, warn_if_unconverged
from .levels import tail_probability
from .quantities import Mean, Quantity

_COLUMNS = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Standardized:
    """Each table has ``estimate``, ``se``, ``lower`` and ``upper``, and a row for each value and time.

    ``differences`` and ``ratios`` compare each later value with the first.
    """

    estimates: pd.DataFrame
    differences: pd.DataFrame
    ratios: pd.DataFrame
    _titles: tuple[str, str, str]

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{table.to_string(float_format='{:#.4g}'.format)}" for title, table in self._shown()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{escape(title)}</p>{table.to_html(float_format='{:#.4g}'.format)}"
            for title, table in self._shown()
        )

    def _shown(self) -> list[tuple[str, pd.DataFrame]]:
        pairs = zip(self._titles, (self.estimates, self.differences, self.ratios), strict=True)
        return [(title, table) for title, table in pairs if len(table)]


@dataclass(frozen=True)
class Standardizing:
    fitted: FittedOutcome
    kind: type[Curves]
    name: str
    quantity: Quantity
    is_timed: bool
    # Those of the fit, if it has them.
    rows: pd.DataFrame | None

    def run(self, at: Any, over: Table | None, level: float, errors: CurveErrors | None) -> Standardized:
        multiple, (column, values) = -ndtri(tail_probability(level)), self._read(at)
        population = self._population(over, column, values[0])
        averages = Averages(self.fitted, self.kind, self.quantity, len(values), errors)
        with keeping_warnings() as doubts:
            for value in values:
                frame = population.frame if column is None else _with(population.frame, column, value)
                curves, found = averages.add(replace(population, frame=frame))
                self._require_curves(curves)
                self.quantity.warn_of_times(curves)
                self._warn_of_bounds(
                    curves, found, population, f" at {column} = {value}" * (column is not None)
                )
        for doubt in dict.fromkeys(doubts):
            warn(doubt)
        tables = _tables(self, np.array(averages.estimates), averages.covariance(), multiple)
        count, against = (
            f"{len(population.shares):,} {'subjects' if over is None else 'given rows'}",
            f"{column} = {values[0]}",
        )
        titles = (
            f"Standardised {self.name.replace('_', ' ')} over {count}, with {100 * level:g}% intervals",
            f"Differences from {against}",
            f"Ratios to {against}",
        )
        indices = (self._index(column, each) for each in (values, values[1:], values[1:]))
        estimates, differences, ratios = (
            pd.DataFrame(*pair, _COLUMNS) for pair in zip(tables, indices, strict=True)
        )
        return Standardized(estimates, differences, ratios, titles)

    def _read(self, at: Any) -> tuple[str | None, list[Any]]:
        if at is None:
            return None, [self.name]
        if not isinstance(at, Mapping) or len(at) != 1:
            raise ValueError(
                f"at= names one column and its values, as in at={{'arm': ['a', 'b']}}; found {at!r}. To hold "
                "another column too, set it in the table that you give as over=."
            )
        ((column, given),) = at.items()
        values, known = (
            list(given) if pd.api.types.is_list_like(given) else [given],
            curve_columns(self.fitted),
        )
        if column not in known:
            raise DataError(
                f"The fit never saw a covariate {column!r}, so setting it changes nothing. "
                f"It reads {listed(map(repr, dict.fromkeys(known))) or 'none'}."
            )
        cells = pd.Series(values, dtype=object)
        if not values or cells.duplicated().any() or is_missing(cells).any():
            raise ValueError(
                f"at= needs distinct values of {column!r}, none of them missing; found {values!r}."
            )
        if not (self.quantity.reads_curves or column in logistic_columns(self.fitted)):
            warn(f"The chance of {self.name} does not depend on {column!r} in this model, so all are equal.")
        seen = None if self.rows is None else self.rows[column]
        if seen is not None and seen.dtype.kind in "iuf" and not _is_factor(self.fitted, column):
            numbers, (low, high) = pd.to_numeric(cells, errors="coerce"), (seen.min(), seen.max())
            if len(outside := cells[(numbers < low) | (numbers > high)]):
                warn(
                    f"The fit saw {column!r} from {low:g} to {high:g}, so {listed(outside)} is an "
                    "extrapolation."
                )
        return column, values

    def _population(self, over: Table | None, column: str | None, value: Any) -> Population:
        fitted = self.fitted
        if over is not None:
            over = as_frame(over, curve_columns(fitted))
            over = over if column is None else _with(over, column, value)
            if not len(frame := self.quantity.rows(fitted, over, "The mean leaves out").frame):
                raise DataError("over= has no complete row to average.")
            return Population(frame, np.full(len(frame), 1 / len(frame)))
        if self.rows is None:
            fitted.require_rows("standardize without over=")
        assert self.rows is not None
        warn_if_unconverged(fitted)
        frame, weights = self.rows, fitted.copies * fitted.weight_of_copy
        places: Any = slice(None)
        if (subjects := fitted.subjects) is not None:
            names = (name for name in dict.fromkeys(curve_columns(fitted)) if name != column)
            if changing := [name for name in names if len(subjects.changes(frame[name]))]:
                warn(f"The mean holds {listed(map(repr, changing))} at each subject's first value.")
            frame, weights, places = frame.iloc[subjects.first], weights[subjects.first], subjects.first
        return Population(frame, weights / weights.sum(), places)

    def _require_curves(self, curves: Curves) -> None:
        if self.quantity.reads_curves and not (known := have_baselines(self.fitted)[curves.stratum]).all():
            names = listed(map(self.fitted.strata.name, np.unique(curves.stratum[~known])))
            raise DataError(f"These strata had no event, so their rows have no curve to average: {names}.")

    def _warn_of_bounds(self, curves: Curves, values: Values, population: Population, where: str) -> None:
        # Nobody hears a replicate's warnings.
        if not isinstance(self.quantity, Mean) or (self.fitted.is_replicate and self.is_timed):
            return
        for column, time in enumerate(self.quantity.times):
            bounds = self.quantity.bounds(curves, values, column)
            if np.isinf(bounds.shown).any():
                raise ValueError(f"There is no finite mean: {bounds.causes[0]}.")
            if bounds.causes:
                lower, upper = (
                    population.shares @ np.where(population.shares > 0, each, 0.0)
                    for each in (bounds.lower, bounds.upper)
                )
                name = "mean" if np.isinf(time) else f"mean up to {time:g}"
                warn(
                    f"The data cannot fix the {name}{where}: {listed(bounds.causes)}. It lies between "
                    f"{lower:.4g} and {upper:.4g}. The estimate and its interval are of the curves as they "
                    "stand."
                )

    def _index(self, column: str | None, values: list[Any]) -> pd.Index:
        times = pd.Index(self.quantity.times, name="time")
        if column is None and self.is_timed:
            return times[: len(times) * len(values)]
        named = pd.Index(values, name=column or "quantity", tupleize_cols=False)
        return (
            pd.MultiIndex.from_product([named, times], names=[named.name, "time"]) if self.is_timed else named
        )


def _tables(
    own: Standardizing, estimates: Values, covariance: Covariance, multiple: float
) -> Iterator[np.ndarray]:
    """A ratio's interval is symmetric in its logarithm."""
    count, columns = estimates.shape
    variances = np.diag(covariance).reshape(count, columns)
    with_first = np.einsum("gcc->gc", covariance[:, :columns].reshape(count, columns, columns))

    def stacked(*tables: Any) -> np.ndarray:
        return np.stack(tables, axis=-1).reshape(-1, len(_COLUMNS))

    error = np.sqrt(variances)
    yield stacked(estimates, error, *own.quantity.ends(own.fitted, estimates, multiple * error))
    first, later = estimates[0], estimates[1:]
    gap, error = later - first, np.sqrt(np.maximum(variances + variances[0] - 2 * with_first, 0.0))[1:]
    yield stacked(gap, error, gap - multiple * error, gap + multiple * error)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        ratio = np.where((first > 0) & (later >= 0), later / first, np.nan)
        error = (
            np.sqrt(np.maximum(variances[1:] + ratio**2 * variances[0] - 2 * ratio * with_first[1:], 0.0))
            / first
        )
        factor = np.exp(multiple * np.where(ratio > 0, error / ratio, error))
    yield stacked(ratio, error, ratio / factor, ratio * factor)


def _is_factor(fitted: FittedOutcome, column: str) -> bool:
    return column in fitted.strata.columns or any(
        each.encoding.columns.get(column) for each in fitted.predictors.values()
    )


def _with(frame: pd.DataFrame, column: str, value: Any) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    is_label = isinstance(value, str) or not np.isscalar(value)
    frame[column] = (
        pd.Categorical.from_codes(np.zeros(len(frame), np.int8), pd.Index([value], tupleize_cols=False))
        if is_label
        else value
    )
    return frame
