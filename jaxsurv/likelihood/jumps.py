"""Where the baseline jumps under given weights, and how rows read it."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Jumps(eqx.Module):
    """One jump for each slot. A slot that the weights leave empty stays in place, inactive, at size 0."""

    opens: Bool[Array, " jumps"]
    active: Bool[Array, " jumps"]
    # The weight of exact values at the jump: the factor of its logarithm in the log-likelihood.
    mass: Float[Array, " jumps"]
    row_slot: Int[Array, " rows"]

    def read(self, cumulative: Float[Array, " jumps"]) -> Float[Array, " rows"]:
        """Each row's value of the cumulative baseline."""
        return cumulative[self.row_slot]

    def collect(self, per_row: Float[Array, "rows *columns"]) -> Float[Array, "jumps *columns"]:
        """The transpose of `read`."""
        return jax.ops.segment_sum(per_row, self.row_slot, self.mass.size)

    def spread(self, per_slot: Float[Array, " slots"]) -> Float[Array, " jumps"]:
        """Give each jump its slot's value."""
        return per_slot

    def merge(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " slots"]:
        """The transpose of `spread`."""
        return per_jump


class EfronJumps(Jumps):
    """One jump for each tied event, which gives Efron's (1977) estimate.

    A tied event is equally likely to be any of its slot's jumps, so it reads the mean of their
    cumulative values. Other rows read the last. The mean couples the jumps of a slot, which leaves
    the Hessian tridiagonal only if the row likelihood is linear in the baseline, as Cox's is.
    """

    row_exact: Bool[Array, " rows"]
    slot: Int[Array, " jumps"]
    share: Float[Array, " jumps"]
    last: Int[Array, " slots"]

    @classmethod
    def split(
        cls, whole: Jumps, events: Float[Array, " slots"], row_exact: Bool[Array, " rows"], capacity: int
    ) -> "EfronJumps":
        pieces = jnp.maximum(events.astype(jnp.int32), 1)
        ends = jnp.cumsum(pieces)
        slot = jnp.cumsum(jnp.zeros(capacity, jnp.int32).at[ends[:-1]].set(1, mode="drop"))
        used = jnp.arange(capacity) < ends[-1]
        share = jnp.where(used, 1.0 / pieces[slot].astype(float), 0.0)
        return cls(
            opens=whole.opens[slot] | ~used,
            active=whole.active[slot] & used,
            # Running out of room must fail the fit, not drop events.
            mass=jnp.where(ends[-1] <= capacity, whole.mass[slot] * share, jnp.nan),
            row_slot=whole.row_slot,
            row_exact=row_exact,
            slot=slot,
            share=share,
            last=ends - 1,
        )

    def read(self, cumulative: Float[Array, " jumps"]) -> Float[Array, " rows"]:
        mean = self.merge(self.share * cumulative)
        return jnp.where(self.row_exact, mean[self.row_slot], cumulative[self.last][self.row_slot])

    def collect(self, per_row: Float[Array, "rows *columns"]) -> Float[Array, "jumps *columns"]:
        def transposed_read(column: Float[Array, " rows"]) -> Float[Array, " jumps"]:
            return jax.linear_transpose(self.read, self.mass)(column)[0]

        return transposed_read(per_row) if per_row.ndim == 1 else jax.vmap(transposed_read, 1, 1)(per_row)

    def spread(self, per_slot: Float[Array, " slots"]) -> Float[Array, " jumps"]:
        return per_slot[self.slot]

    def merge(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " slots"]:
        return jax.ops.segment_sum(per_jump, self.slot, self.last.size)
