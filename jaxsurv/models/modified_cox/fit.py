"""The fits of the modified Cox regressions, as users meet them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.cells import listed
from ...data.frames import Table
from ...errors import ConvergenceWarning, warn
from ...results import curves
from ...results.bands import Coverage
from ...results.baselines import baseline_table
from ...results.outcome_fit import Fit, FitWithCure, FitWithZeros
from ...results.quantities import Chance, Quantity
from .estimator import FittedModifiedCox
from .product_limit import ProductLimitCurves, ProductLimitErrors, product_limit_interval

_BEYOND = {"cure": "right-censored at or after the last", "zero": "left-censored at or before the first"}


@dataclass(frozen=True, eq=False, repr=False)
class ModifiedFit(Fit):
    """``loglik`` is the criterion, ``cov`` is a sandwich, and the curves are product-limit ones."""

    _fitted: FittedModifiedCox
    _curves_type, _errors_type = ProductLimitCurves, ProductLimitErrors

    @property
    def baseline(self) -> pd.DataFrame:
        """The baseline at covariates of 0, a row for each jump. ``survival`` is the product-limit curve."""
        table, columns = baseline_table(self._fitted), self._fitted.strata.columns
        # By position, since a stratifying column may have the name of one of the baseline's own.
        stratum = self._fitted.strata.find(table.iloc[:, : len(columns)])
        factors = (1 - table.iloc[:, len(columns) + 1]).clip(lower=0.0)
        if self._fitted.specification.rules.mirrored:
            from_above = factors.iloc[::-1].groupby(stratum[::-1]).cumprod().iloc[::-1]
            table.iloc[:, -1] = 1 - from_above.groupby(stratum).shift(-1, fill_value=1.0)
        else:
            table.iloc[:, -1] = factors.groupby(stratum).cumprod()
        return table

    @property
    def n_left_out(self) -> int:
        """The current-status rows that no jump precedes, and whose term of the criterion would be log 0."""
        return self._fitted.too_early

    def _predict_chance(self, new: Table, part: str, sign: float, name: str) -> pd.Series:
        rows, own = self._curves_with_group(new, name)
        return rows.table(own.apart(), pd.Index([name]))[name]

    def _chance_interval(
        self, new: Table, part: str, sign: float, name: str, coverage: Coverage
    ) -> pd.DataFrame:
        return product_limit_interval(self._errors(coverage), *self._curves_with_group(new, name), name)

    def _curves_with_group(self, new: Table, name: str) -> tuple[curves.NewRows, Any]:
        rows, own = self._curves(new, path=False)
        self._warn_of_no_group(own.stratum, name)
        return rows, own

    def _quantity(self, name: str, times: Any, cause: str) -> Quantity:
        if not hasattr(self, f"predict_{name}") or name not in _BEYOND:
            return super()._quantity(name, times, cause)
        self._warn_of_no_group(np.arange(len(self._fitted.strata)), name)
        return _Outlasting(np.array([-np.inf if name == "zero" else np.inf]), at_most=name == "zero")

    def _warn_of_no_group(self, strata: Any, name: str) -> None:
        if len(short := np.setdiff1d(strata, self._fitted.outlasted)):
            where = (
                f" in {listed(map(self._fitted.strata.name, short))}" if self._fitted.strata.columns else ""
            )
            warn(
                f"No row is {_BEYOND[name]} exact time{where}, so the data show no {name} group. These "
                "chances are only where the curves happen to end.",
                ConvergenceWarning,
            )


class _Outlasting(Chance):
    def warn_of_times(self, curves: curves.Curves) -> None:
        """It has none."""


class RightModifiedFit(ModifiedFit, FitWithCure):
    """The chance of cure is taken as that of outlasting the threshold."""


class LeftModifiedFit(ModifiedFit, FitWithZeros):
    """The chance of a lifetime of 0 is taken as that of one below the threshold."""
