"""Sort a sample once, and cut its time axis into slots."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ..engine.likelihood import paths
from ..engine.likelihood.jumps import FEWEST_RUNS
from ..engine.likelihood.problem import LEFT, Problem, RowLikelihood
from .near_ties import TIE_TOLERANCE
from .padding import LARGEST_COARSE_SIZE, gather, pad, padded_size, padded_slots
from .sample import Sample
from .subjects import Subjects

# Beyond about so many tied events, Efron's jumps stand for runs of them, and memory follows the rows.
_EFRON_RUNS = 2**20


@dataclass(frozen=True)
class Rules:
    """How a model reads the time axis."""

    # A censored row reads the baseline just before its time: "<1" does not include a detected 1.
    left_censored: bool = False
    jump_at_origin: bool = False
    efron: bool = False
    # Time runs from large values to small, which makes a left-censored row right-censored.
    mirrored: bool = False
    # A row is told which row of its subject comes before it.
    paths: bool = False
    # The baseline may jump at left-censored times too.
    loose_jumps: bool = False


@dataclass(frozen=True)
class Layout:
    problem: Problem
    # The sample row behind each unpadded row of the problem. A delayed entry adds a second one.
    source: Int[np.ndarray, " unpadded"]
    slot_time: Float[np.ndarray, " slots"]
    slot_stratum: Int[np.ndarray, " slots"]
    # Whether a row of the problem is the one at which its subject's follow-up ends.
    final: Bool[np.ndarray, " rows"]

    def arrange(self, per_row: Float[np.ndarray, " sample"]) -> Float[np.ndarray, " rows"]:
        """A value for each row of the sample, in the problem's order and padding."""
        return gather(per_row, self.source, len(self.problem.weight))

    def collect(self, per_row: Float[np.ndarray, "values rows"]) -> Float[np.ndarray, "values sample"]:
        """The transpose of `arrange`."""
        sums = [np.bincount(self.source, each[: len(self.source)]) for each in per_row]
        return np.reshape(sums, (len(per_row), self.source.max() + 1))

    def places(self) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " rows"]]:
        """Without delayed entry: the padded sample's row behind each row of the problem, and the inverse."""
        source = np.concatenate([self.source, np.arange(len(self.source), len(self.problem.weight))])
        return source, _inverse(source)


def lay_out(
    sample: Sample, designs: dict[str, Float[np.ndarray, "sample _terms"]], row: RowLikelihood, rules: Rules
) -> Layout:
    time, exact, entry, competing, left, *_ = sample.response
    source, stratum, weight, final = np.arange(len(time)), sample.stratum, sample.weight, sample.final
    if entry is not None:
        # Dividing by the chance of surviving to entry is a row censored there, with negative weight.
        late = np.flatnonzero(entry > 0)
        time, weight = np.concatenate([time, entry[late]]), np.concatenate([weight, -weight[late]])
        source, stratum = np.concatenate([source, late]), np.concatenate([stratum, stratum[late]])
        exact, final = pad(exact, len(time)), pad(final, len(time))
    if rules.mirrored:
        time = -time
    order = sample.by_time if time is sample.response.time else np.argsort(time)
    if len(sample.strata) > 1:
        order = order[np.argsort(stratum[order], kind="stable")]
    time, exact, source, stratum, weight = (each[order] for each in (time, exact, source, stratum, weight))
    flags = exact
    if competing is not None:
        flags = np.column_stack([exact, pad(competing, len(time))[order]])
        exact = flags[:, 0] | flags[:, 1]
    data: dict[str, Any] = {}
    if rules.loose_jumps and left is not None:
        data[LEFT] = left[order]
        exact = exact | data[LEFT]

    opens_stratum = np.diff(stratum, prepend=-1) > 0
    opens_tie = opens_stratum | (np.diff(time, prepend=0.0) > TIE_TOLERANCE * np.abs(time))
    tie = np.cumsum(opens_tie) - 1
    tie_jumps = np.bincount(tie, exact) > 0
    # Before a row's slot come the earlier exact values, and an origin for each earlier stratum.
    slot, on_slot = np.cumsum(tie_jumps)[tie] + stratum, tie_jumps[tie]
    slots = int(slot[-1]) + 1
    slot_time, slot_stratum, opens = np.zeros(slots), np.zeros(slots, int), np.ones(slots, bool)
    first = np.flatnonzero(opens_tie & on_slot)
    slot_time[slot[first]], slot_stratum[slot[first]], opens[slot[first]] = (
        np.abs(time[first]),
        stratum[first],
        False,
    )
    slot_stratum[opens] = np.arange(len(sample.strata))
    if rules.left_censored:
        slot, on_slot = slot - (on_slot & ~exact), exact
    if rules.jump_at_origin:
        slot_time[opens] = np.nextafter(time[opens_stratum], 0)

    # A small sample's size does not depend on how many of its entries are late.
    rows = padded_size(max(len(time), 0 if entry is None else min(2 * len(entry), LARGEST_COARSE_SIZE)))
    room = padded_slots(slots, rows)
    data = {name: pad(values, rows) for name, values in data.items()}
    if rules.paths and sample.subjects:
        data |= _paths(sample.subjects, source, weight > 0, rows)
    problem = Problem(
        designs={part: gather(design, source, rows) for part, design in designs.items()},
        weight=pad(weight, rows),
        exact=pad(flags, rows),
        slot=pad(slot.astype(np.int32), rows),
        on_slot=pad(on_slot, rows),
        opens=pad(opens, room, True),
        data=data,
        row=row,
        jump_at_origin=rules.jump_at_origin,
        loose_jumps=rules.loose_jumps,
        efron_capacity=_efron_capacity(sample, room) if rules.efron else None,
    )
    return Layout(problem, source, slot_time, slot_stratum, pad(final[order], rows))


