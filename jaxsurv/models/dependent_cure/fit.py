"""The fit under dependent censoring, as users meet it."""

from dataclasses import replace
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from ...data.frames import Table
from ...engine.copulas import Copula, Independence
from ...errors import keeping_warnings, require_choice
from ...results.bands import Band
from ...results.beyond import warn_of_late_times
from ...results.curves import read_times
from ...results.fit import needs_rows
from ...results.levels import tail_probability
from ...results.measures import Measure, as_table
from ...results.quantities import Quantity
from ...results.row_quantities import quantity_band
from ..cure.fit import MixtureCureFit
from .incidence import Incidence, cumulative_incidence

# The data that holds the copula's parameter.
THETA = "theta"


class DependentCureFit(MixtureCureFit):
    """Its survival curves and quantiles are of the event's own time, as if nothing competed with it."""

    model: Any

    def predict_cumulative_incidence(
        self, new: Table, times: npt.ArrayLike, *, cause: str = "event", path: bool = False
    ) -> pd.DataFrame:
        """The chance that ``cause``, ``"event"`` or ``"competing"``, has come first by each time.

        It is laid out as `predict_survival` is. One minus the two causes' sum is the chance of neither.
        """
        require_choice("cause", cause, ("event", "competing"))
        asked, (rows, curves) = read_times(times), self._curves(new, path)
        rows.require_room(len(asked))
        warn_of_late_times(self._fitted, curves.stratum, asked.to_numpy(), baseline=1)
        event, competing = cumulative_incidence(curves, asked.to_numpy())
        return rows.table(event if cause == "event" else competing, asked)

    def predict_cumulative_incidence_interval(
        self, new: Table, times: npt.ArrayLike, level: float = 0.95, *, cause: str = "event"
    ) -> Band:
        """`predict_cumulative_incidence` as ``estimate``, with the pointwise ``lower`` and ``upper``."""
        errors = self._pointwise(level)
        with keeping_warnings():
            rows, curves = self._curves(new, False)
        estimate = self.predict_cumulative_incidence(new, times, cause=cause)
        return quantity_band(
            errors, rows, curves, Incidence(estimate.columns.to_numpy(float), cause), estimate
        )

    @needs_rows
    def sensitivity(
        self,
        taus: npt.ArrayLike = (0.0, 0.2, 0.4, 0.6, 0.8),
        level: float = 0.95,
        *,
        measure: Measure | None = None,
    ) -> pd.DataFrame:
        """Refit under each value of Kendall's tau, in the copula's family.

        The table has a row for each ``tau``, ``part`` and ``term``, and the columns ``estimate``, ``se``,
        ``lower``, ``upper``, ``loglik`` and ``converged``.

        ``measure`` takes each fit to what is reported in place of its coefficients: a table with the column
        ``estimate``, such as ``fit.standardize(...).differences``, or any numbers.
        """
        copula = self.model.copula
        if isinstance(copula, Independence):
            raise ValueError("Independence() has no strength to vary. Fit with, say, Clayton(tau=0).")
        tail_probability(level)
        thetas = {tau: type(copula)(tau=tau)._known_theta() for tau in np.atleast_1d(taus).tolist()}
        if not thetas:
            raise ValueError("taus is empty. Give at least one value of Kendall's tau.")
        tables = {}
        for tau, theta in thetas.items():
            model = replace(self.model, copula=type(copula)(tau=tau))
            fitted = self._holding(THETA, theta, f"tau {tau:g}")
            notes = (
                copula_note(model.copula),
                *(each for each in fitted.notes if each != copula_note(copula)),
            )
            fit = replace(self, model=model, _fitted=replace(fitted, notes=notes))
            table = (
                pd.concat([fit.params, fit.se, fit.conf_int(level)], axis=1)
                if measure is None
                else as_table(measure, fit)
            )
            tables[float(tau)] = table.assign(loglik=fit.loglik, converged=fit.converged)
        swept = pd.concat(tables, names=["tau"])
        # For its plot.
        swept.attrs["names"] = [[*label, name] for label, name in self._fitted.plain_names.items()]
        return swept

    @needs_rows
    def profile_competing_transform(self, values: npt.ArrayLike) -> pd.DataFrame:
        """`profile_transform` for the competing event."""
        return self._profile("competing_transform", values)

    def _quantity(self, name: str, times: Any, cause: str) -> Quantity:
        return (
            Incidence(times, cause)
            if name == "cumulative_incidence"
            else super()._quantity(name, times, cause)
        )

    @property
    def _counts_events(self) -> bool:
        return super()._counts_events and self.model.copula.tau == 0


def copula_note(copula: Copula) -> str:
    strength = "" if isinstance(copula, Independence) else f" with Kendall's tau {copula.tau:.3g}"
    return (
        f"The {type(copula).__name__} copula{strength} is assumed, not estimated, and the standard errors "
        "take it as known."
    )
