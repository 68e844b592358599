"""Solve with the information of a likelihood that couples distant jumps.

That information is dense, so it is only ever multiplied by a vector, by autodiff. Conjugate gradients solve
with it, preconditioned by the bordered part. They are written out because a Newton step must stop at
negative curvature, which a library's solver does not look for.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import Scalar
from ..likelihood.rows import Derivatives
from .bordered import Factors

# Squared residuals in the preconditioner's norm, as fractions of the right-hand side or the information.
_ROUGH, _FINE, _EXACT, _PROFILED = 1e-2, 1e-6, 1e-14, 1e-7
_MOST_ITERATIONS = 200


class _Iterate(NamedTuple):
    solution: Point
    residual: Point
    # The preconditioned residual.
    downhill: Point
    search: Point
    # The residual's squared norm.
    size: Scalar
    concave: Bool[Array, ""]
    iterations: Int[Array, ""]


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

    def step(self) -> tuple[Point, Scalar, Bool[Array, ""]]:
        """A step that is the more exact the nearer the maximum, its slope, and whether all was concave."""
        end = self._iterate(self.score, lambda size: size * jnp.clip(size, _FINE, _ROUGH))
        return end.solution, _dot(end.solution, self.score), end.concave

    def solve(self, score: Point) -> Point:
        return self._iterate(score, lambda size: size * _EXACT).solution

    def information(self) -> Float[Array, "terms terms"]:
        """The coefficients' information with the baseline profiled out. NaN if there is no such maximum.

        It is the curvature along paths on which the baseline follows each coefficient. An error in those
        paths enters squared, so in a large sample the preconditioner's own paths need no iteration.
        """

        def follow(unit: Float[Array, " terms"], scale: Scalar) -> tuple[Point, Point, Point]:
            guess = self.factors.follow(unit)
            end = self._iterate(self.times(guess), lambda size: _PROFILED * scale, hold_coefficients=True)
            failure = jnp.where(end.concave & (end.iterations < _MOST_ITERATIONS), 0.0, jnp.nan)
            return _plus(guess, failure - 1, end.solution), end.residual, end.downhill

        scales = jnp.abs(jnp.diag(self.factors.information)) + self.factors.floor
        paths, bent, left = jax.lax.map(lambda each: follow(*each), (jnp.eye(scales.size), scales))
        information = (
            paths.coefficients @ bent.coefficients.T + (paths.log_jumps - left.log_jumps) @ bent.log_jumps.T
        )
        return (information + information.T) / 2

    def _iterate(
        self, target: Point, small: Callable[[Scalar], Scalar], *, hold_coefficients: bool = False
    ) -> _Iterate:
        """``small`` gives the residual's squared norm at which to stop, from the target's."""

        def precondition(residual: Point) -> tuple[Point, Scalar]:
            return self.factors.solve(residual, hold_coefficients=hold_coefficients)

        def advance(last: _Iterate) -> _Iterate:
            bent = self.times(last.search)
            curvature = _dot(last.search, bent)
            # At negative curvature keep what has been gained, or at first the preconditioner's own step.
            length = jnp.where(
                curvature > 0, last.size / curvature, jnp.where(last.iterations == 0, 1.0, 0.0)
            )
            residual = _plus(last.residual, -length, bent)
            downhill, size = precondition(residual)
            solution, search = (
                _plus(last.solution, length, last.search),
                _plus(downhill, size / last.size, last.search),
            )
            return _Iterate(solution, residual, downhill, search, size, curvature > 0, last.iterations + 1)

        search, size = precondition(target)
        # Zero, unless the target is not finite: then that must show in the solution.
        nothing = jax.tree.map(lambda part: 0 * size * part, target)
        return jax.lax.while_loop(
            lambda last: (last.size > small(size)) & last.concave & (last.iterations < _MOST_ITERATIONS),
            advance,
            _Iterate(nothing, target, search, search, size, jnp.array(True), jnp.array(0)),
        )


def _dot(one: Point, other: Point) -> Scalar:
    return one.coefficients @ other.coefficients + one.log_jumps @ other.log_jumps


def _plus(one: Point, factor: Scalar, other: Point) -> Point:
    return jax.tree.map(lambda here, by: here + factor * by, one, other)