def lay_out_without_steps(
    weight: Float[np.ndarray, " sample"],
    exact: Bool[np.ndarray, " sample"],
    designs: dict[str, Float[np.ndarray, "sample _terms"]],
    data: dict[str, np.ndarray],
    row: RowLikelihood,
    entry: Float[np.ndarray, " sample"] | None = None,
) -> Layout:
    """For a likelihood that has no step function. The rows keep their order, and any entries follow them."""
    stops, late = len(weight), np.zeros(0, int) if entry is None else np.flatnonzero(entry > 0)
    source, weight = np.concatenate([np.arange(stops), late]), np.concatenate([weight, -weight[late]])
    rows = padded_size(len(source))
    problem = Problem(
        designs={part: gather(design, source, rows) for part, design in designs.items()},
        weight=pad(weight, rows),
        exact=pad(exact, rows),
        slot=pad(np.zeros(0, np.int32), rows),
        on_slot=pad(exact, rows),
        opens=pad(np.ones(1, bool), 1),
        data={name: pad(values, rows) for name, values in data.items()},
        row=row,
        stepped=False,
    )
    return Layout(problem, source, np.zeros(1), np.zeros(1, int), np.arange(rows) < stops)


def _paths(
    subjects: Subjects,
    source: Int[np.ndarray, " unpadded"],
    is_stop: Bool[np.ndarray, " unpadded"],
    rows: int,
) -> dict[str, Any]:
    order = np.argsort(2 * _inverse(subjects.order)[source] + is_stop)
    first = np.diff(subjects.number[source[order]], prepend=-1) > 0
    order = np.concatenate([order, np.arange(len(order), rows)]).astype(np.int32)
    return {paths.ORDER: order, paths.PLACE: _inverse(order), paths.FIRST: pad(first, rows, True)}


def _inverse(permutation: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    inverse = np.empty_like(permutation)
    inverse[permutation] = np.arange(len(permutation))
    return inverse


def _efron_capacity(sample: Sample, slots: int) -> int:
    """A jump for each slot, and one more for each tied event that any resample can hold, up to a bound."""
    units, exact = sample.units, sample.response.exact
    (own,) = units.total(exact[None].astype(float))
    events, possible = units.copies @ own, units.copies.sum() * own.max()
    # A resample's events do not reach 10 standard deviations above their mean.
    likely = events + 10 * (units.copies @ own**2) ** 0.5 + 50 * own.max()
    most = possible if possible <= LARGEST_COARSE_SIZE else min(possible, likely)
    if most > _EFRON_RUNS:
        most = min(most, _EFRON_RUNS + FEWEST_RUNS * exact.sum())
    return slots + padded_size(int(most))
