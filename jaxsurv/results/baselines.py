"""A fitted baseline, at each stratum's centre: its table, its values and its inverse."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.near_ties import TIE_TOLERANCE
from ..engine.copulas.copula import evaluate
from ..engine.likelihood.transformations import IdentityKernel
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, warn
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from ..fitting.weibull import WeibullAxis

Flags = Bool[np.ndarray, "rows columns"]
# Whether each row's distribution function has reached each probability, at a baseline and in the tail or not.
Reached = Callable[[Values, bool], Flags]

_LOG_RANGE, _BISECTIONS = 700.0, 62
_LARGEST_EXPOSURE = 1e300


@dataclass(frozen=True)
class Steps:
    """Slot by slot, in rising time. On a mirrored axis the cumulative value sums the later jumps."""

    time: Float[np.ndarray, " slots"]
    stratum: Int[np.ndarray, " slots"]
    jump: Float[np.ndarray, " slots"]
    cumulative: Float[np.ndarray, " slots"]
    first: Int[np.ndarray, " strata"]
    last: Int[np.ndarray, " strata"]

    @classmethod
    def of(cls, fitted: FittedOutcome, baseline: int = 0) -> "Steps":
        time, stratum, problem = fitted.layout.slot_time, fitted.layout.slot_stratum, fitted.layout.problem
        jump = np.asarray(fitted.solution.jumps)[fitted.first_jump(baseline) :][: len(time)]
        if problem.exact.ndim > 1:
            own = np.array(problem.opens[: len(time)])
            own[problem.slot[problem.exact[:, baseline]]] = True
            time, stratum, jump = time[own], stratum[own], jump[own]
        # pandas' compensated sum would turn an infinite jump into NaN.
        sums = (
            pd.DataFrame({0: np.where(np.isinf(jump), 0.0, jump), 1: np.isinf(jump)})
            .groupby(stratum)
            .cumsum()
        )
        cumulative = np.where(sums[1] > 0, np.inf, sums[0])
        first = np.flatnonzero(np.diff(stratum, prepend=-1))
        if fitted.specification.rules.mirrored:
            rising = np.lexsort((time, stratum))
            time, jump, cumulative = time[rising], jump[rising], np.roll(cumulative, 1)[rising]
            cumulative[first] = np.inf
        return cls(time, stratum, jump, cumulative, first, np.append(first[1:], len(time)) - 1)

    def at(
        self, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, " columns"]
    ) -> tuple[Values, Flags]:
        """The cumulative value, and whether the time is past the last jump."""
        slot = np.empty((len(stratum), len(times)), int)
        for slots, first, last in zip(slot, self.first[stratum], self.last[stratum], strict=True):
            later = self.time[first + 1 : last + 1]
            slots[:] = first + np.searchsorted(later, times * (1 + TIE_TOLERANCE), side="right")
        before_origin = times * (1 + TIE_TOLERANCE) < self.time[slot]
        in_tail = times * (1 - TIE_TOLERANCE) > self.time[self.last[stratum], None]
        return np.where(before_origin, 0.0, self.cumulative[slot]), in_tail

    def first_time(self, stratum: Int[np.ndarray, "rows columns"], reached: Reached) -> Values:
        low, high = self.first[stratum], self.last[stratum]
        ever = reached(self.cumulative[high], True)
        while (low < high).any():
            middle = (low + high) // 2
            enough = reached(self.cumulative[middle], False)
            low, high = np.where(enough, low, np.minimum(middle + 1, high)), np.where(enough, middle, high)
        return np.where(ever, self.time[high], np.inf)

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

    def at(
        self, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, " columns"]
    ) -> tuple[Values, Flags]:
        return self._cumulative(stratum[:, None], times), np.zeros((len(stratum), len(times)), bool)

    def first_time(self, stratum: Int[np.ndarray, "rows columns"], reached: Reached) -> Values:
        logarithm = np.zeros(stratum.shape)
        for halvings in range(1, _BISECTIONS):
            logarithm += np.where(reached(np.exp(logarithm), False), -_LOG_RANGE, _LOG_RANGE) / 2**halvings
        with np.errstate(over="ignore"):
            time = np.exp(self.axis.centre[stratum] + (logarithm - self.level[stratum]) / self.shape[stratum])
        return np.where(reached(np.exp(logarithm + 1), False), time, np.inf)

    def listed(self) -> tuple[Int[np.ndarray, " rows"], dict[str, Float[np.ndarray, " rows"]]]:
        stratum, time = np.unique([self.axis.stratum, self.axis.time], axis=1)
        stratum = stratum.astype(int)
        cumulative = self._cumulative(stratum, time)
        return stratum, {
            "time": time,
            "hazard": self.shape[stratum] * cumulative / time,
            "cumulative_hazard": cumulative,
        }


def baseline_of(fitted: FittedOutcome, baseline: int = 0) -> Steps | Weibull:
    if (axis := fitted.weibulls.get(baseline)) is None:
        return Steps.of(fitted, baseline)
    with np.errstate(over="ignore"):
        return Weibull(
            axis, fitted.coefficients[axis.law.level], np.exp(fitted.coefficients[axis.law.log_shape])
        )


def transformed(
    fitted: FittedOutcome, baseline: int, exposure: Values, coefficients: dict[str, Any] | None = None
) -> Values:
    """The cumulative hazard, ``G(exposure)``. An estimated parameter is by default the fit's."""
    specification = fitted.specification
    if not specification.transforms or specification.transforms[baseline].kernel == IdentityKernel():
        return exposure
    transform = specification.transforms[baseline]
    parameter = transform.parameter_in(
        specification.natural(coefficients or fitted.coefficients), specification.held
    )
    # A user's function need not take infinity, or pass a NaN on.
    hazard = evaluate(transform.kernel.value, np.minimum(exposure, _LARGEST_EXPOSURE), np.squeeze(parameter))
    return np.where(np.isnan(exposure), np.nan, hazard)


def warn_of_baseline(fitted: FittedOutcome) -> None:
    if not fitted.on_baselines:
        raise ValueError("This model has no baseline.")
    if fitted.status != Status.CONVERGED:
        warn(f"This baseline is of a fit that did not converge ({fitted.status.label}).", ConvergenceWarning)


def cumulative_name(fitted: FittedOutcome) -> str:
    """In a user's model the baseline need not be a hazard."""
    if fitted.specification.is_own:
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
    finite = np.isfinite(table[hazards[0]])
    with np.errstate(over="ignore"):
        table[hazards] = table[hazards].mul(np.where(finite, np.exp(-at_centre)[stratum], 1.0), axis=0)
    scaled = table[finite]
    in_range = np.isfinite(scaled.to_numpy()).all() and (scaled[hazards[0]] >= np.finfo(float).tiny).all()
    if fitted.status == Status.CONVERGED and not in_range:
        warn(
            "The baseline is at covariates of 0, so far from the data that it overflows or underflows. "
            "Centre the covariates, or use predict_survival, which is not affected."
        )
    cumulative = table["cumulative_hazard"] = transformed(
        fitted, baseline, table["cumulative_hazard"].to_numpy()
    )
    if not fitted.specification.is_own:
        table["survival"] = (
            -np.expm1(-cumulative) if fitted.specification.rules.mirrored else np.exp(-cumulative)
        )
    table = table.rename(
        columns={
            "cumulative_hazard": cumulative_name(fitted),
            "hazard": "slope" if fitted.specification.is_own else "hazard",
        }
    )
    return pd.concat([fitted.strata.levels.iloc[stratum].reset_index(drop=True), table], axis=1)
