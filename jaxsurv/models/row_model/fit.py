"""The fit of a user's own model."""

from dataclasses import dataclass, replace
from typing import Any

from ...data.frames import Table
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import FitState
from ...results.curves import Curves, NewRows
from ...results.outcome_fit import Fit
from ...results.quantities import Quantity
from ...results.timed_curves import TimedCurves
from .scales import Adjustments
from .user_functions import UserSpecification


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


class RowFit(Fit):
    """Its curves are the model's ``log_survival``, or the chance of a censored row.

    ``predict_cdf(new, 0)`` is the chance of a true zero, and ``predict_survival(new, inf)`` that of a cure.
    With competing risks a curve is the chance of neither event. `baseline` has the columns ``time``, ``jump``
    or ``slope``, and ``cumulative``.
    """

    _fitted: FittedRowModel
    _curves_type = TimedCurves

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
