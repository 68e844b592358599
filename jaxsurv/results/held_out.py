"""The log-likelihood of new rows under a fit."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.frames import Table
from ..data.measurements import refuse_lower_bounds
from ..data.near_ties import TIE_TOLERANCE
from ..data.outcome import Response
from ..engine.likelihood.law import HUGE
from ..engine.likelihood.problem import JUMP, PAST, RISE, SLOPES, SPANS, UNTIL
from ..fitting.baselines.interface import Flags, log_of
from ..fitting.baselines.smooth import Smooth
from ..fitting.baselines.step import Steps
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from .curves import Curves, rows_with_curves


def predict_loglik(fitted: FittedOutcome, new: Table) -> pd.Series:
    specification, outcome = fitted.specification, fitted.outcome
    obstacles = {
        "it maximises no likelihood": not fitted.is_likelihood,
        "with id= a row's likelihood depends on its subject's other rows": outcome.id,
        "its likelihood is approximated. Use method='ml'": specification.readers is not None,
        "Efron's likelihood is of tied rows together. Use ties='grouped'": fitted.ties == "efron",
    }
    for reason, holds in obstacles.items():
        if holds:
            raise ValueError(f"This fit gives no log-likelihood to new rows: {reason}.")
    rows = rows_with_curves(fitted, new, outcomes=[outcome])
    response, curves = outcome.read(rows.frame), RowsAsFitted.of(fitted, rows.frame)
    if outcome.side == "left":
        refuse_lower_bounds(rows.frame, outcome, response)
    if specification.rules.has_zeros and not fitted.span.crosses_zero:
        response = response.with_true_zeros()
    logliks = curves.logliks(response)
    if (entry := response.entry) is not None:
        none = np.zeros_like(response.exact)
        at_entry = Response(entry, none, none, competing=None if response.competing is None else none)
        logliks -= np.where(entry[:, None] > 0, curves.logliks(at_entry), 0.0)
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

    def logliks(self, response: Response) -> Values:
        """An exact value counts as at the nearest jump of a step function: elsewhere it is impossible."""
        flags = [each[:, None] for each in (response.exact, response.competing) if each is not None]
        time, left = response.time[:, None], response.left[:, None]
        if self.fitted.outcome.side == "either":
            return self._logliks_of_sets(response)
        if self.fitted.ties == "grouped":
            return self._grouped_logliks(time, flags[0], left)
        read_at, log_rates, slopes = self._at_exact_values(time, flags)
        grid = self._grid(read_at, flags, left)
        grid = grid._replace(time=time, data={**grid.data, **slopes})
        return np.where(np.isneginf(log_rates), -np.inf, self.row_logliks(grid) + log_rates)

    def _at_exact_values(self, time: Values, flags: list[Any]) -> tuple[Values, Values, dict[str, Values]]:
        """Where the rows read the baselines, an exact one's log jump or log slope, and the slopes."""
        read_at, log_rates, slopes = time, np.zeros(time.shape), {}
        for name, baseline, exact in zip(SLOPES, self.baselines, flags, strict=False):
            if isinstance(baseline, Smooth):
                rate = slopes[name] = np.where(exact, baseline.slope(self.stratum[:, None], time), 1.0)
            else:
                at, rate = self._nearest(baseline, np.isfinite(baseline.jump), time, exact)
                read_at = np.where(exact, at, read_at)
            log_rates += log_of(rate)
        return read_at, log_rates, slopes

    def _logliks_of_sets(self, response: Response) -> Values:
        """For rows of any kind. An interval that holds none of a step function's jumps is impossible."""
        fitted, rules = self.fitted, self.fitted.specification.rules
        near, far, left, exact, spans = (
            each[:, None] for each in (*response.along(rules.mirrored), response.exact, response.spans)
        )
        is_grouped, data = fitted.ties == "grouped", dict[str, Any]()
        if is_grouped:
            at, jump = self._nearest(fitted.steps(), True, near, exact)
            # Its set runs from just short of its jump.
            bounds = at * (1 - 4 * TIE_TOLERANCE), at
            near, far = (
                np.where(exact, *pair)
                for pair in zip(bounds[:: 1 - 2 * rules.mirrored], (near, far), strict=True)
            )
            log_rates, spans, exact = np.where(jump > 0, 0.0, -np.inf), spans | exact, exact & False
        else:
            near, log_rates, data = self._at_exact_values(near, [exact])
            near = near * (1 - 4 * TIE_TOLERANCE * (exact & rules.mirrored & rules.loose_jumps))
        before, after = np.ones(near.shape), np.full(near.shape, 2.0)
        past = in_tail = np.zeros(near.shape, bool)
        if rules.loose_jumps:
            (before, first, _), (after, last, beyond) = (
                self._along_steps(each) for each in (near, np.where(spans, far, near))
            )
            past = last > np.where(spans, first, 0)
            in_tail = past | (beyond & (not is_grouped) & (~spans | rules.levels_off) & ~exact)
        elif self.baselines:
            before, after = (
                np.minimum(self.baselines[0].at(self.stratum, each)[0], HUGE) for each in (near, far)
            )
        is_empty = spans & ~in_tail & (after <= before)
        rise = np.where(spans & (after > before), after - before, 1.0)
        data |= {SPANS: spans, UNTIL: far} | ({JUMP: rise} if is_grouped else {RISE: rise, PAST: past})
        grid = self.grid_at([before], [in_tail])
        logliks = self.row_logliks(
            grid._replace(exact=[exact], left=left, time=near, data={**grid.data, **data})
        )
        logliks = np.where(left & past & (not rules.levels_off), 0.0, logliks)
        return np.where(is_empty | np.isneginf(log_rates), -np.inf, logliks + log_rates)

    def _along_steps(self, time: Values) -> tuple[Values, Values, Flags]:
        """Up to each time, the finite jumps' sum and the infinite ones' count, and whether that is all."""
        layout, mirrored = self.fitted.layout, self.fitted.specification.rules.mirrored
        jumps, found = np.asarray(self.fitted.solution.jumps), np.zeros((3, *time.shape))
        for stratum in np.unique(self.stratum):
            rows = self.stratum == stratum
            own, count = layout.jumps_until(stratum, time[rows], mirrored)
            is_infinite, slot_time = np.isinf(jumps[own]), layout.slot_time[own]
            is_behind = mirrored or time[rows] * (1 - TIE_TOLERANCE) > slot_time[-1]
            finite = np.where(is_infinite, 0.0, jumps[own]).cumsum()
            found[:, rows] = (
                finite[count],
                is_infinite.cumsum()[count],
                (count == len(finite) - 1) & is_behind,
            )
        return found[0], found[1], found[2] > 0

    def _grouped_logliks(self, time: Values, exact: Any, left: Any) -> Values:
        """A row that outlives an infinite jump counts as at that jump, unless the law lets it."""
        rules, whole = self.fitted.specification.rules, self.fitted.steps()
        at, jump = self._nearest(whole, True, time, exact)
        # On the axis that the baseline runs along, a value's own jump is not yet behind it.
        is_below = ~exact if rules.mirrored else exact | rules.left_censored
        finite = self.fitted.steps(finite=True)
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

    def _read(self, baseline: Steps | Smooth, time: Any, exact: Any) -> tuple[Values, Flags]:
        values, in_tail = baseline.at(self.stratum, time)
        if not isinstance(baseline, Steps):
            return values, in_tail
        if not self.fitted.specification.censors_left:
            return values, np.isinf(values) if baseline.mirrored else in_tail
        earlier = baseline.just_before(self.stratum, time)
        if not baseline.mirrored:
            return np.where(exact, values, earlier), in_tail
        whole = np.bincount(baseline.stratum, baseline.jump)[self.stratum, None]
        return np.where(np.isinf(earlier), whole, earlier), np.isinf(values)


def nearest_of(rising: Float[np.ndarray, " places"], values: np.ndarray) -> np.ndarray:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
