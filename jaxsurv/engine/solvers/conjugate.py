"""Preconditioned conjugate gradients.

They are written out because a Newton step must stop at negative curvature, which a library's solver does not
look for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from ..likelihood.objective import Point
from ..likelihood.problem import Scalar

# Squared residuals in the preconditioner's norm, as fractions of the right-hand side.
_ROUGH, _FINE, _EXACT = 1e-2, 1e-6, 1e-14
_MOST_ITERATIONS, _MOST_FOR_EXACT = 200, 2000


class Iterate(NamedTuple):
    solution: Point
    residual: Point
    # The preconditioned residual.
    downhill: Point
    search: Point
    # The residual's squared norm.
    size: Scalar
    concave: Bool[Array, ""]
    iterations: Int[Array, ""]

    def failure(self, most: int = _MOST_ITERATIONS) -> Scalar:
        """0 if the system was solved, and otherwise NaN."""
        return jnp.where(self.concave & (self.iterations < most), 0.0, jnp.nan)


class System(NamedTuple):
    # The information times a vector.
    times: Callable[[Point], Point]
    # A rough solution for a residual, and the product of the two.
    precondition: Callable[[Point], tuple[Point, Scalar]]

    def step(self, score: Point) -> tuple[Point, Scalar, Bool[Array, ""]]:
        """A step that is the more exact the nearer the maximum, its slope, and whether all was concave."""
        end = self.iterate(score, lambda size: size * jnp.clip(size, _FINE, _ROUGH))
        return end.solution, dot(end.solution, score), end.concave

    def solve(self, score: Point) -> Point:
        """NaN if it fails."""
        end = self.iterate(score, lambda size: size * _EXACT, _MOST_FOR_EXACT)
        return jax.tree.map(lambda part: part + end.failure(_MOST_FOR_EXACT), end.solution)

    def iterate(
        self, target: Point, small: Callable[[Scalar], Scalar], most: int = _MOST_ITERATIONS
    ) -> Iterate:
        """``small`` gives the residual's squared norm at which to stop, from the target's."""

        def advance(last: Iterate) -> Iterate:
            bent = self.times(last.search)
            curvature = dot(last.search, bent)
            # At negative curvature keep what has been gained, or at first the preconditioner's own step.
            length = jnp.where(
                curvature > 0, last.size / curvature, jnp.where(last.iterations == 0, 1.0, 0.0)
            )
            residual = plus(last.residual, -length, bent)
            downhill, size = self.precondition(residual)
            solution = plus(last.solution, length, last.search)
            search = plus(downhill, size / last.size, last.search)
            return Iterate(solution, residual, downhill, search, size, curvature > 0, last.iterations + 1)

        search, size = self.precondition(target)
        # Zero, unless the target is not finite: then that must show in the solution.
        nothing = jax.tree.map(lambda part: 0 * size * part, target)
        return jax.lax.while_loop(
            lambda last: (last.size > small(size)) & last.concave & (last.iterations < most),
            advance,
            Iterate(nothing, target, search, search, size, jnp.array(True), jnp.array(0)),
        )


def dot(one: Point, other: Point) -> Scalar:
    return one.coefficients @ other.coefficients + one.log_jumps @ other.log_jumps


def plus(one: Point, factor: Array | float, other: Point) -> Point:
    return jax.tree.map(lambda here, by: here + factor * by, one, other)
