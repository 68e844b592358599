"""The curves of a linear model, in which covariates shift one baseline along the axis of residuals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ...fitting.specification import Values
from ...results.baselines import Flags, Steps, warn_of_baseline
from ...results.curves import Curves
from .estimator import FittedRanks


def to_time(fitted: FittedRanks, shifted: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(shifted) if fitted.scale == "log" else shifted


@dataclass(frozen=True)
class ShiftedCurves(Curves):
    fitted: FittedRanks

    @cached_property
    def steps(self) -> Steps:
        return Steps.of(self.fitted)

    def for_rows(self, stratum: Int[np.ndarray, " rows"], predictors: dict[str, Values]) -> "ShiftedCurves":
        """They share the steps."""
        curves = ShiftedCurves(self.fitted, stratum, predictors)
        vars(curves)["steps"] = self.steps
        return curves

    def exposure(self, times: Float[np.ndarray, " columns"], baseline: int) -> tuple[Values, Flags]:
        steps, rounding = self.steps, self.fitted.rounding
        with np.errstate(divide="ignore"):
            residual = (np.log(times) if self.fitted.scale == "log" else times) - self.predictors["latency"]
        slot = np.empty(residual.shape, int)
        for each in np.unique(self.stratum):
            rows, first, last = self.stratum == each, steps.first[each], steps.last[each]
            slot[rows] = first + np.searchsorted(steps.time[first + 1 : last + 1], residual[rows] + rounding)
        return steps.cumulative[slot], residual - rounding > steps.time[steps.last[self.stratum], None]

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        shape = (len(self.stratum), len(probabilities))

        def reached(cumulative: Values, in_tail: bool) -> Flags:
            survival = self.fitted.specification.survival(
                self.predictors, cumulative, np.full(shape, in_tail)
            )
            return 1 - survival >= probabilities

        residual = self.steps.first_time(np.broadcast_to(self.stratum[:, None], shape), reached)
        return np.maximum(to_time(self.fitted, residual + self.predictors["latency"]), 0.0)


def shifted_baseline_table(fitted: FittedRanks) -> pd.DataFrame:
    warn_of_baseline(fitted)
    stratum, columns = Steps.of(fitted).listed()
    table, at_centre = pd.DataFrame(columns), fitted.on_baseline.at_centre(fitted.coefficients)
    table["time"] = to_time(fitted, columns["time"] - at_centre[stratum])
    table["survival"] = np.exp(-table["cumulative_hazard"])
    return pd.concat([fitted.strata.levels.iloc[stratum].reset_index(drop=True), table], axis=1)
