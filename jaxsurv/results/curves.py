"""Predictions for new rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.cells import listed, require_columns
from ..data.frames import Table, as_frame, select_columns
from ..data.outcome import Outcome
from ..data.sample import complete_rows, needed_cells, with_plain_cells
from ..engine.likelihood.law import Curve
from ..engine.likelihood.problem import OFFSET
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, DataError, warn
from ..fitting.baselines.interface import Flags, log_of
from ..fitting.baselines.smooth import Smooth
from ..fitting.baselines.step import Steps
from ..fitting.fitted_model import FittedModel
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from ..limits import PREDICTION_CELLS
from .beyond import (
    warn_of_hidden_quantiles,
    warn_of_late_times,
    warn_of_strata_without_events,
    warn_of_vague_quantiles,
)

_CELLS_AT_ONCE = 2**20
_ROUNDING = 1e-10
_PREDICTIONS_ARE_NAN = "Predictions are NaN for"

# For some rows: the solver's columns by part, any offsets, and any columns that a row reads itself.
Designs = dict[str, Float[np.ndarray, "rows _terms"]]


@dataclass(frozen=True)
class NewRows:
    """The rows of new data that have every column needed."""

    index: pd.Index
    complete: Bool[np.ndarray, " all_rows"]
    frame: pd.DataFrame

    @classmethod
    def of(
        cls,
        fitted: FittedModel,
        new: Table,
        columns: Iterable[str],
        outcomes: Sequence[Outcome] = (),
        consequence: str = _PREDICTIONS_ARE_NAN,
    ) -> "NewRows":
        columns = list(columns)
        names = list(dict.fromkeys([*columns, *(name for each in outcomes for name in each.columns)]))
        new = as_frame(new, names)
        require_columns(new, names)
        warn_if_unconverged(fitted)
        new = with_plain_cells(new, outcomes)
        complete = complete_rows(needed_cells(new, outcomes, columns), len(new), "drop", consequence)
        frame = select_columns(new, names)
        return cls(new.index, complete, frame if complete.all() else frame[complete])

    def require_room(self, columns: int) -> None:
        if len(self.index) * columns > PREDICTION_CELLS:
            raise DataError(
                f"A prediction for {len(self.index):,} rows at {columns:,} points has more than the limit of "
                f"{PREDICTION_CELLS:,} cells. Ask for fewer at a time."
            )

    def table(self, values: Values, columns: pd.Index) -> pd.DataFrame:
        filled = np.full((len(self.index), len(columns)), np.nan)
        filled[self.complete] = values
        return pd.DataFrame(filled, index=self.index, columns=columns, copy=False)

    def table_by_columns(self, values_at: Callable[[np.ndarray], Values], columns: pd.Index) -> pd.DataFrame:
        """A few columns at a time, so that nothing but the result has rows by columns."""
        self.require_room(len(columns))
        filled = np.full((len(self.index), len(columns)), np.nan, order="F")
        width = max(1, _CELLS_AT_ONCE // max(len(self.index), 1))
        for first in range(0, len(columns), width):
            filled[self.complete, first : first + width] = values_at(
                columns.to_numpy()[first : first + width]
            )
        return pd.DataFrame(filled, index=self.index, columns=columns, copy=False)


@dataclass(frozen=True)
class Curves:
    """The distribution that one outcome's fit gives to each of some complete rows."""

    fitted: FittedOutcome
    stratum: Int[np.ndarray, " rows"]
    predictors: dict[str, Float[np.ndarray, "rows 1"]]
    data: dict[str, Any]
    baselines: list[Steps | Smooth]
    curve: Curve

    # Whether they are just what the law gives, and whether all rows of a stratum jump at the same times.
    follows_law: ClassVar[bool] = True
    shares_times: ClassVar[bool] = True

    @classmethod
    def of(cls, fitted: FittedOutcome, frame: pd.DataFrame, parts: Sequence[str] | None = None) -> Self:
        """``parts`` names logistic ones, if only those are needed."""
        stratum = fitted.strata.find(frame) if parts is None else np.zeros(len(frame), int)
        own = (name for name in fitted.predictors if parts is None or name in parts)
        predictors = {name: fitted.predictors[name].at(frame, stratum, fitted.coefficients) for name in own}
        columns = fitted.specification.read_columns(frame) if parts is None else {}
        return cls._with(fitted, stratum, predictors, {name: each[:, None] for name, each in columns.items()})

    @classmethod
    def given(cls, fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], designs: Designs) -> Self:
        predictors = {
            part: predictor_from(designs, part, fitted) for part in fitted.predictors if part in designs
        }
        return cls._with(
            fitted, stratum, predictors, {name: designs[name] for name in fitted.specification.columns}
        )

    @classmethod
    def _with(cls, fitted: FittedOutcome, stratum: Any, predictors: Designs, columns: Designs) -> Self:
        specification = fitted.specification
        baselines = [fitted.baseline(k) for k in range(len(specification.scaling))]
        return cls(fitted, stratum, predictors, specification.held | columns, baselines, specification.curve)

    def taking(self, rows: Any) -> Self:
        data = self.data | {name: self.data[name][rows] for name in self.fitted.specification.columns}
        return replace(self, stratum=self.stratum[rows], predictors=taking(self.predictors, rows), data=data)

    def by_stratum(self) -> Iterator[tuple[Any, Self]]:
        if len(self.stratum) and self.stratum.min() == self.stratum.max():
            yield slice(None), self
        else:
            groups = pd.Series(self.stratum).groupby(self.stratum).indices
            yield from ((rows, self.taking(rows)) for rows in groups.values())

    def log_baseline(self, times: Float[np.ndarray, "*rows columns"], baseline: int) -> tuple[Values, Flags]:
        """What each row reads, and whether the time is past the last jump."""
        present, position = (
            np.unique(self.stratum, return_inverse=True) if times.ndim == 1 else (self.stratum, slice(None))
        )
        cumulative, in_tail = self.baselines[baseline].at(present, times)
        rows = slice(None) if len(present) == 1 else position
        return log_of(cumulative)[rows], in_tail[rows]

    def own_area(self, limits: Float[np.ndarray, " columns"]) -> Values:
        """``E[min(Y, limit)]`` in one stratum, for curves that do not follow the law."""
        raise NotImplementedError

    def grid(self, times: Float[np.ndarray, " columns"]) -> RowGrid:
        """What the curve is given."""
        count = len(self.curve.scaling) or len(self.baselines)
        logs, in_tail = zip(*(self.log_baseline(times, k) for k in range(count)), strict=True)
        return self.grid_at(logs, in_tail)._replace(
            time=times if self.fitted.specification.reads_time else 0.0
        )

    def grid_at(self, baselines: Sequence[Any], in_tail: Sequence[Any]) -> RowGrid:
        predictors = self.predictors | self.fitted.parameters
        return RowGrid(predictors, baselines, [False] * len(in_tail), in_tail, data=self.data)

    def chances(self, grid: RowGrid) -> Values:
        values = grid.values(self.fitted.specification.on_free_scales(self.curve))
        return np.minimum(values, 1.0, out=values)

    def survival(self, times: Float[np.ndarray, " columns"]) -> Values:
        return self.chances(self.grid(times))

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        return np.where(1 - self.survival(np.zeros(1)) >= probabilities, 0.0, self._first_time(probabilities))

    def _first_time(self, probabilities: Any) -> Values:
        def cdf(log_baseline: Values, in_tail: bool) -> Values:
            return 1 - self.chances(self.grid_at([log_baseline], [in_tail]))

        return self.baselines[0].first_time(self.stratum[:, None], cdf, probabilities)


