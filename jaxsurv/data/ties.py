"""Whether so many events are tied that a model for continuous times is biased."""

import numpy as np

from .sample import Sample

# The bias grows with the chance that two events are tied, and the standard error falls with the root of their
# number. In simulations with rounded times, the two are about equal when that product is this.
_MOST_TIED = 0.75


def heavy_ties(sample: Sample) -> tuple[str, ...]:
    """A doubt, or none."""
    event = sample.response.exact
    time, stratum, copies = sample.response.time[event], sample.stratum[event], sample.copies[event]
    order = np.lexsort((time, stratum))
    time, stratum, copies = time[order], stratum[order], copies[order]
    first = np.flatnonzero((np.diff(time, prepend=-1.0) != 0) | (np.diff(stratum, prepend=-1) != 0))
    tied, in_stratum = np.add.reduceat(copies, first), np.bincount(stratum, copies)[stratum[first]]
    chance = (tied * (tied - 1) / in_stratum).sum() / copies.sum()
    if chance * np.sqrt(copies.sum()) <= _MOST_TIED:
        return ()
    return (
        f"Many events are tied: two of them share their time with a chance of {100 * chance:.3g}%. This "
        "model takes time as continuous, so the ties can bias its estimates by more than a standard error. "
        "Use finer times, or proportional hazards without a copula, which ties disturb less.",
    )
