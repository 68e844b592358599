"""Samples like a pair's own: its covariates and its limits, with values from its fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ...data.outcome import Response
from ...engine.cellwise import cellwise
from ...fitting.baselines.smooth import Smooth
from ...fitting.fitted_outcome import FittedOutcome
from ...results.curves import Curves
from .fitting import FittedPair

PerRow = Float[np.ndarray, " rows"]
Flags = Bool[np.ndarray, " rows"]


@dataclass(frozen=True)
class LawOfLimits:
    """A non-detect shows its limit. A detected value shows only that its limit was no larger."""

    response: Response
    # Their law, by Kaplan and Meier's curve from the largest down. The first is 0, for no limit at all.
    values: Float[np.ndarray, " limits"]
    cdf: Float[np.ndarray, " limits"]

    @classmethod
    def of(cls, response: Response) -> "LawOfLimits":
        time, exact = response.time, response.exact
        values, counts = np.unique(time[~exact & (time > 0)], return_counts=True)
        below = np.cumsum(counts) + np.searchsorted(np.sort(time[exact | (time == 0)]), values)
        return cls(
            response, np.append(0.0, values), np.cumprod(np.append(1 - counts / below, 1.0)[::-1])[::-1]
        )

    def draw(self, generator: np.random.Generator) -> PerRow:
        time, exact = self.response.time, self.response.exact
        last = np.searchsorted(self.values, time, "right") - 1
        drawn = np.searchsorted(self.cdf, generator.random(len(time)) * self.cdf[last])
        return np.where(exact, self.values[drawn], time)


@dataclass(frozen=True)
class _Margin:
    fitted: FittedOutcome
    stratum: Int[np.ndarray, " rows"]
    risk: PerRow
    limits: LawOfLimits

    def draw(self, chance: PerRow, is_zero: Flags, generator: np.random.Generator) -> tuple[PerRow, Flags]:
        """The values, or the limits of the non-detects, and their flags."""
        baseline, limit = self.fitted.baseline(), self.limits.draw(generator)
        cumulative = -np.log1p(-chance) / self.risk
        if isinstance(baseline, Smooth):
            value = baseline.time_at(self.stratum, np.log(cumulative))
            is_hidden = (is_zero | (value < limit)) & (limit > 0)
            return np.where(is_hidden, limit, value * ~is_zero), is_hidden
        # A step function sees only the order, so the baseline itself stands for the value.
        limit = baseline.just_before(self.stratum, limit[:, None])[:, 0]
        is_hidden = is_zero | (cumulative <= limit)
        value = np.where(is_hidden, limit, cumulative)
        if self.fitted.ties == "grouped":
            for number in np.unique(self.stratum):
                steps, rows = baseline.cumulative[baseline.stratum == number], self.stratum == number
                value[rows] = np.searchsorted(steps, value[rows]) + is_hidden[rows]
        return 1 + np.minimum(value, np.finfo(float).max), is_hidden


@dataclass(frozen=True)
class Simulator:
    fitted: FittedPair
    margins: tuple[_Margin, ...]
    theta: PerRow
    # The chances that both values are zero, that the first is, and that either is.
    zeros: Float[np.ndarray, "3 rows"]

    @classmethod
    def of(cls, fitted: FittedPair, frame: pd.DataFrame) -> "Simulator":
        margins = []
        for each in fitted.margins:
            curves, response = Curves.of(each, frame), each.outcome.read(frame).with_true_zeros()
            risk = np.exp(curves.predictors["hazard"][:, 0])
            margins.append(_Margin(each, curves.stratum, risk, LawOfLimits.of(response)))
        theta = fitted.association.at("theta", frame, fitted.coefficients)[:, 0]
        return cls(
            fitted, tuple(margins), theta, np.cumsum(np.hstack(fitted.zero_table(frame)[:3]).T, axis=0)
        )

    def draw(self, generator: np.random.Generator) -> list[tuple[PerRow, Flags]]:
        cell, first, given = generator.random((3, len(self.theta)))
        both, first_is, either = cell < self.zeros
        zeros = first_is, both | (either & ~first_is)
        inverse: Any = self.fitted.association.copula._conditional_quantile
        (second,) = cellwise(inverse, first, given, self.theta, block=512)
        return [
            margin.draw(chance, is_zero, generator)
            for margin, chance, is_zero in zip(self.margins, (first, second), zeros, strict=True)
        ]
