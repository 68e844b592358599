"""The events at each distinct time, and those at risk of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from .near_ties import TIE_TOLERANCE

PerRow = Float[np.ndarray, " rows"]
PerTime = Float[np.ndarray, " times"]


class RiskSets(NamedTuple):
    """By stratum, and within one by time. Only times with an event are listed."""

    time: PerTime
    stratum: Int[np.ndarray, " times"]
    # In units of the weights.
    events: PerTime
    at_risk: PerTime
    # The sum of ``marks`` over the events.
    marked: PerTime

    @classmethod
    def of(
        cls,
        time: PerRow,
        event: Bool[np.ndarray, " rows"],
        weight: PerRow,
        entry: PerRow | None,
        stratum: Int[np.ndarray, " rows"],
        order: Int[np.ndarray, " rows"],
        marks: PerRow,
    ) -> "RiskSets":
        """``order`` sorts the times. A row is at risk after its entry, up to and at its time."""
        events, marks = weight * event, marks * event
        if entry is not None:
            time, weight, stratum = np.append(time, entry), np.append(weight, -weight), np.tile(stratum, 2)
            events, marks, order = np.append(events, 0 * entry), np.append(marks, 0 * entry), np.argsort(time)
        if stratum.any():
            order = order[np.argsort(stratum[order], kind="stable")]
        time, stratum = time[order], stratum[order]
        opens_stratum = np.diff(stratum, prepend=-1) > 0
        first = np.flatnonzero(opens_stratum | (np.diff(time, prepend=0.0) > TIE_TOLERANCE * np.abs(time)))
        events, marks = np.add.reduceat(events[order], first), np.add.reduceat(marks[order], first)
        first, events, marks = (each[events > 0] for each in (first, events, marks))
        onwards = np.append(np.cumsum(weight[order][::-1])[::-1], 0.0)
        later_strata = onwards[np.searchsorted(stratum, stratum[first], side="right")]
        at_risk = np.maximum(onwards[first] - later_strata, events)
        return cls(time[first], stratum[first], events, at_risk, marks)

    def so_far(self, values: PerTime) -> PerTime:
        """Sums within each stratum, up to and at each time."""
        return pd.Series(values).groupby(self.stratum).cumsum().to_numpy()
