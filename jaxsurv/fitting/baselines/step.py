"""A step function: the nonparametric baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ...data.layout import Layout
from ...data.near_ties import TIE_TOLERANCE
from .interface import Baseline, Cdf, Flags, Listing, Values, first_reaching, log_of

# A time this close to the start of one of Turnbull's intervals, as a fraction, is not yet inside it.
_AT_THE_START = 1e-9


@dataclass(frozen=True)
class StepBaseline(Baseline):
    """A cumulative function that jumps at each exact value. The engine adds the logarithm of the jump.

    Among censored rows of several kinds it may jump in any of Turnbull's intervals.

    Parameters
    ----------
    scaled_by : str or None
        The part whose exponential multiplies the baseline. The baseline takes the place of its intercept.
    reversed : bool
        For a left-censored outcome: it sums the jumps from the largest value down.
    jump_at_origin : bool
        For a left-censored outcome: it may also jump below the lowest limit. A model without true zeros
        needs that, or a row below every detected value would be impossible.
    """

    scaled_by: str | None
    reversed: bool = False
    jump_at_origin: bool = False

    _name = "nonparametric"
    _is_smooth = False

    def __post_init__(self) -> None:
        if self.reversed and self.jump_at_origin:
            raise ValueError(
                "A reversed baseline leaves mass below its last jump, so it needs no jump_at_origin."
            )


@dataclass(frozen=True)
class Steps:
    """Slot by slot, in rising time. On a mirrored axis the cumulative value sums the later jumps."""

    time: Float[np.ndarray, " slots"]
    stratum: Int[np.ndarray, " slots"]
    jump: Float[np.ndarray, " slots"]
    cumulative: Float[np.ndarray, " slots"]
    first: Int[np.ndarray, " strata"]
    last: Int[np.ndarray, " strata"]
    mirrored: bool
    # A jump lies somewhere after this, and at or before its time. At an exact value the two are equal.
    after: Float[np.ndarray, " slots"]

    @classmethod
    def of(
        cls, layout: Layout, jumps: Float[np.ndarray, " padded"], mirrored: bool, kept: Any = None
    ) -> "Steps":
        """``kept`` flags the slots to keep besides the origins, by default all."""
        time, stratum = layout.slot_time, layout.slot_stratum
        jump, after = jumps[: len(time)], time if layout.slot_earliest is None else layout.slot_earliest
        if kept is not None and not (own := kept[: len(time)] | (np.diff(stratum, prepend=-1) != 0)).all():
            time, stratum, jump, after = time[own], stratum[own], jump[own], after[own]
        first = np.flatnonzero(np.diff(stratum, prepend=-1))
        cumulative = np.concatenate([each.cumsum() for each in np.split(jump, first[1:])])
        if mirrored:
            rising = np.lexsort((time, stratum))
            time, jump, after, cumulative = (
                each[rising] for each in (time, jump, after, np.roll(cumulative, 1))
            )
            cumulative[first] = np.inf
        return cls(
            time, stratum, jump, cumulative, first, np.append(first[1:], len(time)) - 1, mirrored, after
        )

    def find(
        self, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, "*rows columns"]
    ) -> np.ndarray:
        """The last slot at or before each time, or the origin."""
        times = np.broadcast_to(times, (len(stratum), times.shape[-1]))
        slot, order = np.empty(times.shape, int), np.argsort(stratum, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1) if len(order) else ():
            first, last = self.first[stratum[rows[0]]], self.last[stratum[rows[0]]]
            slot[rows] = first + np.searchsorted(self.time[first + 1 : last + 1], times[rows], side="right")
        return slot

    def at(self, stratum: Int[np.ndarray, " rows"], times: Any) -> tuple[Values, Flags]:
        """The cumulative value, and whether the time is past the last jump."""
        slot = self.find(stratum, reach := times * (1 + TIE_TOLERANCE))
        in_tail = (times * (1 - TIE_TOLERANCE) > self.time[self.last[stratum], None]) & (not self.mirrored)
        return np.where(reach < self.time[slot], 0.0, self.cumulative[slot]), in_tail

    def just_before(self, stratum: Int[np.ndarray, " rows"], times: Any) -> Values:
        """The cumulative value without any jump at that time. An origin comes before any."""
        slot = self.find(stratum, np.nextafter(times * (1 - TIE_TOLERANCE), -np.inf))
        return np.where(times * (1 + TIE_TOLERANCE) < self.time[slot], 0.0, self.cumulative[slot])

    @property
    def falls(self) -> Float[np.ndarray, " slots"]:
        """How far the survival of a row at the centre falls at each slot, under proportional hazards."""
        before = (
            self.cumulative
            if self.mirrored
            else np.where(np.diff(self.stratum, prepend=-1), 0.0, np.roll(self.cumulative, 1))
        )
        return np.exp(-before) * -np.expm1(-self.jump)

    def enclosing(self, stratum: Int[np.ndarray, " rows"], times: Any) -> np.ndarray:
        """The slot of the jump that may lie on either side of each time, or -1."""
        slot = self.find(stratum, times * (1 + TIE_TOLERANCE)) + 1
        own = np.minimum(slot, self.last[stratum, None])
        is_inside = (slot == own) & (self.jump[own] > 0) & (times > self.after[own] * (1 + _AT_THE_START))
        return np.where(is_inside, slot, -1)

    def first_time(self, stratum: Int[np.ndarray, "rows 1"], cdf: Cdf, probabilities: Values) -> Values:
        first, last, logs = self.first[stratum], self.last[stratum], log_of(self.cumulative)
        slot = first_reaching(lambda at: cdf(logs[at], False), first, last, probabilities)
        ever = cdf(logs[last], not self.mirrored) >= probabilities
        return np.where(ever, self.time[slot], np.inf)

    def listed(self) -> Listing:
        jumps = self.jump > 0
        columns = {"time": self.time, "jump": self.jump, "cumulative_hazard": self.cumulative}
        return self.stratum[jumps], {name: values[jumps] for name, values in columns.items()}
