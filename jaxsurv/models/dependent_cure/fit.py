"""The fit under dependent censoring, as users meet it."""

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float
from scipy.special import expit

from ...data.frames import Table
from ...engine.copulas import Independence
from ...errors import require_choice
from ...fitting.specification import THETA, Values
from ...results.beyond import warn_of_late_times
from ...results.curves import Curves, read_times
from ...results.fit import BaseFit
from ...results.levels import tail_probability
from ..cure.fit import MixtureCureFit

_CELLS_AT_ONCE = 2**20


class DependentCureFit(MixtureCureFit):
    """Its survival curves and quantiles are of the event's own time, as if nothing competed with it."""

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
        copula = self._fitted.specification.copula
        assert copula is not None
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


def _cumulative_incidence(curves: Curves, times: Float[np.ndarray, " columns"]) -> tuple[Values, Values]:
    """Give each fall of the chance of neither event to the cause whose curve fell."""
    copula, slots = curves.fitted.specification.copula, curves.fitted.layout.slot_time
    assert copula is not None
    rows, has_cure = len(curves.stratum), "incidence" in curves.predictors
    susceptible = expit(curves.predictors["incidence"]) if has_cure else 1.0
    grid = np.union1d(slots[slots <= times.max(initial=0.0)], times)
    place, width = np.searchsorted(grid, times), max(1, _CELLS_AT_ONCE // max(rows, 1))

    def joint(u: Values, v: Values) -> Values:
        return np.where(np.isnan(u + v), np.nan, copula.cdf(np.nan_to_num(u), np.nan_to_num(v)))

    event, competing = np.empty((2, rows, len(times)))
    u, v, so_far = np.ones((rows, 1)), np.ones((rows, 1)), np.zeros((rows, 1))
    for first in range(0, len(grid), width):
        (hazard, in_tail), (other, _) = (curves.hazard(grid[first : first + width], k) for k in (0, 1))
        in_tail &= has_cure
        u = np.hstack([u[:, -1:], np.where(in_tail, 0.0, np.exp(-hazard))])
        v = np.hstack([v[:, -1:], np.exp(-other)])
        both = joint(u, v)
        before, after = both[:, :-1], both[:, 1:]
        # Where both curves fall at once, either may have been first. The fall into the tail always is.
        falls = (before - joint(u[:, 1:], v[:, :-1]) + joint(u[:, :-1], v[:, 1:]) - after) / 2
        so_far = so_far[:, -1:] + np.cumsum(susceptible * np.where(in_tail, before, falls), axis=1)
        neither = susceptible * after + (1 - susceptible) * v[:, 1:]
        here = (place >= first) & (place < first + width)
        event[:, here] = so_far[:, place[here] - first]
        competing[:, here] = (1 - neither - so_far)[:, place[here] - first]
    return np.clip(event, 0, 1), np.clip(competing, 0, 1)
