"""Read truncation bounds, and turn them into the engine's arrays."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from ...data.cells import refuse
from ...data.frames import Table
from ...data.near_ties import TIE_TOLERANCE, distinct_times
from ...data.outcome import Outcome
from ...data.outcomes import DoublyTruncated
from ...data.padding import pad
from ...data.sample import Sample, Weights, read_sample
from ...errors import DataError, require_choice
from .nonparametric_windows import Windows
from .parametric_windows import Distribution, ParametricWindows

# The law of the widths has mass at so many of them. Widths closer than this fraction are one width.
_KNOTS, _SAME_WIDTH = 16, 1e-6


class Places(NamedTuple):
    """The distinct times, and the places among them of each row's time and of its window's first and last."""

    times: Float[np.ndarray, " times"]
    own: Int[np.ndarray, " rows"]
    first: Int[np.ndarray, " rows"]
    last: Int[np.ndarray, " rows"]

    @classmethod
    def of(cls, sample: Sample) -> "Places":
        assert sample.response.window is not None
        lower, upper = sample.response.window
        times, own = distinct_times(sample.response.time)
        rounding = TIE_TOLERANCE * np.abs(times)
        first = np.searchsorted(times + rounding, lower, side="left")
        last = np.searchsorted(times - rounding, upper, side="right") - 1
        return cls(times, own, np.minimum(first, own), np.maximum(last, own))

    def hold(self, windows: Bool[np.ndarray, " rows"], times: Bool[np.ndarray, " rows"]) -> bool:
        """Whether a window of the first rows holds a time of the second."""
        own = np.sort(self.own[times])
        return bool(
            (own.searchsorted(self.last[windows], "right") > own.searchsorted(self.first[windows])).any()
        )

    def windows(self, source: Int[np.ndarray, " unpadded"], rows: int) -> Windows:
        return Windows(*(pad(place[source].astype(np.int32), rows) for place in self[1:]))


def lay_out_bounds(
    sample: Sample,
    outcome: DoublyTruncated,
    distribution: Distribution | None,
    source: Int[np.ndarray, " unpadded"],
    rows: int,
) -> ParametricWindows:
    """The law is that of the lower bound, or of the upper if no row has a lower one."""
    time, (name, bound) = sample.response.time, lawful_bound(sample, outcome)
    assert sample.response.window is not None
    forward = 0.0 if name == outcome.lower else np.inf
    width = np.zeros(len(time)) if forward else sample.response.window[1] - bound
    if not forward and outcome.upper:
        refuse(
            sample.frame[outcome.upper],
            width <= 0,
            "windows of no width",
            "Under a parametric law they hold no time.",
        )
    knots = _knots(width)
    finite = knots[np.isfinite(knots)]
    position = np.full(len(time), float(len(finite)))
    if len(finite):
        position = np.where(np.isfinite(width), np.interp(width, finite, np.arange(len(finite))), position)
    if len(knots) > 1:
        knots = pad(knots, _KNOTS + 1, knots[-1])

    def arranged(values: np.ndarray) -> Any:
        """Padding repeats a row, at which the law is finite."""
        return pad(values[source], rows, values[source[0]])

    knot = position.astype(np.int32)
    arrays: Any = {"back": knots, "forward": np.array(forward)}
    per_row = {"time": time, "bound": bound, "knot": knot, "to_next": position - knot}
    arrays |= {name: arranged(values) for name, values in per_row.items()}
    return ParametricWindows(**arrays, distribution=distribution)


def lawful_bound(sample: Sample, outcome: DoublyTruncated) -> tuple[str, Float[np.ndarray, " rows"]]:
    """The column that a parametric law describes, and its values."""
    assert sample.response.window is not None
    lower, upper = sample.response.window
    name, bound = (
        (outcome.lower, lower) if np.isfinite(lower).any() or not outcome.upper else (outcome.upper, upper)
    )
    assert name is not None
    advice = "A parametric truncation law needs one bound that every row has. Use truncation='nonparametric'."
    refuse(sample.frame[name], np.isinf(bound), "infinite values", advice)
    return name, bound


def _knots(width: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " knots"]:
    distinct = np.unique(width)
    finite = distinct[np.isfinite(distinct)]
    knots = finite[np.diff(finite, append=np.inf) > _SAME_WIDTH * finite]
    if len(knots) > _KNOTS:
        knots = np.quantile(knots, np.linspace(0, 1, _KNOTS), method="nearest")
    return np.append(knots, distinct[len(finite) :])


def read_truncated(frame: Table, outcome: DoublyTruncated, weights: Weights, missing: str) -> Sample:
    if not (isinstance(outcome, Outcome) and outcome.is_windowed):
        raise DataError(f"The outcome must be made by doubly_truncated(...), not {outcome!r}.")
    require_choice("missing", missing, ("drop", "raise"))
    # Only the order of the times and bounds matters.
    return read_sample(
        frame, [replace(outcome, signed=True)], [], weights, None, missing, fractions_warn=False
    )
