"""What a report says of one outcome of a fit: its limits, its means and percentiles, and its curves."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..data.outcome import Outcome
from ..errors import warn
from ..plot.figure import grouping_column
from ..plot.groups import FEW_VALUES
from ..plot.internals import PlottedOutcome
from ..plot.predicted import curves
from .wording import figure

_PERCENTILES = {"25th percentile": 0.25, "Median": 0.5, "75th percentile": 0.75, "90th percentile": 0.9}
_MOST_LIMITS, _MOST_PROFILES, _REFITS = 8, 6, 100
_CHANCES = {"zero": "Chance of a true zero", "cure": "Chance of cure"}


@dataclass(frozen=True)
class Contents:
    own: PlottedOutcome
    table: pd.DataFrame
    level: float

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return self.own.observed(self.table).rows

    @property
    def limits(self) -> str:
        return limits_of(self.own.outcome, self._rows)

    @cached_property
    def _profiles(self) -> tuple[pd.DataFrame, str]:
        """Some labelled rows to predict for, and what they have in common."""
        covariates = self._rows[self.own.covariates]
        if covariates.columns.empty:
            return covariates.iloc[:1].set_axis(["All rows"]), ""
        shown: Any = list(covariates) if len(covariates.drop_duplicates()) <= _MOST_PROFILES else []
        shown = shown or [name for name, cells in covariates.items() if cells.nunique() <= FEW_VALUES][:1]
        rows = covariates.drop_duplicates(shown).sort_values(shown) if shown else covariates.iloc[:1]
        held = {str(name): _typical(cells) for name, cells in covariates.items() if name not in shown}
        rows = rows.assign(**held).reset_index(drop=True)
        labels = [_described(dict(rows.loc[row, shown])) or "A typical row" for row in rows.index]
        return rows.set_axis(labels), _described(held)

    @property
    def held(self) -> str:
        return self._profiles[1]

    @cached_property
    def figures(self) -> pd.DataFrame:
        """Text, with a column for each profile. What cannot be had is warned of, and left out."""
        rows, _ = self._profiles
        fit, lines = self.own.of_outcome, dict[str, list[str]]()
        wanted: dict[str, Callable[..., dict[str, list[str]]]] = {
            "mean": self._means,
            "percentiles": self._percentiles,
        }
        for name in (
            each for each in _CHANCES if hasattr(fit, f"predict_{each}") and fit._fitted.specification.mixture
        ):
            wanted[_CHANCES[name].lower()] = partial(self._chances, name)
        for name, compute in wanted.items():
            try:
                lines |= compute(fit, rows)
            except ValueError as problem:
                warn(f"The report has no {name}. {problem}")
        return pd.DataFrame(list(lines.values()), list(lines), rows.index)

    def _means(self, fit: Any, rows: pd.DataFrame) -> dict[str, list[str]]:
        """Times that outlast follow-up have only a restricted mean."""
        span = self.own.fitted.span
        is_restricted = not self.own.holds_values and (
            self.own.fitted.has_cure or np.isfinite(span.last_censored).any()
        )
        limit = float(span.longest.min()) if is_restricted else None
        table = self._with_intervals(fit, "mean", rows, limit)
        return {
            f"Mean up to {limit:g}" if is_restricted else "Mean": [
                _cell(figure, *each) for each in table[:, :, 0].T
            ]
        }

    def _percentiles(self, fit: Any, rows: pd.DataFrame) -> dict[str, list[str]]:
        table = self._with_intervals(fit, "quantile", rows, list(_PERCENTILES.values()))
        span = self.own.fitted.span
        floors = span.floor[self.own.fitted.strata.find(rows)]
        beyond = f">{span.longest.min():g}" if self.own.holds_values else "not reached"

        def shown(floor: float, value: float) -> str:
            return f"<{floor:.6g}" if value < floor else beyond if value == np.inf else figure(value)

        return {
            name: [
                _cell(partial(shown, floor), *each)
                for floor, each in zip(floors, table[:, :, k].T, strict=True)
            ]
            for k, name in enumerate(_PERCENTILES)
        }

    def _chances(self, name: str, fit: Any, rows: pd.DataFrame) -> dict[str, list[str]]:
        table = self._with_intervals(fit, name, rows)
        return {_CHANCES[name]: [_cell("{:.0%}".format, *each) for each in table[:, :, 0].T]}

    def _with_intervals(self, fit: Any, name: str, rows: pd.DataFrame, *given: Any) -> np.ndarray:
        """The estimates and both ends, each by row and column. Ends that cannot be had are NaN."""
        try:
            found = getattr(fit, f"predict_{name}_interval")(rows, *given, self.level)
        except ValueError as problem:
            warn(str(problem))
            value = np.reshape(getattr(fit, f"predict_{name}")(rows, *given).to_numpy(), (len(rows), -1))
            return np.stack([value, np.nan * value, np.nan * value])
        return np.stack(found) if isinstance(found, tuple) else np.asarray(found).T[..., None]

    @cached_property
    def picture(self) -> str:
        """As a data URL. In an image, nothing of a drawing can run."""
        import matplotlib
        from matplotlib.figure import Figure

        own, drawn = self.own, io.BytesIO()
        ax = (drawing := Figure((6.4, 3.8), layout="constrained")).subplots()
        ax.spines[["top", "right"]].set_visible(False)
        by = grouping_column(own, self.table)
        try:
            curves(own.fit, data=self.table, by=by, margin=own.number, level=self.level, n=_REFITS, ax=ax)
        except ValueError as problem:
            warn(f"The report has no curves. {problem}")
            return ""
        # The same data then give the same page.
        with matplotlib.rc_context({"svg.hashsalt": "jaxsurv"}):
            drawing.savefig(drawn, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()


def limits_of(outcome: Outcome, rows: pd.DataFrame) -> str:
    if not outcome.is_measured:
        return ""
    response = outcome.read(rows)
    below = response.left & (response.time > 0)
    limits, counts = np.unique([float(f"{each:.6g}") for each in response.time[below]], return_counts=True)
    if len(limits) > _MOST_LIMITS:
        return f"{len(limits):,} limits, from {limits[0]:g} to {limits[-1]:g}"
    return ", ".join(f"{count:,} below {each:g}" for each, count in zip(limits, counts, strict=True))


def _cell(shown: Callable[[float], str], value: float, lower: float, upper: float) -> str:
    if np.isnan(value):
        return "no estimate"
    middle, low, high = map(shown, (value, lower, upper))
    is_plain = np.isnan([lower, upper]).any() or (low == middle == high and not middle[0].isdigit())
    return middle if is_plain else f"{middle} ({low} to {high})"


def _typical(cells: pd.Series) -> Any:
    """A value that some row has."""
    if cells.dtype.kind in "iuf" and cells.nunique() > FEW_VALUES:
        return cells.quantile(0.5, interpolation="lower")
    return cells.mode().iloc[0]


def _described(values: dict[Any, Any]) -> str:
    return ", ".join(
        f"{name} = {f'{each:g}' if isinstance(each, float) else each}" for name, each in values.items()
    )
