"""A fitted baseline, at each stratum's centre: its table, its values and its inverse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.near_ties import TIE_TOLERANCE
from ..engine.likelihood.transformations import IdentityKernel
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, warn
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from ..fitting.weibull import WeibullAxis

Flags = Bool[np.ndarray, "rows columns"]
# Each row's distribution function, at the log of a baseline and in the tail or not.
Cdf = Callable[[Values, bool], Values]

# The logarithms among which a quantile is sought. Between two so close, a curve is a line.
LOG_RANGE, _POINTS = 700.0, 2**33

_CELLS_PER_ROUND = 2048


@dataclass(frozen=True)
class Steps:
    """Slot by slot, in rising time. On a mirrored axis the cumulative value sums the later jumps."""

    time: Float[np.ndarray, " slots"]
    stratum: Int[np.ndarray, " slots"]
    jump: Float[np.ndarray, " slots"]
    cumulative: Float[np.ndarray, " slots"]
    first: Int[np.ndarray, " strata"]
    last: Int[np.ndarray, " strata"]
    mirrored: bool

    @classmethod
    def of(cls, fitted: FittedOutcome, baseline: int = 0, finite: bool = False) -> "Steps":
        """With ``finite``, an infinite jump is left out, as it is from what the fit's rows read."""
        time, stratum, problem = fitted.layout.slot_time, fitted.layout.slot_stratum, fitted.layout.problem
        jump = np.asarray(fitted.solution.jumps)[fitted.first_jump(baseline) :][: len(time)]
        jump = np.where(np.isinf(jump), 0.0, jump) if finite else jump
        if problem.exact.ndim > 1:
            own = np.array(problem.opens[: len(time)])
            own[problem.slot[problem.exact[:, baseline]]] = True
            time, stratum, jump = time[own], stratum[own], jump[own]
        first, mirrored = np.flatnonzero(np.diff(stratum, prepend=-1)), fitted.specification.rules.mirrored
        cumulative = np.concatenate([each.cumsum() for each in np.split(jump, first[1:])])
        if mirrored:
            rising = np.lexsort((time, stratum))
            time, jump, cumulative = time[rising], jump[rising], np.roll(cumulative, 1)[rising]
            cumulative[first] = np.inf
        return cls(time, stratum, jump, cumulative, first, np.append(first[1:], len(time)) - 1, mirrored)

    def find(
        self, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, "*rows columns"]
    ) -> np.ndarray:
        """The last slot at or before each time, or the origin."""
        times = np.broadcast_to(times, (len(stratum), times.shape[-1]))
        slot, order = np.empty(times.shape, int), np.argsort(stratum, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1) if len(order) else ():
            first, last = self.first[stratum[rows[0]]], self.last[stratum[rows[0]]]
            slot[rows] = first + np.searchsorted(self.time[first + 1 : last + 1], times[rows], side="right")
        return slot

    def at(self, stratum: Int[np.ndarray, " rows"], times: Any) -> tuple[Values, Flags]:
        """The cumulative value, and whether the time is past the last jump."""
        slot = self.find(stratum, reach := times * (1 + TIE_TOLERANCE))
        in_tail = (times * (1 - TIE_TOLERANCE) > self.time[self.last[stratum], None]) & (not self.mirrored)
        return np.where(reach < self.time[slot], 0.0, self.cumulative[slot]), in_tail

    def just_before(self, stratum: Int[np.ndarray, " rows"], times: Any) -> Values:
        """The cumulative value without any jump at that time. An origin comes before any."""
        slot = self.find(stratum, np.nextafter(times * (1 - TIE_TOLERANCE), -np.inf))
        return np.where(times * (1 + TIE_TOLERANCE) < self.time[slot], 0.0, self.cumulative[slot])

    def first_time(self, stratum: Int[np.ndarray, "rows 1"], cdf: Cdf, probabilities: Values) -> Values:
        first, last, logs = self.first[stratum], self.last[stratum], log_of(self.cumulative)
        slot = first_reaching(lambda at: cdf(logs[at], False), first, last, probabilities)
        ever = cdf(logs[last], not self.mirrored) >= probabilities
        return np.where(ever, self.time[slot], np.inf)

    def listed(self) -> tuple[Int[np.ndarray, " rows"], dict[str, Float[np.ndarray, " rows"]]]:
        jumps = self.jump > 0
        columns = {"time": self.time, "jump": self.jump, "cumulative_hazard": self.cumulative}
        return self.stratum[jumps], {name: values[jumps] for name, values in columns.items()}


