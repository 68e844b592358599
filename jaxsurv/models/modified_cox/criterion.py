"""The criterion of Bordes et al. (section 3): a row likelihood, at a baseline that is given by a formula.

It is written for the right side. The left side is the same on a mirrored axis.
"""

from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import LEFT, PerRow, Problem, Scalar
from ...engine.likelihood.recurrences import sum_onwards, sum_up_to

# The data that it reads besides: whether a row's time is exact, even if past the threshold, and whether the
# row is within the threshold. Without the second, the threshold is each stratum's last exact time.
SEEN, WITHIN = "seen", "within"


def share_seen(problem: Problem, copies: PerRow) -> Scalar:
    """``p``: of the events known to have happened, the share whose time is known."""
    weight = problem.weight * copies
    seen = weight @ problem.data[SEEN]
    return seen / (seen + weight @ problem.data[LEFT])


def explicit_point(
    problem: Problem, copies: PerRow, coefficients: Float[Array, " terms"]
) -> tuple[Objective, Point]:
    """The rows that count, and the coefficients with their baseline."""
    objective, left = Objective.of(problem, copies), problem.data[LEFT]
    rows, jumps = objective.rows, objective.jumps
    within = problem.data.get(WITHIN, ~rows.observation.in_tail)
    # Before the first jump an event has chance 0.
    counts = ~left | (within & (sum_up_to(jumps.mass, jumps.opens) > 0)[problem.slot])
    objective = replace(objective, rows=rows._replace(weight=jnp.where(counts, rows.weight, 0.0)))

    (predictor,) = objective.predictors(Point(coefficients, jumps.mass)).values()
    share = jnp.where(problem.data[SEEN], 1.0, jnp.where(left, 0.0, share_seen(problem, copies)))
    risk = rows.weight * share * jnp.exp(jnp.where(left, 0.0, predictor))
    at_risk = sum_onwards(jnp.zeros(jumps.mass.size).at[problem.slot].add(risk), jumps.opens)
    mass, at_risk = (jnp.where(jumps.active, each, 1.0) for each in (jumps.mass, at_risk))
    return objective, Point(coefficients, jnp.log(mass) - jnp.log(at_risk))


def criterion(problem: Problem, copies: PerRow, coefficients: Float[Array, " terms"]) -> Scalar:
    objective, point = explicit_point(problem, copies, coefficients)
    return objective.loglik(point)
