"""Roughly where the events lie, from rows of any kind: some rounds of self-consistency on a coarse grid."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from .outcome import Response

PerCell = Float[np.ndarray, " cells"]

_CELLS, _ROUNDS = 64, 60
# The share of the events that is spread evenly, so that no two quantiles meet.
_EVEN = 0.01


class EventSpread(NamedTuple):
    # The cells' last times. The first cell holds all up to the smallest bound, and so any true zeros.
    time: PerCell
    # Of the rows that are known to have had the event, in units of their weights.
    events: PerCell
    hazard: PerCell

    @classmethod
    def of(cls, response: Response, weight: Float[np.ndarray, " rows"]) -> "EventSpread":
        bounded = ~response.right
        bounds = distinct_bounds(response, bounded & (weight > 0))
        grid = bounds[np.unique(np.linspace(0, len(bounds) - 1, _CELLS).round().astype(int))]
        cells, passed = len(grid), np.searchsorted(grid, response.time, "right")
        last = np.searchsorted(grid, response.end).clip(max=cells - 1)
        first = np.where(response.left, 0, np.minimum(passed, last))
        sets = np.bincount(first * cells + last, weight * bounded, cells**2).reshape(cells, cells)
        leaving = np.bincount(passed, weight * ~bounded, cells + 1)
        if response.entry is not None:
            leaving -= np.bincount(np.searchsorted(grid, response.entry, "right"), weight, cells + 1)
        outlasting, hazard = _onwards(leaving)[1:], 1 / (cells + 1.0 - np.arange(cells))
        # Until a row is seen to be free of the event, the first cell explains all. The rounds would take
        # thousands of steps to find that, and leave true zeros spread among the limits.
        hazard[1 : np.where(bounded, first, passed)[~response.left & (weight > 0)].min(initial=cells - 1)] = 0
        for _ in range(_ROUNDS):
            survival = np.append(1.0, np.cumprod(1 - hazard))
            shares = sets / np.maximum(survival[:-1, None] - survival[1:], 1e-300)
            events = survival[:-1] * hazard * np.triu(shares.cumsum(axis=0)).sum(axis=1)
            hazard = (events / np.maximum(_onwards(events) + outlasting, 1e-300)).clip(0, 1 - 1e-3)
        return cls(grid, events, hazard)

    def log_quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Of the events after the smallest bound."""
        later = self.events[1:] + _EVEN * max(self.events[1:].mean(), 1e-9)
        return np.interp(shares, np.append(0.0, later.cumsum() / later.sum()), np.log(self.time))


def distinct_bounds(response: Response, rows: Bool[np.ndarray, " rows"]) -> Float[np.ndarray, " bounds"]:
    """The positive ones, in rising order."""
    bounds = np.unique([response.time[rows], response.end[rows]])
    return bounds[bounds > 0]


def _onwards(values: np.ndarray) -> np.ndarray:
    return values[::-1].cumsum()[::-1]
