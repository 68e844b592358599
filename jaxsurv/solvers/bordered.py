"""The Newton direction in linear time.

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

from ..likelihood.jumps import Jumps
from ..likelihood.objective import Point
from ..likelihood.problem import Scalar
from ..likelihood.recurrences import accumulate, continued_fraction, from_next, from_previous, sum_onwards
from ..likelihood.rows import Derivatives

# Curvatures below this, per unit weight of exact values, are rounding error.
CURVATURE_FLOOR = 1e-13
_LARGEST_DAMPING = 1e12


class Direction(NamedTuple):
    step: Point
    # The slope of the log-likelihood along the step: twice the gain that the step promises.
    slope: Scalar
    # The coefficients' information with the baseline profiled out, and its smallest eigenvalue.
    information: Float[Array, "terms terms"]
    least_curvature: Scalar
    damped: Bool[Array, ""]


class _Elimination(NamedTuple):
    damping: Scalar
    # Curvature in a cumulative value once all later ones have adapted to it.
    curvature: Float[Array, " jumps"]
    spring: Float[Array, " jumps"]
    pivot: Float[Array, " jumps"]


def newton_direction(derivatives: Derivatives, jumps: Jumps, sizes: Float[Array, " jumps"]) -> Direction:
    """Newton's step where the log-likelihood is concave, and a damped step uphill where it is not."""
    opens = jumps.opens
    expected_mass = -sizes * sum_onwards(derivatives.baseline_score, opens)
    # The two agree at the maximum, so convergence stays quadratic. Away from it the larger one keeps
    # the step of a log-jump near or below 1, and makes Cox's likelihood concave.
    spring = jnp.where(jumps.active, jnp.maximum(jumps.mass, expected_mass), 1.0)
    elimination = _eliminate(derivatives.baseline_information, spring, sizes, opens)
    passed_on = elimination.spring / elimination.pivot
    inverse_pivot = sizes**2 / elimination.pivot

    jump_score = (jumps.mass - expected_mass) / jnp.where(jumps.active, sizes, 1.0)
    backwards = from_next(passed_on, opens)
    baseline_score = accumulate(jump_score - from_next(jump_score, opens), backwards, reverse=True)
    border = accumulate(derivatives.border, backwards, reverse=True)

    information = derivatives.information - border.T @ (inverse_pivot[:, None] * border)
    score = derivatives.score - (inverse_pivot * baseline_score) @ border
    coefficient_step, least_curvature = _solve_uphill(information, score, CURVATURE_FLOOR * jumps.mass.sum())

    remaining = baseline_score - border @ coefficient_step
    cumulative_step = accumulate(inverse_pivot * remaining, jnp.where(opens, 0.0, passed_on))
    unbalanced = remaining - elimination.curvature * from_previous(cumulative_step, opens)
    return Direction(
        step=Point(coefficient_step, sizes * unbalanced / elimination.pivot),
        slope=score @ coefficient_step + (inverse_pivot * baseline_score**2).sum(),
        information=information,
        least_curvature=least_curvature,
        damped=elimination.damping > 0,
    )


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


def _solve_uphill(
    information: Float[Array, "terms terms"], score: Float[Array, " terms"], floor: Scalar
) -> tuple[Float[Array, " terms"], Scalar]:
    """Solve with each curvature's magnitude, so that the step leaves a saddle instead of seeking it."""
    if score.size == 0:
        return score, jnp.array(jnp.inf)
    curvatures, axes = jnp.linalg.eigh(information)
    return axes @ ((score @ axes) / jnp.maximum(jnp.abs(curvatures), floor)), curvatures[0]
