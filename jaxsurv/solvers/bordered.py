"""Solve with the information matrix in linear time.

In the cumulative values the baseline's information is tridiagonal: the rows give the diagonal, and each
``mass * log(jump)`` ties two neighbours like a spring. The coefficients add a dense border. Eliminating
the cumulative values from the last to the first leaves the coefficients' Schur complement.

The elimination is written out, where a library's tridiagonal solver could stand, because it
- never adds a spring's stiffness (of order n squared) to a row's curvature (of order 1), and so keeps
  its digits in large samples;
- takes a jump that a resample has emptied as a rigid link, with no re-indexing;
- shows its pivots, which tell whether the log-likelihood is concave;
- sweeps the border once, not twice.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import Scalar
from ..likelihood.recurrences import accumulate, continued_fraction, from_next, from_previous, sum_onwards
from ..likelihood.rows import Derivatives

# Curvatures below this, per unit weight of exact values, are rounding error.
CURVATURE_FLOOR = 1e-13
_LARGEST_DAMPING = 1e12


class _Elimination(NamedTuple):
    damping: Scalar
    # Curvature in a cumulative value once all later ones have adapted to it.
    curvature: Float[Array, " jumps"]
    spring: Float[Array, " jumps"]
    pivot: Float[Array, " jumps"]


class Factors(NamedTuple):
    """The information, factored. Where the log-likelihood is not concave, a positive stand-in for it."""

    opens: Bool[Array, " jumps"]
    sizes: Float[Array, " jumps"]
    elimination: _Elimination
    border: Float[Array, "jumps terms"]
    # The coefficients' information with the baseline profiled out, and its eigenvalues and eigenvectors.
    information: Float[Array, "terms terms"]
    curvatures: Float[Array, " terms"]
    axes: Float[Array, "terms terms"]
    floor: Scalar

    @classmethod
    def of(cls, derivatives: Derivatives, score: Point, objective: Objective, point: Point) -> "Factors":
        jumps, sizes = objective.jumps, objective.jump_sizes(point)
        # A jump's mass less its score is the mass that the rows expect of it. The two agree at the maximum,
        # so convergence stays quadratic. Away from it the larger one keeps the step of a log-jump near or
        # below 1, and makes Cox's likelihood concave.
        spring = jnp.where(jumps.active, jumps.mass + jnp.maximum(-score.log_jumps, 0.0), 1.0)
        elimination = _eliminate(derivatives.baseline_information, spring, sizes, jumps.opens)
        backwards = from_next(elimination.spring / elimination.pivot, jumps.opens)
        border = accumulate(derivatives.border, backwards, reverse=True)
        information = derivatives.information - border.T @ ((sizes**2 / elimination.pivot)[:, None] * border)
        curvatures, axes = jnp.linalg.eigh(information) if information.size else (jnp.zeros(0), information)
        floor = CURVATURE_FLOOR * objective.mass
        return cls(jumps.opens, sizes, elimination, border, information, curvatures, axes, floor)

    def solve(self, score: Point, *, hold_coefficients: bool = False) -> tuple[Point, Scalar]:
        """The step for a score in the coefficients and log-jumps, and the score's slope along it."""
        passed_on, inverse_pivot = self._shares()
        jump_score = score.log_jumps / jnp.where(self.sizes > 0, self.sizes, 1.0)
        baseline_score = accumulate(
            jump_score - from_next(jump_score, self.opens), from_next(passed_on, self.opens), reverse=True
        )
        profiled = score.coefficients - (inverse_pivot * baseline_score) @ self.border
        # With each curvature's magnitude, the step leaves a saddle instead of seeking it.
        step = self.axes @ ((profiled @ self.axes) / jnp.maximum(jnp.abs(self.curvatures), self.floor))
        if hold_coefficients:
            step = jnp.zeros_like(step)
        return self.follow(step, baseline_score), profiled @ step + (inverse_pivot * baseline_score**2).sum()

    def follow(
        self, step: Float[Array, " terms"], baseline_score: Float[Array, " jumps"] | float = 0.0
    ) -> Point:
        """A step of the coefficients, with the baseline's best answer to it."""
        passed_on, inverse_pivot = self._shares()
        remaining = baseline_score - self.border @ step
        cumulative_step = accumulate(inverse_pivot * remaining, jnp.where(self.opens, 0.0, passed_on))
        unbalanced = remaining - self.elimination.curvature * from_previous(cumulative_step, self.opens)
        return Point(step, self.sizes * unbalanced / self.elimination.pivot)

    def _shares(self) -> tuple[Float[Array, " jumps"], Float[Array, " jumps"]]:
        """How much of a push each jump passes on to its neighbour, and how far it gives way."""
        return self.elimination.spring / self.elimination.pivot, self.sizes**2 / self.elimination.pivot


def score_of(derivatives: Derivatives, objective: Objective, point: Point) -> Point:
    """The score in the coefficients and log-jumps."""
    onwards = sum_onwards(derivatives.baseline_score, objective.jumps.opens)
    return Point(derivatives.score, objective.jumps.mass + objective.jump_sizes(point) * onwards)


def _eliminate(
    diagonal: Float[Array, " jumps"],
    spring: Float[Array, " jumps"],
    sizes: Float[Array, " jumps"],
    opens: Bool[Array, " jumps"],
) -> _Elimination:
    """Factor the tridiagonal block, stiffening the springs until every pivot is positive.

    Springs and pivots are multiplied by their jump's squared size, which keeps them finite at size 0.
    """
    linked = from_next(jnp.ones_like(spring), opens)

    def attempt(failed: _Elimination) -> _Elimination:
        damping = jnp.where(failed.damping < 0, 0.0, jnp.maximum(4 * failed.damping, 0.25))
        stiffened = spring * (1 + damping)
        compliance = from_next(sizes**2 / jnp.where(opens, 1.0, stiffened), opens)
        curvature = continued_fraction(diagonal, linked, compliance)
        return _Elimination(damping, curvature, stiffened, stiffened + sizes**2 * curvature)

    def must_retry(tried: _Elimination) -> Bool[Array, ""]:
        return ~jnp.all(tried.pivot > 0) & (tried.damping < _LARGEST_DAMPING)

    zeros = jnp.zeros_like(spring)
    return jax.lax.while_loop(must_retry, attempt, _Elimination(jnp.array(-1.0), zeros, zeros, zeros))
