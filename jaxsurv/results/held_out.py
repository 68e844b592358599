"""The log-likelihood of new rows under a fit."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.frames import Table
from ..data.near_ties import TIE_TOLERANCE
from ..data.outcomes import CompetingRisks, LeftCensored
from ..engine.likelihood.law import HUGE
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from .baselines import Flags, Steps, Weibull, log_of
from .curves import Curves, rows_with_curves


def predict_loglik(fitted: FittedOutcome, new: Table) -> pd.Series:
    specification, outcome, problem = fitted.specification, fitted.outcome, fitted.layout.problem
    obstacles = {
        "it maximises no likelihood": not fitted.is_likelihood,
        "with id= a row's likelihood depends on its subject's other rows": outcome.id,
        "its likelihood is approximated. Use method='ml'": problem.reader is not None,
        "Efron's likelihood is of tied rows together. Use ties='breslow'": specification.rules.efron,
    }
    for reason, holds in obstacles.items():
        if holds:
            raise ValueError(f"This fit gives no log-likelihood to new rows: {reason}.")
    rows = rows_with_curves(fitted, new, outcomes=[outcome])
    response, curves = outcome.read(rows.frame), RowsAsFitted.of(fitted, rows.frame)
    time, exact = response.time[:, None], response.exact
    if isinstance(outcome, LeftCensored) and not (
        specification.rules.jump_at_origin or fitted.span.crosses_zero
    ):
        exact = exact & (response.time > 0)
    flags = [each[:, None] for each in (exact, response.competing) if each is not None]
    logliks = curves.logliks(time, flags, specification.left_of(exact, response.left)[:, None])
    if response.entry is not None:
        entry = response.entry[:, None]
        logliks -= np.where(entry > 0, curves.row_logliks(curves.censored_at(entry)), 0.0)
    return rows.table(logliks, pd.Index(["loglik"]))["loglik"]


class RowsAsFitted(Curves):
    """New rows, given the baselines that rows of the fit would have been given."""

    def censored_at(self, times: Any) -> RowGrid:
        """Rows whose chance is ``P(Y > t)``, or if the outcome is left-censored, ``P(Y <= t)``."""
        left = self.fitted.specification.censors_left
        # A limit just above the time takes in a value at it.
        limits = np.minimum(times, HUGE) * (1 + 4 * TIE_TOLERANCE * left)
        events = 1 + isinstance(self.fitted.outcome, CompetingRisks)
        return self._grid(limits, [False] * events, left)._replace(time=times)

    def logliks(self, time: Values, flags: list[Any], left: Any) -> Values:
        """An exact value counts as at the nearest jump of a step function: elsewhere it is impossible."""
        read_at, log_rates = time, np.zeros(time.shape)
        for baseline, exact in zip(self.baselines, flags, strict=False):
            if isinstance(baseline, Weibull):
                log_rates += np.where(exact, log_of(baseline.slope(self.stratum[:, None], time)), 0.0)
                continue
            read_at = read_at.copy()
            for stratum in np.unique(self.stratum):
                rows = exact & (self.stratum[:, None] == stratum)
                own = np.flatnonzero(
                    (baseline.stratum == stratum) & (baseline.jump > 0) & np.isfinite(baseline.jump)
                )
                if not len(own):
                    log_rates[rows] = -np.inf
                    continue
                slot = own[nearest_of(baseline.time[own], time[rows])]
                read_at[rows], log_rates[rows] = baseline.time[slot], np.log(baseline.jump[slot])
        grid = self._grid(read_at, flags, left)._replace(time=time)
        return np.where(np.isneginf(log_rates), -np.inf, self.row_logliks(grid) + log_rates)

    def row_logliks(self, grid: RowGrid) -> Values:
        return grid.values(self.fitted.specification.on_free_scales(self.fitted.specification.row))

    def _grid(self, time: Any, flags: list[Any], left: Any) -> RowGrid:
        readings = [self._read(each, time, exact) for each, exact in zip(self.baselines, flags, strict=False)]
        in_tail: Any = [each for _, each in readings] or [False] * len(flags)
        grid = self.grid_at([each for each, _ in readings], in_tail)
        return grid._replace(exact=flags, left=left)

    def _read(self, baseline: Steps | Weibull, time: Any, exact: Any) -> tuple[Values, Flags]:
        values, in_tail = baseline.at(self.stratum, time)
        if not (isinstance(baseline, Steps) and self.fitted.specification.censors_left):
            return values, in_tail
        first = baseline.first[self.stratum, None]
        before = np.maximum(time * (1 - 2 * TIE_TOLERANCE), np.minimum(time, baseline.time[first]))
        earlier = baseline.at(self.stratum, before)[0]
        if not baseline.mirrored:
            return np.where(exact, values, earlier), in_tail
        whole = np.bincount(baseline.stratum, baseline.jump)[self.stratum, None]
        return np.where(np.isinf(earlier), whole, earlier), np.isinf(values)


def nearest_of(rising: Float[np.ndarray, " places"], values: np.ndarray) -> np.ndarray:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
