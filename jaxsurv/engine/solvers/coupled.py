"""Solve with the information of a likelihood that couples distant jumps.

That information is dense, so it is only ever multiplied by a vector, by autodiff. Conjugate gradients solve
with it, preconditioned by the bordered part.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import Scalar
from ..likelihood.rows import Derivatives
from .bordered import Factors
from .conjugate import System, plus

# The squared residual of a profile's path in the preconditioner's norm, as a fraction of the information.
_PROFILED = 1e-7


class Coupled(NamedTuple):
    score: Point
    # The information times a vector.
    times: Callable[[Point], Point]
    factors: Factors

    @classmethod
    def at(cls, objective: Objective, point: Point, derivatives: Derivatives) -> "Coupled":
        score, hessian_times = jax.linearize(jax.grad(objective.loglik), point)

        def times(vector: Point) -> Point:
            # The same stiffening as the factors have. It vanishes at the maximum.
            bent, stiffening = hessian_times(vector), jnp.maximum(score.log_jumps, 0.0)
            return Point(-bent.coefficients, stiffening * vector.log_jumps - bent.log_jumps)

        return cls(score, times, Factors.of(derivatives, score, objective, point))

    @property
    def system(self) -> System:
        return System(self.times, self.factors.solve)

    def information(self) -> Float[Array, "terms terms"]:
        """The coefficients' information with the baseline profiled out. NaN if there is no such maximum.

        It is the curvature along paths on which the baseline follows each coefficient. An error in those
        paths enters squared, so in a large sample the preconditioner's own paths need no iteration.
        """

        baseline_alone = System(self.times, partial(self.factors.solve, hold_coefficients=True))

        def follow(unit: Float[Array, " terms"], scale: Scalar) -> tuple[Point, Point, Point]:
            guess = self.factors.follow(unit)
            end = baseline_alone.iterate(self.times(guess), lambda size: _PROFILED * scale)
            return plus(guess, end.failure() - 1, end.solution), end.residual, end.downhill

        scales = jnp.abs(jnp.diag(self.factors.information)) + self.factors.floor
        paths, bent, left = jax.lax.map(lambda each: follow(*each), (jnp.eye(scales.size), scales))
        information = (
            paths.coefficients @ bent.coefficients.T + (paths.log_jumps - left.log_jumps) @ bent.log_jumps.T
        )
        return (information + information.T) / 2
