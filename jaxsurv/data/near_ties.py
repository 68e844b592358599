"""Times that were meant to be equal, and differ by rounding, as differences of two ages do."""

import numpy as np
from jaxtyping import Float, Int

# Times closer than this fraction are always tied, so that 0.1 + 0.2 is 0.3.
TIE_TOLERANCE = 1e-13
# Up to this fraction a gap may be rounding, if all the other gaps are so many times wider. Among many
# continuous times some are that close too, but their gaps come in every size.
_ROUNDING, _APART = 1.5e-8, 1000.0


def distinct_times(time: Float[np.ndarray, " rows"]) -> tuple[np.ndarray, Int[np.ndarray, " rows"]]:
    """In rising order and tied as in a fit, with each row's place among them."""
    times, place = np.unique(time, return_inverse=True)
    opens = np.diff(times, prepend=-np.inf) > TIE_TOLERANCE * np.abs(times)
    return times[opens], (np.cumsum(opens) - 1)[place]


def merge_near_ties(times: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    """Each becomes the smallest of its group. If none does, the result is the same array."""
    ordered = np.sort(times[np.isfinite(times) & (times != 0)])
    gaps = np.diff(ordered) / np.abs(ordered[1:])
    is_small = gaps <= _ROUNDING
    small = np.sort(gaps[is_small & (gaps > TIE_TOLERANCE)])
    # Whole numbers are exact.
    if not len(small) or is_small.all() or (ordered == ordered.round()).all():
        return times
    if not len(divides := small[np.append(small[1:], gaps[~is_small].min()) >= _APART * small]):
        return times
    opens = np.append(True, gaps > divides[-1])
    smallest = ordered[opens][np.cumsum(opens) - 1]
    if (ordered - smallest > _ROUNDING * np.abs(ordered)).any():
        return times
    place = np.searchsorted(ordered, times).clip(max=len(ordered) - 1)
    return np.where(ordered[place] == times, smallest[place], times)
