"""Which of Turnbull's intervals can hold mass under given weights, and which rows meet an infinite jump.

Between two slots the rows' sets first end, and then begin. A jump that directly follows another end, with no
beginning between, is better made at that end (Turnbull 1976). A late entry counts as an end (Frydman 1994).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .problem import LEFT, PerRow, Problem, Turnbull
from .recurrences import discounted_sum, from_next, from_previous, sum_onwards, sum_up_to

Slots = Bool[Array, " slots"]
Flags = Bool[Array, " rows"]


class Support(NamedTuple):
    finite: Slots
    infinite: Slots
    # The slot whose cumulative value each row is given.
    reading: Int[Array, " rows"]
    # The rows whose set holds an infinite jump, or which are censored past one.
    past: Flags
    # The rows that reach past the last jump.
    beyond: Flags

    @classmethod
    def of(cls, problem: Problem, law: Turnbull, weight: PerRow) -> "Support":
        slot, exact, opens = problem.slot, problem.exact, problem.opens
        since, left, is_grouped = problem.since, problem.data[LEFT], problem.grouping is not None
        spans = jnp.zeros_like(exact) if since is None else since < slot
        first = jnp.where(exact, slot - 1, slot if since is None else since)
        reading = first if is_grouped else first + exact
        counted, entering, bounded = weight > 0, weight < 0, exact | spans | left

        def count(places: Int[Array, " rows"], rows: Array) -> Float[Array, " slots"]:
            return jnp.zeros(opens.size).at[places].add(rows.astype(float))

        ends, begins = count(slot, counted & bounded), count(first, counted & ~left)
        entries, at_exact = count(slot, entering), count(slot, counted & exact) > 0
        has_begun = (begins > 0) | (opens & (not law.has_atom))
        is_empty = ~has_begun & (ends + entries == 0)
        follows = from_previous(discounted_sum(has_begun.astype(float), is_empty.astype(float)), opens) > 0
        is_held = sum_onwards(ends - count(first, counted & bounded & ~left), opens) > 0
        jumps = at_exact | (follows & (ends + entries > 0) & is_held)

        onwards = sum_onwards(jumps.astype(float), opens)
        # Counts, since a late entry must cancel its exit exactly.
        outlived = sum_onwards(count(reading, counted & ~left) - entries, opens) > 0
        is_last = from_next(onwards, opens) == 0
        infinite = jumps & (is_last if law.levels_off else ~outlived & (is_last | law.memoryless))
        infinite &= ~at_exact | is_grouped
        so_far = sum_up_to(infinite.astype(float), opens)
        past = so_far[slot] > jnp.where(exact | spans, so_far[first], 0)
        beyond = jnp.where(problem.on_slot, onwards[slot], from_next(onwards, opens)[slot]) == 0
        # In a stratum without a jump, all are cured.
        past |= law.levels_off & (so_far + onwards == 0)[slot]
        return cls(jumps & ~infinite, infinite, reading, past, beyond)
