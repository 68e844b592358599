"""The cumulative incidence of each cause: for rows, and as a sum that can be averaged and differentiated."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from ...engine.likelihood.law import CensoredRow, Curve
from ...fitting.specification import Values
from ...results.beyond import warn_of_late_times
from ...results.curve_sums import CurveSums, Times
from ...results.curves import Curves
from ...results.quantities import Quantity

_CELLS_AT_ONCE = 2**20
# With more rows times jumps than this, neighbouring jumps are taken together, in so many runs.
_MOST_CELLS, _FEWEST_RUNS, _MOST_RUNS = 2**22, 64, 4096


@dataclass(frozen=True)
class Incidence(Quantity):
    cause: str

    def sums(self, curves: Curves) -> CurveSums:
        """The steps of `cumulative_incidence`, each a difference between chances of neither event."""
        joint, grid = _of_neither(replace(curves, stratum=curves.stratum[:1])), self._grid(curves)
        (own, in_tail), (other, _) = (joint.log_baseline(grid, k) for k in (0, 1))
        in_tail, later = (
            in_tail[0] & (curves.fitted.specification.mixture is not None),
            np.arange(1, len(grid)),
        )
        has_passed, half = (grid[1:, None] <= self.times), np.where(in_tail[later], 0.0, 0.5)[:, None]
        # Before the step, after the event's rise alone, after the other's alone, and after both.
        first, second = np.r_[later - 1, later, later - 1, later], np.r_[later - 1, later - 1, later, later]
        signs = np.concatenate([1 - half, half - 1, half, -half])
        if self.cause == "competing":
            signs = np.repeat([[1.0], [0.0], [0.0], [-1.0]], len(later), axis=0) - signs
        points = np.stack([own[0, first], other[0, second], in_tail[first]])
        _, kept, place = np.unique(points, axis=1, return_index=True, return_inverse=True)
        weights = np.zeros((len(kept), len(self.times)))
        np.add.at(weights, place.ravel(), signs * np.tile(has_passed, (4, 1)))
        first, second = first[kept], second[kept]
        nodes = joint.grid_at([own[:, first], other[:, second]], [in_tail[first], False])
        return CurveSums(joint.curve, nodes, [grid[first], grid[second]], weights)

    def warn_of_times(self, curves: Curves) -> None:
        warn_of_late_times(curves.fitted, curves.stratum, self.times, baseline=1)

    def _grid(self, curves: Curves) -> Times:
        layout, stratum = curves.fitted.layout, curves.stratum[:1]
        slots = layout.slot_time[(layout.slot_stratum == stratum) & (layout.slot_time <= self.times.max())]
        if len(slots) > (runs := min(max(_MOST_CELLS // len(curves.stratum), _FEWEST_RUNS), _MOST_RUNS)):
            own, other = (each.at(stratum, slots)[0][0] for each in curves.baselines)
            # Even in the baselines' roots, which serves high risks and low ones. The last event keeps its
            # place.
            progress, last = np.sqrt(own) + np.sqrt(other), np.searchsorted(own, own[-1])
            ends = np.searchsorted(progress, np.linspace(0, progress[-1], runs))
            slots = slots[np.append(ends, [last, last + 1]).clip(0, len(slots) - 1)]
        return np.append(-np.inf, np.union1d(slots, self.times))


def _of_neither(curves: Curves) -> Curves:
    specification = curves.fitted.specification
    return replace(curves, curve=Curve(CensoredRow(specification.row), specification.scaling))


def cumulative_incidence(curves: Curves, times: Float[np.ndarray, " columns"]) -> tuple[Values, Values]:
    """Give each fall of the chance of neither event to the cause whose baseline rose."""
    specification = curves.fitted.specification
    slots = curves.fitted.layout.slot_time
    rows = len(curves.stratum)
    joint = _of_neither(curves)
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
