"""The fit of a user's own model."""

from dataclasses import dataclass, replace

from ...data.frames import Table
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.state import FitState
from ...results import curves
from ...results.bands import Coverage
from ...results.curve_errors import CurveErrors
from ...results.outcome_fit import Fit
from ...results.paths import read_paths
from ...results.row_curves import RowCurves, RowErrors, along_path
from .scales import Adjustments


@dataclass(frozen=True)
class FittedRowModel(FittedOutcome):
    adjustments: Adjustments

    @property
    def state(self) -> FitState:
        return replace(super().state, adjustments=self.adjustments)


class RowFit(Fit):
    """Its curves are the chance of a censored row, or the model's ``log_survival``.

    ``predict_cdf(new, 0)`` is the chance of a true zero, and ``predict_survival(new, inf)`` that of a cure.
    With competing risks a curve is the chance of neither event. `baseline` has the columns ``time``, ``jump``
    or ``slope``, and ``cumulative``.
    """

    def _curves(self, new: Table, path: bool) -> tuple[curves.NewRows, curves.Curves]:
        fitted = self._fitted
        if not path:
            rows = curves.rows_with_curves(fitted, new)
            return rows, RowCurves.of(fitted, rows.frame)
        if fitted.weibulls or not fitted.on_baselines:
            raise ValueError("path=True needs a model whose baselines are all step functions.")
        rows, paths = read_paths(fitted, new)
        return rows, along_path(paths, rows.frame)

    def _errors(self, coverage: Coverage) -> CurveErrors:
        return RowErrors(self._fitted, self._fitted, coverage)
