"""Find the jump that is on its way to infinity, under a law that levels off.

No step of Newton's reaches it, and under a heavy tail hundreds hardly come near.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import JUMP, PerRow, Scalar
from ..likelihood.recurrences import sum_onwards, sum_up_to

# In units of a row's weight, a change of the log-likelihood that moves no estimate, and one that is rounding.
_UNFELT, _ROUNDING = 1e-7, 1e-12
# The logarithms of the factors at which a jump is tried on the way.
_STAGES = (0.0, 0.3, 0.7, 1.5, 12.0)


def slots_to_end(objective: Objective, point: Point, unit: Scalar) -> Bool[Array, " slots"]:
    """The slots from a jump on, if no row can tell it from an infinite one or it gains all the way."""
    rows, opens = objective.rows, objective.jumps.opens
    assert rows.reading is not None
    exact, counts = rows.observation.exact, rows.weight != 0

    def onwards(places: Array, values: PerRow) -> Float[Array, " slots"]:
        return sum_onwards(jnp.zeros(opens.size).at[places].add(values), opens)

    is_bounded = counts & (exact | (rows.last_read > rows.reading))
    may_end = ~opens & (onwards(rows.reading, 1.0 * is_bounded) == 0)

    def logliks(own: Objective, at: Point) -> PerRow:
        own_jump = jnp.where(exact, own.observation(at).data.get(JUMP, 1.0), 1.0)
        values = rows.weight * (own.row_logliks(at) + jnp.log(own_jump))
        return jnp.where(counts & may_end[rows.last_read], values, 0.0)

    ended = logliks(objective.ended(may_end), point)

    def gains_from(stage: Scalar) -> tuple[Array, Array]:
        gains = ended - logliks(objective, point._replace(log_jumps=point.log_jumps + stage * may_end))
        return onwards(rows.last_read, gains), onwards(rows.last_read, jnp.abs(gains))

    (gains, changes), (sizes, cumulative, _) = (
        jax.lax.map(gains_from, jnp.array(_STAGES)),
        objective.steps(point),
    )
    is_best = (2 * sizes > cumulative) & (gains > -_ROUNDING * unit).all(axis=0)
    is_first = may_end & objective.jumps.active & (is_best | (changes[0] < _UNFELT * unit))
    return sum_up_to(1.0 * is_first, opens) > 0
