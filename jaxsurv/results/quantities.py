"""The quantities that can be averaged over rows, and given intervals row by row."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np
from scipy.special import expit, logit

from ..data.frames import Table
from ..engine.likelihood.law import Predictors
from ..engine.likelihood.problem import Scalar
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from . import means
from .beyond import (
    warn_of_hidden_values,
    warn_of_late_times,
    warn_of_strata_without_events,
    warn_past_follow_up,
)
from .curve_errors import log_log_ends
from .curve_sums import CurveSums, Times
from .curves import Curves, NewRows, logistic_columns, rows_with_curves


@dataclass(frozen=True)
class Quantity(ABC):
    """It has a column for each time. `sums` and `of_stratum` take the rows of one stratum."""

    times: Times

    # Whether it needs the baselines, and so all covariates.
    reads_curves: ClassVar[bool] = True

    @abstractmethod
    def sums(self, curves: Curves) -> CurveSums:
        """By the model's law."""

    def of_stratum(self, curves: Curves) -> Values:
        return self.sums(curves).values(curves)

    def values(self, curves: Curves) -> Values:
        found = np.empty((len(curves.stratum), len(self.times)))
        for rows, own in curves.by_stratum():
            found[rows] = self.of_stratum(own)
        return found

    def rows(self, fitted: FittedOutcome, new: Table, consequence: str) -> NewRows:
        return rows_with_curves(fitted, new, consequence=consequence)

    def warn_of_times(self, curves: Curves) -> None:
        fitted = curves.fitted
        warn_of_late_times(fitted, curves.stratum, self.times)
        warn_of_hidden_values(fitted, curves.stratum, self.times)
        if fitted.has_cure or all(fitted.specification.smooth):
            warn_past_follow_up(fitted, curves.stratum, self.times)

    def ends(self, fitted: FittedOutcome, value: Values, reach: Values) -> tuple[Values, Values]:
        """Of an interval that would reach so far each way on the quantity's own scale."""
        return _logit_ends(value, reach)


@dataclass(frozen=True)
class Chance(Quantity):
    """``P(Y > t)``, or ``P(Y <= t)``."""

    at_most: bool = False

    def sums(self, curves: Curves) -> CurveSums:
        sign = -1.0 if self.at_most else 1.0
        return CurveSums.of(curves, self.times, sign * np.eye(len(self.times)), float(self.at_most))

    def of_stratum(self, curves: Curves) -> Values:
        return 1 - curves.survival(self.times) if self.at_most else curves.survival(self.times)

    def ends(self, fitted: FittedOutcome, value: Values, reach: Values) -> tuple[Values, Values]:
        """Symmetric in the logarithm of the cumulative hazard, as a row's own is."""
        is_flipped = self.at_most != fitted.specification.rules.mirrored
        chance = np.clip(1 - value if is_flipped else value, 0.0, 1.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            on_scale = np.where((chance > 0) & (chance < 1), reach / chance / -np.log(chance), 0 * reach)
        lower, upper = log_log_ends(chance, on_scale)
        return (1 - upper, 1 - lower) if is_flipped else (lower, upper)


@dataclass(frozen=True)
class GroupChance(Quantity):
    """Of the group apart, by a logistic part."""

    part: str
    sign: float

    reads_curves = False

    def sums(self, curves: Curves) -> CurveSums:
        return CurveSums(_Logistic(self.part, self.sign), curves.grid_at([], [False]), [], np.ones((1, 1)))

    def rows(self, fitted: FittedOutcome, new: Table, consequence: str) -> NewRows:
        return NewRows.of(fitted, new, logistic_columns(fitted), consequence=consequence)

    def warn_of_times(self, curves: Curves) -> None:
        """It has none."""


@dataclass(frozen=True)
class _Logistic:
    part: str
    sign: float

    def __call__(self, eta: Predictors, *unused: Any) -> Scalar:
        return jax.nn.sigmoid(self.sign * eta[self.part])


class Mean(Quantity):
    """Restricted to each time, which may be infinite."""

    def sums(self, curves: Curves) -> CurveSums:
        return means.area_sums(curves, means.reach(curves, self.times))

    def of_stratum(self, curves: Curves) -> Values:
        return means.area(curves, means.reach(curves, self.times))

    def bounds(self, curves: Curves, values: Values, column: int = 0) -> means.MeanBounds:
        found, causes = np.empty((3, len(values))), dict[str, None]()
        for rows, own in curves.by_stratum():
            *found[:, rows], more = means.MeanBounds.of(own, self.times[column], values[rows, column])
            causes |= dict.fromkeys(more)
        return means.MeanBounds(found[0], found[1], found[2], tuple(causes))

    def warn_of_times(self, curves: Curves) -> None:
        warn_of_strata_without_events(curves.fitted, curves.stratum)
        warn_past_follow_up(curves.fitted, curves.stratum, self.times)

    def ends(self, fitted: FittedOutcome, value: Values, reach: Values) -> tuple[Values, Values]:
        """Within 0 and the limit, by the logit of their ratio. Without a limit that is the logarithm."""
        if fitted.span.crosses_zero:
            return value - reach, np.minimum(value + reach, self.times)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            factor = np.exp(np.where(value > 0, reach / value, 0 * reach))
            limit = np.where(np.isfinite(self.times) & (self.times > 0), self.times, 1.0)
            lower, upper = limit * _logit_ends(value / limit, reach / limit)
            is_whole = np.isinf(self.times)
            return np.where(is_whole, value / factor, lower), np.where(is_whole, value * factor, upper)


def _logit_ends(chance: Values, reach: Values) -> Any:
    chance = np.clip(chance, 0.0, 1.0)
    is_inside = (chance > 1e-12) & (chance < 1 - 1e-12)
    on_scale = np.where(is_inside, reach / np.where(is_inside, chance * (1 - chance), 1.0), 0 * reach)
    return np.array(
        [
            np.minimum(expit(logit(chance) - on_scale), chance),
            np.maximum(expit(logit(chance) + on_scale), chance),
        ]
    )
