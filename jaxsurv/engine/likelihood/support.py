"""Baselines that do not simply jump at the exact values. Where they jump moves with the weights."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .recurrences import discounted_sum, from_next, from_previous, sum_onwards

PerSlot = Float[Array, " slots"]
Slots = Bool[Array, " slots"]


def loose_slots(exact: PerSlot, left: PerSlot, right: PerSlot, opens: Slots) -> tuple[Slots, Slots]:
    """The jumps that Kim et al. (2010) add to those at exact times: the finite ones, and the infinite.

    They are at left-censored times that come first or directly follow a right-censored one. The arguments are
    the weights of the rows that read each slot, of which the right-censored come last.
    """
    ends_on_right = opens | (right > 0)
    is_empty = ~ends_on_right & (exact == 0) & (left == 0)
    follows = from_previous(discounted_sum(ends_on_right.astype(float), is_empty.astype(float)), opens) > 0
    loose, held_back = follows & (left > 0) & (exact == 0), sum_onwards(exact + right, opens) > 0
    return loose & held_back, loose & ~held_back


def last_slots(mass: PerSlot, opens: Slots) -> Slots:
    """Each stratum's last slot with an exact value."""
    return jnp.logical_and(mass > 0, from_next(sum_onwards(mass, opens), opens) == 0)
