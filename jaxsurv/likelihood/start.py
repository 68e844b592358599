"""A baseline to start from."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .problem import Problem, Scalar
from .recurrences import sum_onwards


@jax.jit
def nelson_aalen_log_rates(
    problem: Problem, copies: Float[Array, " rows"], censored_at_risk: Scalar
) -> Float[Array, " slots"]:
    """Nelson-Aalen rates in which a censored row counts as the fraction ``censored_at_risk`` of one."""
    weight = problem.weight * copies
    mass = jnp.where(problem.exact, weight, 0.0)
    slots = problem.opens.size
    leaving = jax.ops.segment_sum(mass + censored_at_risk * (weight - mass), problem.slot, slots)
    at_risk = jnp.maximum(sum_onwards(leaving, problem.opens), jax.ops.segment_sum(mass, problem.slot, slots))
    # An origin that jumps starts by holding the censored share, or a little if nothing is censored.
    origin = jnp.log(jnp.maximum(jnp.log(jnp.maximum(weight, 0).sum() / mass.sum()), 0.01))
    return jnp.where(problem.opens, origin, -jnp.log(at_risk))
