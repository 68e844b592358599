"""The fit of a model with true zeros, as users meet it."""

import pandas as pd

from ...data.frames import Table
from ...results.bands import Coverage
from ...results.outcome_fit import Fit


class ZeroInflatedFit(Fit):
    def predict_zero(self, new: Table) -> pd.Series:
        """Each row's chance of a true zero. Only the covariates of the zero part are needed."""
        return self._predict_chance(new, "zero", 1.0, "zero")

    def predict_zero_interval(
        self,
        new: Table,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`predict_zero` as ``zero``, with a Wald interval made on the log-odds: ``lower`` and ``upper``.

        With ``simultaneous`` the intervals hold for all rows at once.
        """
        return self._chance_interval(new, "zero", 1.0, "zero", Coverage(level, simultaneous, n, seed))

    def posterior_zero(self) -> pd.Series:
        """For each row of the fit, the chance that it is a true zero given its limit. It is 0 if detected."""
        return pd.Series(self._posterior("zero", apart_is_modelled=True), self._fitted.labels, name="zero")
