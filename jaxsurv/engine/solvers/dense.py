"""Newton's method for a criterion of a few parameters, whose Hessian is simply written out."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..likelihood.objective import Point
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


def inverse_of(information: Float[Array, "terms terms"], mass: Scalar) -> Callable[[Point], Point]:
    """Multiplication by the inverse of the information at a maximum, or on a plateau."""
    if not information.size:
        return lambda score: score
    curvatures, axes = jnp.linalg.eigh(information)
    inverse = (axes / jnp.maximum(curvatures, CURVATURE_FLOOR * mass)) @ axes.T
    return lambda score: score._replace(coefficients=inverse @ score.coefficients)
