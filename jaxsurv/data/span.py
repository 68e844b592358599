"""How far the data reach in each stratum. Outside that a curve says little."""

from typing import Any, NamedTuple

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
    # The last time at which a subject's follow-up ends without its event. Minus infinity if none does.
    last_censored: Float[np.ndarray, " strata"]

    @classmethod
    def of(cls, sample: Sample, has_limits: bool) -> "Span":
        time, exact, stratum = sample.response.time, sample.response.exact, sample.stratum

        def largest(values: np.ndarray, rows: Any) -> Float[np.ndarray, " strata"]:
            found, values = np.full(len(sample.strata), -np.inf), np.where(rows, values, -np.inf)
            if len(found) == 1:
                return values.max(keepdims=True)
            np.maximum.at(found, stratum, values)
            return found

        floor = np.full(len(sample.strata), -np.inf)
        if has_limits:
            smallest = -largest(-time, exact | sample.response.spans)
            is_limit = sample.response.left & ((time != 0) | sample.crosses_zero)
            below, lowest = largest(time, is_limit & (time <= smallest[stratum])), -largest(-time, is_limit)
            floor = np.where(np.isfinite(below) | np.isinf(lowest), below, smallest)
            # A few values that were estimated below the lowest limit do not show how the non-detects spread.
            rows = np.flatnonzero(
                np.where(exact, time < lowest[stratum], is_limit & (time == lowest[stratum]))
            )
            votes = sample.frequency[rows] * np.where(exact[rows], -_OUTNUMBER, 1)
            is_hidden = np.bincount(stratum[rows], votes, len(floor)) > 0
            floor = np.where(is_hidden, np.maximum(floor, lowest), floor)
        last_censored = largest(time, sample.response.right & sample.final)
        return cls(largest(sample.response.end, True), floor, sample.crosses_zero, last_censored)
