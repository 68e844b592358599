"""Choose the times at which a model's curves are read."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from .internals import PlottedOutcome

Times = Float[np.ndarray, " times"]

_MOST_STEPS, _QUANTILES, _EVEN = 200, 80, 50
_MOST_CELLS, _FEWEST_TIMES = 2**22, 24
# Read this fraction to either side of each jump, a step is upright and a smooth curve stays smooth.
_JUST = 1e-9
# The axis is logarithmic if the largest is so many times the median.
_SKEWED_VALUES, _SKEWED_TIMES = 10, 100


def spanning(own: PlottedOutcome, landmarks: Times, rows: pd.DataFrame | None = None) -> tuple[Times, bool]:
    """Across the data, or without it the curves' jumps; and whether they suit a logarithmic axis."""
    is_value = own.holds_values
    recorded, start = landmarks, 0.0
    if rows is not None:
        response = own.outcome.read(rows)
        recorded, start = response.end, 0.0 if response.entry is None else response.entry.min()
    if recorded.min(initial=0.0) < 0:
        return np.linspace(recorded.min(), recorded.max(), _MOST_STEPS), False
    if not len(positive := recorded[recorded > 0]):
        raise ValueError("This fit's baseline has no positive time, so there is no span to draw over.")
    is_log = bool(positive.max() > (_SKEWED_VALUES if is_value else _SKEWED_TIMES) * np.median(positive))
    # The data say nothing of how values spread below the lowest limit.
    if is_log or (is_value and np.ptp(positive) > 0):
        start = positive.min()
    even = (np.geomspace if is_log else np.linspace)(start, positive.max(), _EVEN)
    return _following(landmarks, even), is_log


def thinned(times: Times, rows: int) -> Times:
    """Those at which a band is worked out, which costs a pass over the rows for each."""
    count = max(_MOST_CELLS // max(rows, 1), _FEWEST_TIMES)
    return times[np.unique(np.linspace(0, len(times) - 1, min(count, len(times))).round().astype(int))]


def _following(jumps: Times, even: Times) -> Times:
    """The even times, and enough near the jumps that straight lines between them follow the steps."""
    jumps, ranked = np.unique(jumps), np.zeros(0)
    if len(jumps) > _MOST_STEPS:
        ranked = np.quantile(jumps, np.linspace(0, 1, _QUANTILES), method="lower")
        # Where jumps are sparse they are large, so those on either side of each even time stay upright.
        after = np.searchsorted(jumps, even)
        jumps = jumps[np.clip([*after - 1, *after, len(jumps)], 0, len(jumps) - 1)]
    grid = np.concatenate([even, ranked, jumps * (1 - _JUST), jumps * (1 + _JUST)])
    return np.unique(grid[grid >= even[0]])
