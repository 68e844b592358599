"""Cut the time axis into Turnbull's intervals: those in which the rows' sets allow a baseline to jump.

Each distinct time has three places: just before it, just after it for the sets that end there, and just after
it for those that begin there. A slot is a place where a set ends, if at the last place before it one began.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from .near_ties import TIE_TOLERANCE
from .outcome import Response


class Cut(NamedTuple):
    # For each row of a problem, the slots at which its set begins and ends, and whether at that slot's time.
    since: Int[Any, " rows"]
    slot: Int[Any, " rows"]
    on_slot: Bool[Any, " rows"]
    opens: Bool[Any, " slots"]
    # Of each slot, unless the rows are traced: the smaller and the larger end of its interval, and its
    # stratum.
    earliest: Float[np.ndarray, " slots"] | None = None
    time: Any = None
    stratum: Any = None

    @classmethod
    def of(
        cls, rows: Response, enters: Bool[Any, " rows"], stratum: Any, mirrored: bool, has_atom: bool, xp: Any
    ) -> "Cut":
        """``enters`` flags the rows that stand for late entries. ``has_atom`` is as in `Turnbull`."""
        near, far, left = rows.along(mirrored)
        exact, count = rows.exact, len(near)
        times = xp.concatenate([near, far]) * (-1 if mirrored else 1)
        group, times, strata = _tie_groups(times, None if stratum is None else xp.tile(stratum, 2), xp)
        # Reversing the axis reverses the three places, and swaps beginnings with ends.
        first, last = (1, xp.where(exact, 2, 0)) if mirrored else (xp.where(exact, 0, 2), 1)
        first, last, size = 3 * group[:count] + first, 3 * group[count:] + last, 3 * len(times)
        is_bounded = exact | left | rows.spans
        ends, begins = _marked(last, is_bounded | enters, size, xp), _marked(first, ~left & ~enters, size, xp)
        place, stratum_at = xp.arange(size), xp.repeat(strata, 3)
        before = xp.append(-1, _running_max(xp.where(ends | begins, place, -1), xp)[:-1])
        is_first = (before < 0) | (stratum_at[before] != stratum_at)
        is_slot = ends & xp.where(is_first, not has_atom, begins[before])
        if xp is np:
            # An entry makes a slot only within some row's set.
            opened = np.where(left, np.searchsorted(stratum_at, stratum_at[last]) - 1, first)[is_bounded] + 1
            held = np.bincount(opened, minlength=size + 1) - np.bincount(
                last[is_bounded] + 1, minlength=size + 1
            )
            is_slot &= held.cumsum()[:-1] > 0
        number = (xp.cumsum(is_slot) + stratum_at).astype(xp.int32)
        slot = number[xp.where(is_bounded | enters, last, first)]
        since = xp.where(exact | rows.spans, number[first], slot)
        on_slot = is_slot[3 * group[count:] + (2 if mirrored else 1)] & ~(mirrored & ~exact)
        if xp is not np:
            room = 2 * count if stratum is not None else count + 1
            return cls(since, slot, on_slot, ~_marked(number, is_slot, room, xp))
        opens, places = np.ones(number[-1] + 1, bool), np.flatnonzero(is_slot)
        began = np.where(is_first[places], -np.inf if mirrored else 0.0, times[before[places] // 3])
        earliest, time = np.zeros((2, len(opens)))
        bounds = (-times[places // 3], -began) if mirrored else (began, times[places // 3])
        opens[number[places]], (earliest[number[places]], time[number[places]]) = False, bounds
        return cls(since, slot, on_slot, opens, earliest + 0.0, time + 0.0, np.cumsum(opens) - 1)


def _tie_groups(times: Any, stratum: Any, xp: Any) -> tuple[Any, Any, Any]:
    """Each time's number among the distinct ones, stratum by stratum, and their times and strata."""
    order = xp.argsort(times)
    order = order if stratum is None else order[xp.argsort(stratum[order], stable=True)]
    times, opens = times[order], xp.arange(len(order)) == 0
    opens = opens if stratum is None else opens | (stratum[order] != xp.roll(stratum[order], 1))
    strata = xp.cumsum(opens) - 1
    opens = opens | (times - xp.roll(times, 1) > TIE_TOLERANCE * xp.abs(times))
    ranks = xp.cumsum(opens) - 1
    if xp is np:
        group = np.empty_like(order)
        group[order] = ranks
        return group, times[opens], strata[opens]
    return (
        xp.zeros_like(order).at[order].set(ranks),
        times,
        xp.full_like(strata, strata[-1]).at[ranks].set(strata),
    )


def _marked(places: Any, chosen: Any, size: int, xp: Any) -> Any:
    if xp is not np:
        return xp.zeros(size, bool).at[places].max(chosen)
    marked = np.zeros(size, bool)
    marked[places[chosen]] = True
    return marked


def _running_max(values: Any, xp: Any) -> Any:
    return np.maximum.accumulate(values) if xp is np else jax.lax.cummax(values)
