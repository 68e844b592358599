"""Newton's method for estimating equations that are no gradient, but Cox's score plus a smooth sum.

Their Jacobian is dense and not symmetric, so conjugate residuals solve with it. The equations' norm has false
minima, in which a line search gets stuck. So the steps are damped, as implicit steps along the flow whose
speed is the equations, and the damping fades with them.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ..likelihood.objective import Linear, Objective, Point
from ..likelihood.problem import Scalar
from .bordered import Factors, score_of
from .conjugate import dot
from .direction import Direction
from .loop import Progress, moved, repeat
from .solution import Stopping

# Residuals as fractions of the right-hand side: for a step, and for an influence.
_ROUGH, _EXACT = 1e-3, 1e-8
_REMEMBERED, _MOST_FOR_STEP, _MOST_FOR_EXACT = 32, 64, 400
# As fractions of the Jacobian's diagonal.
_DAMPING_PER_SPEED, _FIRST_DAMPING = 0.1, 0.01
# A jump's equation levels off on both sides of its root, so longer steps of its log can cycle.
_LONGEST_JUMP_MOVE = 1.0

Vector = Float[Array, " unknowns"]


class Jacobian(NamedTuple):
    """Negated, so that it is near the information."""

    value: Point
    times: Linear
    # About the inverse square root of its diagonal.
    scale: Point

    @classmethod
    def at(cls, equations: Linear, objective: Objective, point: Point) -> "Jacobian":
        value, slope = jax.linearize(equations, point)
        return cls(value, lambda step: jax.tree.map(jnp.negative, slope(step)), _scale(objective, point))

    @property
    def transposed(self) -> "Jacobian":
        pull = jax.linear_transpose(self.times, self.value)
        return self._replace(times=lambda step: pull(step)[0])

    def solve(self, target: Point) -> Point:
        """NaN if it fails."""
        solution, missed = self.iterate(target, _EXACT, _MOST_FOR_EXACT)
        return jax.tree.map(lambda part: part + jnp.where(missed, jnp.nan, 0.0), solution)

    def iterate(
        self, target: Point, tolerance: float, most: int, damping: Scalar | float = 0.0
    ) -> tuple[Point, Array]:
        scale, unravel = ravel_pytree(self.scale)

        def times(step: Vector) -> Vector:
            return scale * ravel_pytree(self.times(unravel(scale * step)))[0] + damping * step

        found, missed = _conjugate_residuals(times, scale * ravel_pytree(target)[0], tolerance, most)
        return unravel(scale * found), missed


def _conjugate_residuals(
    times: Callable[[Vector], Vector], target: Vector, tolerance: float, most: int
) -> tuple[Vector, Array]:
    """A solution, and whether it misses the tolerance.

    Its iterates are those of GMRES. JAX's own traces the product six times, which here takes half a minute.
    """

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        solution, residual, searches, images, count = state
        image = times(residual)
        overlap = images @ image
        image, search = image - overlap @ images, residual - overlap @ searches
        size = jnp.linalg.norm(image)
        image, search, place = image / size, search / size, count % _REMEMBERED
        length = image @ residual
        remembered = searches.at[place].set(search), images.at[place].set(image)
        return solution + length * search, residual - length * image, *remembered, count + 1

    enough, empty = tolerance**2 * (target @ target), jnp.zeros((_REMEMBERED, target.size))
    first: tuple[Array, ...] = 0 * target, target, empty, empty, jnp.array(0)
    solution, residual, *_ = jax.lax.while_loop(
        lambda state: (state[1] @ state[1] > enough) & (state[-1] < most), advance, first
    )
    return solution, ~(residual @ residual <= enough)


def find_root(equations: Linear, objective: Objective, start: Point, stopping: Stopping) -> Progress:
    """``objective`` is Cox's. Its information tells which coefficients the rows leave free."""
    mass, no = objective.mass, jnp.array(False)

    def turn(state: Progress) -> Progress:
        point, least_damping, derivatives = state.point, state.own, objective.evaluate(state.point)[1]
        jacobian = Jacobian.at(equations, objective, point)
        speed = jnp.abs(ravel_pytree(jacobian.value)[0] * ravel_pytree(jacobian.scale)[0] ** 2).max()
        damping = jnp.maximum(_DAMPING_PER_SPEED * speed, least_damping)
        step = jacobian.iterate(jacobian.value, _ROUGH, _MOST_FOR_STEP, damping)[0]
        slope = dot(step, jacobian.value)
        factors = Factors.of(derivatives, score_of(derivatives, objective, point), objective, point)
        curvatures = jnp.abs(factors.curvatures)
        direction = Direction.of(objective, point, step, jnp.abs(slope), factors.information, curvatures, no)
        is_settled = (direction.move < stopping.tolerance) & (damping < _FIRST_DAMPING)
        # A step against the flow is tried again with more damping.
        backwards = slope < 0
        length = jnp.minimum(direction.longest, _LONGEST_JUMP_MOVE / jnp.abs(step.log_jumps).max())
        return state.heading(direction, mass, is_settled)._replace(
            point=moved(point, step, jnp.where(backwards | ~jnp.isfinite(slope), 0.0, length)),
            own=jnp.where(backwards, jnp.maximum(4 * damping, _FIRST_DAMPING), least_damping / 3),
        )

    end = repeat(turn, Progress.first(start, mass, jnp.array(0.0)), stopping.max_evaluations)
    return end._replace(loglik=end.loglik._replace(value=jnp.array(jnp.nan)))


def _scale(objective: Objective, point: Point) -> Point:
    jumps = objective.jumps
    per_jump = jnp.where(jumps.active, jax.lax.rsqrt(jumps.mass), 0.0)
    return Point(jnp.full_like(point.coefficients, jax.lax.rsqrt(objective.mass)), per_jump)