def designs_of(
    fitted: FittedOutcome,
    frame: pd.DataFrame,
    stratum: Int[np.ndarray, " rows"],
    parts: Sequence[str] | None = None,
) -> Designs:
    own = {name: each for name, each in fitted.predictors.items() if parts is None or name in parts}
    designs = {name: each.columns(frame, stratum) for name, each in own.items()}
    designs |= {
        OFFSET.format(name): each.offsets(frame, stratum) for name, each in own.items() if each.offset
    }
    return designs | {name: each[:, None] for name, each in fitted.specification.read_columns(frame).items()}


def predictor_from(designs: Designs, part: str, fitted: FittedOutcome) -> Float[np.ndarray, "rows 1"]:
    return designs[part] @ fitted.coefficients[part][:, None] + designs.get(OFFSET.format(part), 0.0)


def taking(designs: Designs, rows: Any) -> Designs:
    return {name: each[rows] for name, each in designs.items()}


def curve_columns(fitted: FittedOutcome) -> list[str]:
    covariates = [name for each in fitted.predictors.values() for name in each.needs]
    return [*covariates, *fitted.strata.columns, *fitted.specification.columns]


def logistic_columns(fitted: FittedOutcome) -> list[str]:
    return [name for each in fitted.predictors.values() if not each.part.on_baseline for name in each.needs]


