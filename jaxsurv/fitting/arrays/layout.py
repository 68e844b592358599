"""`data.layout` and `data.whitening` in JAX, where no shape may depend on a value.

Every row has room for a slot of its own. What only conditions the solver is held constant under
differentiation, which changes no derivative of an estimate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...data.layout import Rules
from ...data.near_ties import TIE_TOLERANCE
from ...data.whitening import COLLINEAR, CONSTANT
from ...engine.likelihood.problem import PerRow


class Slots(NamedTuple):
    """For rows in their own order, which the engine does not mind."""

    slot: Int[Array, " rows"]
    on_slot: Array
    opens: Array

    @classmethod
    def of(cls, time: PerRow, jumps: Array, strata: Array | None, rules: Rules) -> "Slots":
        """``jumps`` flags the rows at whose times there must be a slot."""
        rows, time = len(time), jax.lax.stop_gradient(-time if rules.mirrored else time)
        order = jnp.argsort(time) if strata is None else jnp.lexsort((time, strata))
        time, first = time[order], jnp.arange(rows) == 0
        opens_stratum = first if strata is None else first | (strata[order] != jnp.roll(strata[order], 1))
        tie = jnp.cumsum(opens_stratum | (time - jnp.roll(time, 1) > TIE_TOLERANCE * jnp.abs(time))) - 1
        tie_jumps = jnp.zeros(rows, bool).at[tie].max(jumps[order])
        ranked = jnp.cumsum(tie_jumps)[tie] + jnp.cumsum(opens_stratum) - 1
        slot = jnp.zeros(rows, jnp.int32).at[order].set(ranked.astype(jnp.int32))
        on_slot = jnp.zeros(rows, bool).at[order].set(tie_jumps[tie])
        opens = ~jnp.zeros(rows + 1 if strata is None else 2 * rows, bool).at[slot].max(on_slot)
        if rules.left_censored:
            slot, on_slot = slot - (on_slot & ~jumps), jumps
        return cls(slot, on_slot, opens)


class Basis(NamedTuple):
    """As a `Whitening`. It is NaN if the columns are constant or collinear."""

    centre: Float[Array, " terms"]
    basis: Float[Array, "terms terms"]
    to_user: Float[Array, "terms terms"]

    @classmethod
    def of(cls, design: Float[Array, "rows terms"], intercept: int | None, on_baseline: bool) -> "Basis":
        design, terms = jax.lax.stop_gradient(design), design.shape[1]
        if not terms:
            return cls(jnp.zeros(0), jnp.zeros((0, 0)), jnp.zeros((0, 0)))
        is_intercept = jnp.arange(terms) == (-1 if intercept is None else intercept)
        centre = jnp.where(is_intercept, 0.0, design.mean(axis=0)) * (on_baseline or intercept is not None)
        moments = (design - centre).T @ (design - centre) / len(design)
        spread = jnp.sqrt(jnp.diag(moments))
        correlation = moments / jnp.outer(spread, spread)
        is_usable = (spread > CONSTANT * jnp.abs(centre)).all() & (
            jnp.linalg.eigvalsh(correlation)[0] >= COLLINEAR
        )
        basis = jnp.where(
            is_usable, jnp.linalg.inv(jnp.linalg.cholesky(correlation)).T / spread[:, None], jnp.nan
        )
        return cls(centre, basis, basis - jnp.outer(is_intercept, centre @ basis))
