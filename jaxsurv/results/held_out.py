"""The log-likelihood of new rows under a fit."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.frames import Table
from ..data.near_ties import TIE_TOLERANCE
from ..engine.likelihood.law import HUGE
from ..engine.likelihood.problem import JUMP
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
        "Efron's likelihood is of tied rows together. Use ties='grouped'": fitted.ties == "efron",
    }
    for reason, holds in obstacles.items():
        if holds:
            raise ValueError(f"This fit gives no log-likelihood to new rows: {reason}.")
    rows = rows_with_curves(fitted, new, outcomes=[outcome])
    response, curves = outcome.read(rows.frame), RowsAsFitted.of(fitted, rows.frame)
    if outcome.side == "left" and not (specification.rules.jump_at_origin or fitted.span.crosses_zero):
        response = response.with_true_zeros()
    flags = [each[:, None] for each in (response.exact, response.competing) if each is not None]
    logliks = curves.logliks(response.time[:, None], flags, response.left[:, None])
    if response.entry is not None:
        entry, none = response.entry[:, None], [np.zeros_like(each) for each in flags]
        logliks -= np.where(entry > 0, curves.logliks(entry, none, False), 0.0)
    return rows.table(logliks, pd.Index(["loglik"]))["loglik"]


class RowsAsFitted(Curves):
    """New rows, given the baselines that rows of the fit would have been given."""

    def censored_at(self, times: Any) -> RowGrid:
        """Rows whose chance is ``P(Y > t)``, or if the outcome is left-censored, ``P(Y <= t)``."""
        left = self.fitted.specification.censors_left
        # A limit just above the time takes in a value at it.
        limits = np.minimum(times, HUGE) * (1 + 4 * TIE_TOLERANCE * left)
        events = len(self.fitted.outcome.causes) or 1
        return self._grid(limits, [False] * events, left)._replace(time=times)

    def logliks(self, time: Values, flags: list[Any], left: Any) -> Values:
        """An exact value counts as at the nearest jump of a step function: elsewhere it is impossible."""
        if self.fitted.ties == "grouped":
            return self._grouped_logliks(time, flags[0], left)
        read_at, log_rates = time, np.zeros(time.shape)
        for baseline, exact in zip(self.baselines, flags, strict=False):
            if isinstance(baseline, Weibull):
                log_rates += np.where(exact, log_of(baseline.slope(self.stratum[:, None], time)), 0.0)
                continue
            at, jump = self._nearest(baseline, np.isfinite(baseline.jump), time, exact)
            read_at, log_rates = np.where(exact, at, read_at), log_rates + log_of(jump)
        grid = self._grid(read_at, flags, left)._replace(time=time)
        return np.where(np.isneginf(log_rates), -np.inf, self.row_logliks(grid) + log_rates)

    def _grouped_logliks(self, time: Values, exact: Any, left: Any) -> Values:
        """A row that outlives an infinite jump counts as at that jump, unless the law lets it."""
        rules, whole = self.fitted.specification.rules, Steps.of(self.fitted)
        at, jump = self._nearest(whole, True, time, exact)
        # On the axis that the baseline runs along, a value's own jump is not yet behind it.
        is_below = ~exact if rules.mirrored else exact | rules.left_censored
        finite = Steps.of(self.fitted, finite=True)
        reached, baseline = (
            np.where(is_below, each.just_before(self.stratum, at), each.at(self.stratum, at)[0])
            for each in (whole, finite)
        )
        is_past = np.isinf(reached) | (whole.first == whole.last)[self.stratum, None] & rules.levels_off
        in_tail = np.where(exact, np.isinf(jump), is_past)
        size = np.where(np.isfinite(jump) & (jump > 0), jump, 1.0)
        total = np.bincount(finite.stratum, finite.jump)[self.stratum, None]
        grid = self.grid_at([np.where(np.isinf(baseline), total, baseline)], [in_tail])
        grid = grid._replace(exact=[exact], left=left, time=time, data={**grid.data, JUMP: size})
        return np.where(jump > 0, self.row_logliks(grid) + np.log(size), -np.inf)

    def _nearest(self, steps: Steps, usable: Any, time: Values, exact: Any) -> tuple[Values, Values]:
        """The time and size of each exact value's jump, which is 0 if there is none. Other rows get 1."""
        at, jump = time.copy(), np.where(exact, 0.0, 1.0)
        for stratum in np.unique(self.stratum):
            rows = exact & (self.stratum[:, None] == stratum)
            if len(own := np.flatnonzero((steps.stratum == stratum) & (steps.jump > 0) & usable)):
                # An origin can be the very float before a value.
                slot = own[nearest_of(steps.time[own], time[rows] * (1 + TIE_TOLERANCE))]
                at[rows], jump[rows] = steps.time[slot], steps.jump[slot]
        return at, jump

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
        earlier = baseline.just_before(self.stratum, time)
        if not baseline.mirrored:
            return np.where(exact, values, earlier), in_tail
        whole = np.bincount(baseline.stratum, baseline.jump)[self.stratum, None]
        return np.where(np.isinf(earlier), whole, earlier), np.isinf(values)


def nearest_of(rising: Float[np.ndarray, " places"], values: np.ndarray) -> np.ndarray:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
