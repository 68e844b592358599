"""The curves of a law that may read the time itself, besides any baselines."""

from typing import Any

import numpy as np
from jaxtyping import Float

from ..errors import warn
from ..fitting.baselines.interface import LOG_RANGE, first_reaching, log_of
from ..fitting.baselines.step import Steps
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from .held_out import RowsAsFitted, nearest_of

# A quantile this close to a jump, as a fraction, is that jump.
_AT_A_JUMP = 1e-11

# Logarithms on each side of 0, as close as floats are.
_POINTS = 2**56

_FACTORS = np.array([1e-10, 0.1, 1.0, 1e10])


class TimedCurves(RowsAsFitted):
    def grid(self, times: Float[np.ndarray, "*rows columns"]) -> RowGrid:
        grid = self.censored_at(times)
        return grid._replace(baselines=[log_of(each) for each in grid.baselines or [1.0]])

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        def cdf(times: Any) -> Values:
            return np.broadcast_to(1 - self.survival(times), (len(self.stratum), np.shape(times)[-1]))

        def time_at(point: np.ndarray) -> Values:
            """The negative points are the negative times."""
            return np.sign(point) * np.exp((np.abs(point) - _POINTS) * (LOG_RANGE / _POINTS))

        # In a sample that stops at 0, such a law's negative values are recorded as 0.
        signed, ends = self.fitted.span.crosses_zero, np.full((len(self.stratum), 1), 2 * _POINTS)
        time = time_at(first_reaching(lambda at: cdf(time_at(at)), -ends * signed, ends, probabilities))
        steps = [each.time for each in self.baselines if isinstance(each, Steps)]
        if steps:
            jumps = np.unique(np.concatenate(steps))
            nearest = jumps[nearest_of(jumps, time)]
            time = np.where(np.abs(nearest - time) <= _AT_A_JUMP * time, nearest, time)
        lowest = -np.inf if signed else 0.0
        coarse = cdf(np.array([lowest, *self.fitted.span.longest.max().clip(1e-100) * _FACTORS, np.inf]))
        if (np.diff(coarse) < -1e-8).any():
            warn("The fitted survival rises with time somewhere, so these quantiles may be wrong.")
        at_lowest, at_longest, at_last = (coarse[:, [k]] for k in (0, 3, -1))
        time = np.where((at_last >= probabilities) & (bool(steps) | (probabilities < 1)), time, np.inf)
        return np.where(np.isnan(at_longest), np.nan, np.where(at_lowest >= probabilities, lowest, time))
