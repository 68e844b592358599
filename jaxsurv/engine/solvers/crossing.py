"""Find where a step function of several variables crosses zero.

Such a function seldom has a root. It has crossed zero once some average of its values, at points close
together, is close to zero. The search takes Newton's steps for a smooth stand-in, and shortens them each
time that it turns back. Its net move is then a positive combination of the values that it has met, so a
search that circles in one place proves a crossing there.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..likelihood.problem import Scalar
from .loop import repeat
from .solution import Status, first_status

Vector = Float[Array, " terms"]

# What "close" means, in standard errors: this, or this share of the jump at the crossing if that is more.
TOLERANCE, _SHARE_OF_JUMP = 0.01, 0.05
MOST_EVALUATIONS = 400
# A search that slides along an edge of a step asks for half the precision every so often, down to this.
_PATIENCE, _LOOSEST = 50, 0.1
_SHORTER, _LONGER, _SHORTEST = 0.5, 1.2, 0.25


class Metric(NamedTuple):
    # From the function's values to standard deviations.
    standardise: Float[Array, "terms terms"]
    # From those to the move that would bring them about, were the function smooth.
    move: Float[Array, "terms terms"]


class _Circle(NamedTuple):
    """The steps within one neighbourhood: their sum, their factors' sum, and the largest value met."""

    drift: Vector
    total: Scalar
    largest: Scalar


class Crossing(NamedTuple):
    place: Vector
    # What the evaluation at that place returned besides its value.
    kept: Any
    # The largest value met close by, in standard deviations.
    jump: Scalar
    status: Int[Array, ""]
    evaluations: Int[Array, ""]
    # The next step, and the steps so far in this neighbourhood.
    step: Vector
    circle: _Circle


def find_crossing(
    evaluate: Callable[[Vector, Any], tuple[Vector, Any]],
    start: Vector,
    kept: Any,
    metric: Metric,
    most_evaluations: int = MOST_EVALUATIONS,
) -> Crossing:
    """``evaluate`` is given what it last returned besides its value, and at first ``kept``."""
    zero, standstill = jnp.array(0.0), jnp.zeros_like(start)

    def turn(last: Crossing) -> Crossing:
        step, circle = last.step, last.circle
        place = last.place - metric.move @ step
        value, kept = evaluate(place, last.kept)
        value = metric.standardise @ value
        size, largest = jnp.linalg.norm(value), jnp.maximum(circle.largest, jnp.linalg.norm(value))
        tolerance = jnp.clip(TOLERANCE * 2 ** (last.evaluations / _PATIENCE - 1), TOLERANCE, _LOOSEST)
        close = jnp.maximum(tolerance, _SHARE_OF_JUMP * largest)
        longest = jnp.linalg.norm(step) * jnp.where(value @ step < 0, _SHORTER, _LONGER)
        longest = jnp.where(last.evaluations == 0, size, jnp.maximum(longest, _SHORTEST * close))
        factor = jnp.where(size > longest, longest / size, 1.0)
        circle = _Circle(circle.drift + factor * value, circle.total + factor, largest)
        drift = jnp.linalg.norm(circle.drift)
        status = first_status(
            (~jnp.isfinite(size), Status.NOT_FINITE),
            ((size <= TOLERANCE) | (drift <= close * circle.total), Status.CONVERGED),
        )
        circle = jax.tree.map(lambda sums: jnp.where(drift > close, 0.0, sums), circle)
        return Crossing(place, kept, largest, status, last.evaluations, factor * value, circle)

    count, circle = jnp.array(0, jnp.int32), _Circle(standstill, zero, zero)
    return repeat(
        turn, Crossing(start, kept, zero, first_status(), count, standstill, circle), most_evaluations
    )
