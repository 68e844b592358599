"""The fit of Cox's model to doubly truncated times, as users meet it."""

from dataclasses import dataclass

import pandas as pd

from ...results.outcome_fit import Fit
from .fitting import FittedTruncatedCox


@dataclass(frozen=True, eq=False, repr=False)
class TruncatedFit(Fit):
    """``cov`` is a sandwich that allows for the estimation of the truncation law."""

    _fitted: FittedTruncatedCox

    @property
    def selection(self) -> pd.Series:
        """For each row of the fit, the chance that a window holds its time."""
        return pd.Series(self._fitted.selection, self._fitted.labels, name="selection", copy=True)

    @property
    def truncation(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of each parameter of the truncation law, if it has any."""
        return self._fitted.law.copy()

    def _remarks(self, level: float) -> list[str]:
        law, selection = self._fitted.law, self._fitted.selection
        parameters = [
            f"{name} {estimate:#.4g}" + ("" if pd.isna(error) else f" (std. error {error:#.3g})")
            for name, estimate, error in law.itertuples()
        ]
        frequency = self._fitted.frequency
        worth = (frequency / selection).sum() ** 2 / (frequency / selection**2).sum()
        chances = (
            f"A time's chance of being seen runs from {selection.min():.3g} to {selection.max():.3g}. "
            f"Weighted by its inverse, the {frequency.sum():,.0f} subjects are worth {worth:,.0f} of equal "
            "weight."
        )
        return [f"Truncation law: {', '.join(parameters)}. {chances}" if parameters else chances]
