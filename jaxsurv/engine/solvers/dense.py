"""Newton's method for a criterion or equations in a few parameters, whose Jacobian is simply written out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..likelihood.objective import Linear, Point
from ..likelihood.problem import Scalar
from ..likelihood.rows import Loglik
from .bordered import CURVATURE_FLOOR
from .direction import Direction
from .loop import Progress
from .newton import climb
from .solution import Stopping

Vector = Float[Array, " terms"]


def maximise_dense(
    criterion: Callable[[Vector], Scalar], start: Vector, mass: Scalar, stopping: Stopping
) -> Progress:
    """The parameters should be of about unit scale, and the criterion of the scale of ``mass``."""

    def evaluate(point: Point) -> tuple[Loglik, None]:
        value = criterion(point.coefficients)
        return Loglik(value, jnp.abs(value)), None

    def direction_at(point: Point, _: None) -> Direction:
        score, times = jax.linearize(jax.grad(criterion), point.coefficients)
        information, curvatures, step = jnp.zeros((0, 0)), score, score
        if score.size:
            # Column by column, so that memory does not grow with the parameters.
            information = -jax.lax.map(times, jnp.eye(score.size))
            curvatures, axes = jnp.linalg.eigh(information)
            step = axes @ ((score @ axes) / jnp.maximum(jnp.abs(curvatures), CURVATURE_FLOOR * mass))
        along = point._replace(coefficients=step)
        return Direction.of(None, point, along, score @ step, information, curvatures, jnp.array(False))

    return climb(evaluate, direction_at, Progress.first(Point(start, jnp.zeros(0)), mass), mass, stopping)


def solve_dense(
    sums: Callable[[Any, Vector], Vector],
    settle: Callable[[Vector], Any],
    start: Vector,
    mass: Scalar,
    stopping: Stopping,
) -> Progress:
    """A root of some sums that are like scores. ``settle`` does the work that is not differentiated.

    Their Jacobian is not symmetric, and its symmetric factor stands for the information.
    """

    def evaluate(point: Point) -> tuple[Loglik, tuple[Any, Vector]]:
        settled = settle(point.coefficients)
        values = sums(settled, point.coefficients)
        return Loglik(-(distance := values @ values / mass) / 2, distance), (settled, values)

    def direction_at(point: Point, found: tuple[Any, Vector]) -> Direction:
        settled, values = found
        inverse, information, sizes = _inverted(partial(sums, settled), point.coefficients, mass)
        along = point._replace(coefficients=inverse @ values)
        return Direction.of(None, point, along, values @ values / mass, information, sizes, jnp.array(False))

    return climb(evaluate, direction_at, Progress.first(Point(start, jnp.zeros(0)), mass), mass, stopping)


def inverse_jacobians(sums: Callable[[Vector], Vector], point: Point, mass: Scalar) -> tuple[Linear, Linear]:
    """Multiplication by the inverse of their negated Jacobian, and by its transpose."""
    inverse, _, _ = _inverted(sums, point.coefficients, mass)
    return (
        lambda each: each._replace(coefficients=inverse @ each.coefficients),
        lambda each: each._replace(coefficients=each.coefficients @ inverse),
    )


def _inverted(sums: Callable[[Vector], Vector], at: Vector, mass: Scalar) -> tuple[Array, Array, Vector]:
    """The negated Jacobian's inverse, its symmetric factor and its singular values."""
    if not at.size:
        return jnp.zeros((0, 0)), jnp.zeros((0, 0)), at
    columns = jax.lax.map(lambda along: jax.jvp(sums, (at,), (along,))[1], jnp.eye(at.size))
    left, sizes, right = jnp.linalg.svd(-columns.T)
    return (right.T / jnp.maximum(sizes, CURVATURE_FLOOR * mass)) @ left.T, (right.T * sizes) @ right, sizes


def inverse_of(information: Float[Array, "terms terms"], mass: Scalar) -> Callable[[Point], Point]:
    """Multiplication by the inverse of the information at a maximum, or on a plateau."""
    if not information.size:
        return lambda score: score
    curvatures, axes = jnp.linalg.eigh(information)
    inverse = (axes / jnp.maximum(curvatures, CURVATURE_FLOOR * mass)) @ axes.T
    return lambda score: score._replace(coefficients=inverse @ score.coefficients)