@dataclass(frozen=True)
class Weibull:
    axis: WeibullAxis
    level: Float[np.ndarray, " strata"]
    shape: Float[np.ndarray, " strata"]

    def _cumulative(self, stratum: Any, times: Any) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            distance = self.axis.sign * (np.log(times) - self.axis.centre[stratum])
            return np.exp(self.level[stratum] + self.shape[stratum] * distance)

    def slope(self, stratum: Any, times: Any) -> Any:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.shape[stratum] * self._cumulative(stratum, times) / times

    def at(self, stratum: Int[np.ndarray, " rows"], times: Any) -> tuple[Values, Flags]:
        cumulative = self._cumulative(stratum[:, None], times)
        return cumulative, np.zeros(cumulative.shape, bool)

    def first_time(self, stratum: Int[np.ndarray, "rows 1"], cdf: Cdf, probabilities: Values) -> Values:
        ends, unit = np.full(stratum.shape, _POINTS), LOG_RANGE / _POINTS
        point = first_reaching(lambda at: cdf(at * unit, False), -ends, ends, probabilities)
        below, above = (cdf((point - back) * unit, False) for back in (1, 0))
        with np.errstate(all="ignore"):
            logarithm = unit * (point - np.nan_to_num((above - probabilities) / (above - below)).clip(0, 1))
            time = np.exp(self.axis.centre[stratum] + (logarithm - self.level[stratum]) / self.shape[stratum])
        # It reaches 1 by rounding only.
        return np.where((point < _POINTS) & (probabilities < 1), time, np.inf)

    def listed(self) -> tuple[Int[np.ndarray, " rows"], dict[str, Float[np.ndarray, " rows"]]]:
        stratum, time = np.unique([self.axis.stratum, self.axis.time], axis=1)
        stratum = stratum.astype(int)
        slope, cumulative = self.slope(stratum, time), self._cumulative(stratum, time)
        return stratum, {"time": time, "hazard": slope, "cumulative_hazard": cumulative}


def first_reaching(
    cdf: Callable[[np.ndarray], Values], low: Any, high: Any, probabilities: Any
) -> np.ndarray:
    """For each row and probability, the first whole number at which ``cdf`` reaches it, or else ``high``.

    A small table settles several bits in each round, since a call costs more than its cells.
    """
    short = np.repeat(low - 1, len(probabilities), axis=1)
    bits = max((_CELLS_PER_ROUND // max(short.size, 1)).bit_length() - 1, 1)
    for shift in range(0, int((high - low).max(initial=0)).bit_length(), bits)[::-1]:
        tries = np.arange(1, min(2**bits, (int((high - low).max()) >> shift) + 1))[:, None] << shift
        cuts = np.minimum(short[:, None] + tries, high[:, None])
        reached = cdf(cuts.reshape(len(cuts), -1)).reshape(cuts.shape) >= probabilities
        short += (~reached[:, 0] if len(tries) == 1 else (~reached).sum(axis=1)) * (1 << shift)
    return np.minimum(short + 1, high)


def baseline_of(fitted: FittedOutcome, baseline: int = 0) -> Steps | Weibull:
    if (axis := fitted.weibulls.get(baseline)) is None:
        return Steps.of(fitted, baseline)
    with np.errstate(over="ignore"):
        return Weibull(
            axis, fitted.coefficients[axis.weibull.level], np.exp(fitted.coefficients[axis.weibull.log_shape])
        )


def log_of(cumulative: Any) -> Values:
    with np.errstate(divide="ignore"):
        return np.log(cumulative)


def warn_of_baseline(fitted: FittedOutcome) -> None:
    if not fitted.on_baselines:
        raise ValueError("This model has no baseline.")
    if fitted.status != Status.CONVERGED:
        warn(f"This baseline is of a fit that did not converge ({fitted.status.label}).", ConvergenceWarning)


def cumulative_name(fitted: FittedOutcome) -> str:
    if not fitted.baseline_is_hazard:
        return "cumulative"
    return "cumulative_reversed_hazard" if fitted.specification.rules.mirrored else "cumulative_hazard"


def baseline_table(fitted: FittedOutcome) -> pd.DataFrame:
    warn_of_baseline(fitted)
    tables = {name: _one_table(fitted, k) for k, name in enumerate(fitted.baseline_names)}
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["part"]).reset_index("part", allow_duplicates=True).reset_index(drop=True)


def _one_table(fitted: FittedOutcome, baseline: int) -> pd.DataFrame:
    stratum, columns = baseline_of(fitted, baseline).listed()
    table, predictor = pd.DataFrame(columns), fitted.on_baselines[baseline]
    at_centre = predictor.at_centre(fitted.coefficients)
    hazards = table.columns[1:]
    finite = np.isfinite(table[hazards])
    with np.errstate(over="ignore"):
        table[hazards] = table[hazards] * np.where(finite, np.exp(-at_centre)[stratum, None], 1.0)
    scaled = table[finite.all(axis=1)]
    in_range = np.isfinite(scaled.to_numpy()).all() and (scaled[hazards[0]] >= np.finfo(float).tiny).all()
    if fitted.status == Status.CONVERGED and not in_range:
        warn(
            "The baseline is at covariates of 0, so far from the data that it overflows or underflows. "
            "Centre the covariates, or use predict_survival, which is not affected."
        )
    specification, cumulative = fitted.specification, table["cumulative_hazard"].to_numpy()
    if specification.transforms and specification.transforms[baseline].kernel != IdentityKernel():
        grid = RowGrid(
            {predictor.part.name: 0.0} | fitted.parameters, [log_of(cumulative)], data=specification.held
        )
        cumulative = table["cumulative_hazard"] = grid.values(
            specification.on_free_scales(specification.hazard(baseline))
        )
    if fitted.baseline_is_hazard:
        table["survival"] = (
            -np.expm1(-cumulative) if fitted.specification.rules.mirrored else np.exp(-cumulative)
        )
    table = table.rename(
        columns={
            "cumulative_hazard": cumulative_name(fitted),
            "hazard": "hazard" if fitted.baseline_is_hazard else "slope",
        }
    )
    return pd.concat([fitted.strata.levels.iloc[stratum].reset_index(drop=True), table], axis=1)
