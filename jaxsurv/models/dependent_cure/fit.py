"""The fit under dependent censoring, as users meet it."""

from dataclasses import replace
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from ...data.frames import Table
from ...engine.copulas import Independence
from ...engine.likelihood.law import CensoredRow, Curve
from ...errors import require_choice
from ...fitting.specification import Values
from ...results.beyond import warn_of_late_times
from ...results.curves import Curves, read_times
from ...results.fit import BaseFit
from ...results.levels import tail_probability
from ..cure.fit import MixtureCureFit

# The data that holds the copula's parameter.
THETA = "theta"

_CELLS_AT_ONCE = 2**20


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
        event, competing = _cumulative_incidence(curves, asked.to_numpy())
        return rows.table(event if cause == "event" else competing, asked)

    def sensitivity(
        self, taus: npt.ArrayLike = (0.0, 0.2, 0.4, 0.6, 0.8), level: float = 0.95
    ) -> pd.DataFrame:
        """Refit under each value of Kendall's tau, in the copula's family.

        The table has a row for each ``tau``, ``part`` and ``term``, and the columns ``estimate``, ``se``,
        ``lower``, ``upper``, ``loglik`` and ``converged``.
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
            fit = BaseFit(self.model, self._holding(THETA, theta, f"tau {tau:g}"))
            table = pd.concat([fit.params, fit.se, fit.conf_int(level)], axis=1)
            tables[float(tau)] = table.assign(loglik=fit.loglik, converged=fit.converged)
        return pd.concat(tables, names=["tau"])

    def profile_competing_transform(self, values: npt.ArrayLike) -> pd.DataFrame:
        """`profile_transform` for the competing event."""
        return self._profile("competing_transform", values)

    @property
    def _counts_events(self) -> bool:
        return super()._counts_events and self.model.copula.tau == 0


def _cumulative_incidence(curves: Curves, times: Float[np.ndarray, " columns"]) -> tuple[Values, Values]:
    """Give each fall of the chance of neither event to the cause whose baseline rose."""
    specification = curves.fitted.specification
    slots = curves.fitted.layout.slot_time
    rows = len(curves.stratum)
    joint = replace(curves, curve=Curve(CensoredRow(specification.row), specification.scaling))
    grid = np.append(-np.inf, np.union1d(slots[slots <= times.max(initial=0.0)], times))
    place, width = np.searchsorted(grid, times) - 1, max(1, _CELLS_AT_ONCE // max(rows, 1))
    (event, competing), so_far = np.empty((2, rows, len(times))), np.zeros((rows, 1))
    earlier, later = np.s_[:, :-1], np.s_[:, 1:]
    for first in range(0, len(grid) - 1, width):
        (own, in_tail), (other, _) = (joint.log_baseline(grid[first : first + width + 1], k) for k in (0, 1))
        in_tail = in_tail & (specification.mixture is not None)
        neither, own_rose, other_rose = (
            joint.chances(joint.grid_at([own[one], other[two]], [in_tail[one], False]))
            for one, two in ((..., ...), (later, earlier), (earlier, later))
        )
        # Where both rise at once, either event may have been first. The fall into the tail always is.
        falls = neither[earlier] - own_rose
        falls = np.where(in_tail[later], falls, (falls + other_rose - neither[later]) / 2)
        so_far = so_far[:, -1:] + np.cumsum(falls, axis=1)
        here = (place >= first) & (place < first + width)
        event[:, here] = so_far[:, place[here] - first]
        competing[:, here] = (1 - neither[later] - so_far)[:, place[here] - first]
    return np.clip(event, 0, 1), np.clip(competing, 0, 1)
