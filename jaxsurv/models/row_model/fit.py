"""The fit of a user's own model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from ...data.frames import Table
from ...engine.likelihood.problem import TIME, UNTIL
from ...errors import warn
from ...fitting.baselines.interface import LOG_RANGE, first_reaching, log_of
from ...fitting.baselines.step import Steps
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import FitState
from ...fitting.row_grid import RowGrid
from ...fitting.specification import Values
from ...results.curves import Curves, NewRows
from ...results.held_out import RowsAsFitted, nearest_of
from ...results.outcome_fit import Fit
from ...results.quantities import Quantity
from .scales import Adjustments
from .user_functions import UserSpecification

# A quantile this close to a jump, as a fraction, is that jump.
_AT_A_JUMP = 1e-11

# Logarithms on each side of 0, as close as floats are.
_POINTS = 2**56

_FACTORS = np.array([1e-10, 0.1, 1.0, 1e10])


@dataclass(frozen=True)
class FittedRowModel(FittedOutcome):
    specification: UserSpecification
    adjustments: Adjustments

    baseline_is_hazard, kept_fields = False, ("adjustments",)

    @property
    def state(self) -> FitState:
        return replace(super().state, adjustments=self.adjustments)

    @property
    def doubts(self) -> tuple[str, ...]:
        return *self.specification.faults, *super().doubts

    @property
    def landmarks(self) -> Float[np.ndarray, " times"] | None:
        problem = self.layout.problem
        if self.digest:
            return None if self.on_baselines else self.milestones
        return (
            None
            if self.on_baselines
            else np.asarray(problem.data.get(UNTIL, problem.data[TIME]))[np.asarray(problem.weight) > 0]
        )


class _UserCurves(RowsAsFitted):
    """A user's law may read the time itself."""

    def grid(self, times: Float[np.ndarray, "*rows columns"]) -> RowGrid:
        grid = self.censored_at(times)
        return grid._replace(baselines=[log_of(each) for each in grid.baselines or [1.0]])

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        def cdf(times: Any) -> Values:
            return np.broadcast_to(1 - self.survival(times), (len(self.stratum), np.shape(times)[-1]))

        def time_at(point: np.ndarray) -> Values:
            """The negative points are the negative times."""
            return np.sign(point) * np.exp((np.abs(point) - _POINTS) * (LOG_RANGE / _POINTS))

        # In a sample that stops at 0, such a law's negative values are recorded as 0.
        signed, ends = self.fitted.span.crosses_zero, np.full((len(self.stratum), 1), 2 * _POINTS)
        time = time_at(first_reaching(lambda at: cdf(time_at(at)), -ends * signed, ends, probabilities))
        steps = [each.time for each in self.baselines if isinstance(each, Steps)]
        if steps:
            jumps = np.unique(np.concatenate(steps))
            nearest = jumps[nearest_of(jumps, time)]
            time = np.where(np.abs(nearest - time) <= _AT_A_JUMP * time, nearest, time)
        lowest = -np.inf if signed else 0.0
        coarse = cdf(np.array([lowest, *self.fitted.span.longest.max().clip(1e-100) * _FACTORS, np.inf]))
        if (np.diff(coarse) < -1e-8).any():
            warn("The fitted survival rises with time somewhere, so these quantiles may be wrong.")
        at_lowest, at_longest, at_last = (coarse[:, [k]] for k in (0, 3, -1))
        time = np.where((at_last >= probabilities) & (bool(steps) | (probabilities < 1)), time, np.inf)
        return np.where(np.isnan(at_longest), np.nan, np.where(at_lowest >= probabilities, lowest, time))


class RowFit(Fit):
    """Its curves are the model's ``log_survival``, or the chance of a censored row.

    ``predict_cdf(new, 0)`` is the chance of a true zero, and ``predict_survival(new, inf)`` that of a cure.
    With competing risks a curve is the chance of neither event. `baseline` has the columns ``time``, ``jump``
    or ``slope``, and ``cumulative``.
    """

    _fitted: FittedRowModel
    _curves_type = _UserCurves

    def _curves(self, new: Table, path: bool, *other_columns: str) -> tuple[NewRows, Curves]:
        self._require_curves()
        if path and (self._fitted.axes or not self._fitted.on_baselines):
            raise ValueError("path=True needs a model whose baselines are all step functions.")
        return super()._curves(new, path, *other_columns)

    def _quantity(self, name: str, times: Any, cause: str) -> Quantity:
        self._require_curves()
        return super()._quantity(name, times, cause)

    def _require_curves(self) -> None:
        if why := self._fitted.specification.why_no_curves:
            raise ValueError(f"This fit has no curves: {why}")
