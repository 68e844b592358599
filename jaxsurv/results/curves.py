"""The fitted baseline, and predictions for new rows."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.cells import require_columns
from ..data.outcomes import TIE_TOLERANCE
from ..data.sample import complete_rows
from ..errors import ConvergenceWarning, DataError, warn
from ..fitting import Fitted
from ..solvers.solution import Status
from ..specification import Values


@dataclass(frozen=True)
class Steps:
    """The cumulative hazard at each stratum's centre, slot by slot."""

    time: Float[np.ndarray, " slots"]
    jump: Float[np.ndarray, " slots"]
    cumulative: Float[np.ndarray, " slots"]
    first: Int[np.ndarray, " strata"]
    last: Int[np.ndarray, " strata"]

    @classmethod
    def of(cls, fitted: Fitted) -> "Steps":
        time, stratum = fitted.layout.slot_time, fitted.layout.slot_stratum
        jump = np.asarray(fitted.solution.jumps)[: len(time)]
        cumulative = pd.Series(jump).groupby(stratum).cumsum().to_numpy()
        first = np.flatnonzero(np.diff(stratum, prepend=-1))
        return cls(time, jump, cumulative, first, np.append(first[1:], len(time)) - 1)


@dataclass(frozen=True)
class NewRows:
    """The complete rows of new data, as linear predictors."""

    index: pd.Index
    complete: Bool[np.ndarray, " all_rows"]
    predictors: dict[str, Float[np.ndarray, "rows 1"]]
    stratum: Int[np.ndarray, " rows"]

    @classmethod
    def of(cls, fitted: Fitted, new: pd.DataFrame, only: str | None = None) -> "NewRows":
        """``only`` names a logistic part, for a prediction that needs no other part's columns."""
        parts = [part for part in fitted.encodings if only in (None, part)]
        names = [name for part in parts for name in fitted.encodings[part].columns]
        names = list(dict.fromkeys(names + (fitted.strata.columns if only is None else [])))
        require_columns(new, names)
        if fitted.status != Status.CONVERGED:
            warn(f"Predicting from a fit that did not converge ({fitted.status.label}).", ConvergenceWarning)
        complete = complete_rows([new[name] for name in names], len(new), "drop", "Predictions are NaN for")
        frame = new.loc[complete, names]
        if len(frame) == 0:
            return cls(new.index, complete, {part: np.empty((0, 1)) for part in parts}, np.empty(0, int))
        stratum = fitted.strata.find(frame) if only is None else np.zeros(len(frame), int)
        predictors = {
            part: fitted.whitenings[part].apply(fitted.encodings[part].encode(frame), stratum)
            @ np.asarray(fitted.solution.estimate.coefficients[part])[:, None]
            for part in parts
        }
        return cls(new.index, complete, predictors, stratum)

    def table(self, values: Values, columns: pd.Index) -> pd.DataFrame:
        filled = np.full((len(self.index), len(columns)), np.nan)
        filled[self.complete] = values
        return pd.DataFrame(filled, index=self.index, columns=columns, copy=False)


def baseline_table(fitted: Fitted) -> pd.DataFrame:
    steps, part, stratum = Steps.of(fitted), _baseline_part(fitted), fitted.layout.slot_stratum
    whitening = fitted.whitenings[part]
    at_centre = whitening.centre @ whitening.basis @ np.asarray(fitted.solution.estimate.coefficients[part])
    jumps = steps.jump > 0
    with np.errstate(over="ignore"):
        to_zero = np.exp(-at_centre)[stratum[jumps]]
        jump, cumulative = steps.jump[jumps] * to_zero, steps.cumulative[jumps] * to_zero
    if fitted.status != Status.CONVERGED:
        warn(f"This baseline is of a fit that did not converge ({fitted.status.label}).", ConvergenceWarning)
    elif not (np.isfinite(cumulative).all() and (jump >= np.finfo(float).tiny).all()):
        warn(
            "The baseline is at covariates of 0, so far from the data that it overflows or underflows. "
            "Centre the covariates, or use predict_survival, which is not affected."
        )
    table = pd.DataFrame(
        {
            "time": steps.time[jumps],
            "jump": jump,
            "cumulative_hazard": cumulative,
            "survival": np.exp(-cumulative),
        }
    )
    return pd.concat([fitted.strata.levels.iloc[stratum[jumps]].reset_index(drop=True), table], axis=1)


def predict_survival(fitted: Fitted, new: pd.DataFrame, times: npt.ArrayLike) -> pd.DataFrame:
    asked = _read_points(times, "times", np.inf)
    steps, rows = Steps.of(fitted), NewRows.of(fitted, new)
    present, position = np.unique(rows.stratum, return_inverse=True)
    slot = np.empty((len(present), len(asked)), int)
    for slots, first, last in zip(slot, steps.first[present], steps.last[present], strict=True):
        later = steps.time[first + 1 : last + 1]
        slots[:] = first + np.searchsorted(later, asked * (1 + TIE_TOLERANCE), side="right")
    cumulative = np.where(asked >= steps.time[slot], steps.cumulative[slot], 0.0)
    in_tail = asked * (1 - TIE_TOLERANCE) > steps.time[steps.last[present], None]
    survival = _survival(fitted, rows, cumulative[position], in_tail[position])
    return rows.table(survival, pd.Index(asked, name="time"))


def predict_quantile(fitted: Fitted, new: pd.DataFrame, probabilities: npt.ArrayLike) -> pd.DataFrame:
    """The first time at which the distribution function reaches each probability, by bisection over slots."""
    asked = _read_points(probabilities, "probabilities", 1.0)
    steps, rows = Steps.of(fitted), NewRows.of(fitted, new)
    shape = (len(rows.stratum), len(asked))

    def reached(cumulative: Values, in_tail: bool = False) -> Bool[np.ndarray, "rows columns"]:
        return 1 - _survival(fitted, rows, cumulative, np.full(shape, in_tail)) >= asked

    low = np.broadcast_to(steps.first[rows.stratum, None], shape)
    high = last = np.broadcast_to(steps.last[rows.stratum, None], shape)
    while (low < high).any():
        middle = (low + high) // 2
        enough = reached(steps.cumulative[middle])
        low, high = np.where(enough, low, np.minimum(middle + 1, high)), np.where(enough, middle, high)
    quantile = np.where(reached(steps.cumulative[last], in_tail=True), steps.time[high], np.inf)
    return rows.table(np.where(reached(np.zeros(shape)), 0.0, quantile), pd.Index(asked, name="probability"))


def _survival(fitted: Fitted, rows: NewRows, cumulative: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    with np.errstate(over="ignore", divide="ignore"):
        hazard = np.exp(rows.predictors[_baseline_part(fitted)] + np.log(cumulative))
    return fitted.specification.survival(rows.predictors, hazard, in_tail)


def _baseline_part(fitted: Fitted) -> str:
    return next(part.name for part in fitted.specification.parts if part.on_baseline)


def _read_points(points: npt.ArrayLike, argument: str, largest: float) -> Float[np.ndarray, " columns"]:
    values = np.atleast_1d(points)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise DataError(f"{argument} must be a number or a flat list of numbers.")
    bad = ~((values >= 0) & (values <= largest))
    if bad.any():
        raise DataError(f"{argument} must lie between 0 and {largest:g}; found {values[bad][0]}.")
    return values.astype(float)
