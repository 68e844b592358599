"""How far the data reach in each stratum. Outside that a curve says little."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .sample import Sample

_OUTNUMBER = 2


class Span(NamedTuple):
    longest: Float[np.ndarray, " strata"]
    # Below this, non-detects hide how the values spread. Minus infinity where nothing does.
    floor: Float[np.ndarray, " strata"]
    # Whether 0 is a value like any other.
    crosses_zero: bool

    @classmethod
    def of(cls, sample: Sample, has_limits: bool) -> "Span":
        time, exact, stratum = sample.response.time, sample.response.exact, sample.stratum

        def largest(values: np.ndarray, rows: np.ndarray | slice) -> Float[np.ndarray, " strata"]:
            found = np.full(len(sample.strata), -np.inf)
            np.maximum.at(found, stratum[rows], values[rows])
            return found

        floor = np.full(len(sample.strata), -np.inf)
        if has_limits:
            smallest, is_limit = -largest(-time, exact), ~exact & ((time != 0) | sample.crosses_zero)
            floor = largest(np.minimum(time, smallest[stratum]), is_limit)
            below = largest(time, is_limit & (time <= smallest[stratum]))
            floor = np.where(np.isfinite(below), below, floor)
            # A few values that were estimated below the lowest limit do not show how the non-detects spread.
            lowest = -largest(-time, is_limit)
            hidden = np.bincount(stratum, sample.frequency * is_limit * (time == lowest[stratum]))
            seen = np.bincount(stratum, sample.frequency * exact * (time < lowest[stratum]))
            floor = np.where(hidden > _OUTNUMBER * seen, np.maximum(floor, lowest), floor)
        return cls(largest(time, slice(None)), floor, sample.crosses_zero)
