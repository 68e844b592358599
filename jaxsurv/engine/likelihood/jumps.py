"""Where the baseline jumps under given weights, and which of its values the rows can read."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from .problem import Grouping

# Under Efron's rule a slot with so many events has at least so many jumps.
FEWEST_RUNS = 32

PerSlot = Float[Array, " slots"]
Slots = Bool[Array, " slots"]


class Jumps(eqx.Module):
    """One jump for each slot. A slot that the weights leave empty stays in place, inactive, at size 0."""

    opens: Bool[Array, " jumps"]
    active: Bool[Array, " jumps"]
    # The weight of exact values at the jump: the factor of its logarithm in the log-likelihood.
    mass: Float[Array, " jumps"]

    def terms(self, log_jumps: Float[Array, " jumps"]) -> Float[Array, " jumps"]:
        """What each adds to the log-likelihood."""
        return self.mass * log_jumps

    def readings(self, cumulative: Float[Array, " jumps"]) -> Float[Array, " readings"]:
        """The values of the cumulative baseline that rows read."""
        return cumulative

    def reading_of(self, slot: Int[Array, " rows"], exact: Bool[Array, " rows"]) -> Int[Array, " rows"]:
        return slot

    def collect(self, per_reading: Float[Array, "readings *columns"]) -> Float[Array, "jumps *columns"]:
        """The transpose of `readings`."""
        return per_reading

    def spread(self, per_slot: Float[Array, " slots"]) -> Float[Array, " jumps"]:
        """Give each jump its slot's value."""
        return per_slot

    def merge(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " slots"]:
        """The transpose of `spread`."""
        return per_jump

    def mean(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " slots"]:
        """Over each slot's jumps."""
        return per_jump


class EfronJumps(Jumps):
    """One jump for each tied event, which gives Efron's (1977) estimate.

    A tied event is equally likely to be any of its slot's jumps, so it reads the mean of their
    cumulative values. Other rows read the last. The mean couples the jumps of a slot, which leaves
    the Hessian tridiagonal only if the row likelihood is linear in the baseline, as Cox's is.

    If there is no room for so many, a jump stands for a run of events. The tied rows are then at risk of
    it as they are at the middle of the run, which is the midpoint rule for Efron's sum.
    """

    slot: Int[Array, " jumps"]
    # Each jump's weight in its slot's two readings: the last value, and the mean.
    is_last: Float[Array, " jumps"]
    share: Float[Array, " jumps"]
    # Its part of its slot's events, and their number.
    part: Float[Array, " jumps"]
    run: Float[Array, " jumps"]
    slots: int = eqx.field(static=True)

    @classmethod
    def split(cls, whole: Jumps, events: Float[Array, " slots"], capacity: int) -> "EfronJumps":
        events = jnp.maximum(jnp.floor(events), 1.0)
        # Each slot gets some jumps, and the rest of the room goes by the events.
        spare = capacity - jnp.minimum(events, FEWEST_RUNS).sum()
        allowed = FEWEST_RUNS + jnp.floor(jnp.maximum(spare, 0) * events / events.sum())
        pieces = jnp.where(events.sum() <= capacity, events, jnp.minimum(events, allowed)).astype(jnp.int32)
        ends, place = jnp.cumsum(pieces), jnp.arange(capacity)
        slot = jnp.cumsum(jnp.zeros(capacity, jnp.int32).at[ends[:-1]].set(1, mode="drop"))
        used, is_last, own = place < ends[-1], place == ends[slot] - 1, place - (ends - pieces)[slot]

        # All are at risk of the first event, so it stands alone. The others are in equal runs.
        tied, length = events[slot], ((events - 1) / jnp.maximum(pieces - 1, 1))[slot]

        def gone_before(piece: Array) -> Array:
            return jnp.where(piece == 0, 0.0, (piece - 0.5) * length + 0.5)

        run = jnp.where(used & (own > 0), length, 1.0)
        part = jnp.where(used, run / tied, 0.0)
        return cls(
            opens=whole.opens[slot] | ~used,
            active=whole.active[slot] & used,
            # Running out of room must fail the fit, not drop events.
            mass=jnp.where(ends[-1] <= capacity, whole.mass[slot] * part, jnp.nan),
            slot=slot,
            is_last=is_last.astype(float),
            share=jnp.where(used, jnp.where(is_last, tied, gone_before(own + 1)) - gone_before(own), 0.0)
            / tied,
            part=part,
            run=run,
            slots=events.size,
        )

    def terms(self, log_jumps: Float[Array, " jumps"]) -> Float[Array, " jumps"]:
        return self.mass * (log_jumps - jnp.log(self.run))

    def readings(self, cumulative: Float[Array, " jumps"]) -> Float[Array, " readings"]:
        return jnp.concatenate([self.merge(self.is_last * cumulative), self.merge(self.share * cumulative)])

    def reading_of(self, slot: Int[Array, " rows"], exact: Bool[Array, " rows"]) -> Int[Array, " rows"]:
        return jnp.where(exact, self.slots + slot, slot)

    def collect(self, per_reading: Float[Array, "readings *columns"]) -> Float[Array, "jumps *columns"]:
        is_last, share = (jnp.expand_dims(v, range(1, per_reading.ndim)) for v in (self.is_last, self.share))
        return is_last * per_reading[self.slot] + share * per_reading[self.slots + self.slot]

    def spread(self, per_slot: Float[Array, " slots"]) -> Float[Array, " jumps"]:
        return per_slot[self.slot]

    def merge(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " slots"]:
        return jax.ops.segment_sum(per_jump, self.slot, self.slots)

    def mean(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " slots"]:
        return self.merge(self.part * per_jump)


def spent_slots(grouping: Grouping, mass: PerSlot, outlived: PerSlot, is_last: Slots) -> Slots:
    """Those at which a grouped likelihood is highest with an infinite jump: all who are at risk end there."""
    if grouping.levels_off or grouping.censors_before:
        return (mass > 0) & is_last
    return (mass > 0) & (outlived == 0) & (is_last | grouping.memoryless)