def log_odds(
    fitted: FittedOutcome, part: str, frame: pd.DataFrame, absent: float
) -> Float[np.ndarray, "rows 1"]:
    """``absent`` stands for a logistic part that was left out because no row is censored."""
    if part not in fitted.predictors:
        return np.full((len(frame), 1), absent)
    return fitted.predictors[part].at(frame, np.zeros(len(frame), int), fitted.coefficients)


def have_baselines(fitted: FittedOutcome) -> Bool[np.ndarray, " strata"]:
    """A cure model's stratum without an event says nothing of when its susceptible would have one."""
    if not (fitted.specification.curve.law.has_cure and fitted.strata.columns) or fitted.axes:
        return np.ones(len(fitted.strata), bool)
    steps = fitted.steps()
    return steps.last > steps.first


def rows_with_curves(
    fitted: FittedOutcome,
    new: Table,
    *other_columns: str,
    outcomes: Sequence[Outcome] = (),
    consequence: str = _PREDICTIONS_ARE_NAN,
) -> NewRows:
    rows = NewRows.of(fitted, new, [*curve_columns(fitted), *other_columns], outcomes, consequence)
    if (has_baseline := have_baselines(fitted)).all():
        return rows
    known, complete = has_baseline[stratum := fitted.strata.find(rows.frame)], rows.complete.copy()
    if not known.all():
        names = listed(map(fitted.strata.name, np.unique(stratum[~known])))
        lead = "Predictions are NaN in" if consequence == _PREDICTIONS_ARE_NAN else consequence
        warn(f"{lead} strata that had no event, and so have no baseline: {names}.")
    complete[rows.complete] = known
    return NewRows(rows.index, complete, rows.frame[known])


def rows_and_curves(
    fitted: FittedOutcome, new: Table, kind: type[Curves] = Curves, *other_columns: str
) -> tuple[NewRows, Curves]:
    rows = rows_with_curves(fitted, new, *other_columns)
    return rows, kind.of(fitted, rows.frame)


def survival_table(rows: NewRows, curves: Curves, times: npt.ArrayLike) -> pd.DataFrame:
    asked = read_times(times, curves.fitted.outcome.signed)
    table = rows.table_by_columns(curves.survival, asked)
    warn_of_late_times(curves.fitted, curves.stratum, asked.to_numpy())
    return table


def complement(table: pd.DataFrame) -> pd.DataFrame:
    """In place, so that a large table is not held twice."""
    values = table.to_numpy()
    values.flags.writeable = True
    return pd.DataFrame(np.subtract(1, values, out=values), table.index, table.columns, copy=False)


def quantile_table(rows: NewRows, curves: Curves, probabilities: npt.ArrayLike) -> pd.DataFrame:
    asked = read_points(probabilities, "probabilities", 1.0)
    # A grouped curve can meet a probability exactly, as counted shares do.
    slack = _ROUNDING * (curves.fitted.ties == "grouped")
    table = rows.table_by_columns(
        lambda each: curves.quantile(each * (1 - slack * (each < 1))), pd.Index(asked, name="probability")
    )
    warn_of_strata_without_events(curves.fitted, curves.stratum)
    warn_of_hidden_quantiles(curves.fitted, curves.stratum, table.to_numpy()[rows.complete], asked)
    warn_of_vague_quantiles(curves.fitted, curves.stratum, table.to_numpy()[rows.complete])
    return table


def warn_if_unconverged(fitted: FittedModel) -> None:
    if fitted.status != Status.CONVERGED:
        warn(f"Predicting from a fit that did not converge ({fitted.status.label}).", ConvergenceWarning)


def read_points(
    points: npt.ArrayLike, argument: str, largest: float, least: float = 0.0
) -> Float[np.ndarray, " columns"]:
    values = np.atleast_1d(points)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise DataError(f"{argument} must be a number or a flat list of numbers.")
    bad = ~((values >= least) & (values <= largest))
    if bad.any():
        raise DataError(f"{argument} must lie between {least:g} and {largest:g}; found {values[bad][0]}.")
    return values.astype(float)


def read_times(times: npt.ArrayLike, signed: bool = False) -> pd.Index:
    return pd.Index(read_points(times, "times", np.inf, -np.inf if signed else 0.0), name="time")
