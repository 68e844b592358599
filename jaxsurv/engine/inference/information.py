"""What the observed information gives at a maximum: covariances, and each row's influence."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ..likelihood.room import as_it_is, by_row
from ..programs.program import program
from ..solvers.direction import coupling_of, inverse_information
from ..solvers.solution import FLAT_CURVATURE, Solution, Status, first_status, solving_in_room


@solving_in_room
@program
def with_exact_information(problem: Problem, copies: PerRow, solution: Solution) -> Solution:
    """For a problem that couples distant jumps, whose solver has only approximated the information."""
    objective = Objective.of(problem, copies, solution.estimate)
    point = objective.point(solution.estimate)
    coupled = coupling_of(objective, point, objective.evaluate(point)[1])
    assert coupled is not None
    information = coupled.information()
    least, flat = jnp.linalg.eigvalsh(information).min(initial=jnp.inf), FLAT_CURVATURE * objective.mass
    converged = solution.status == Status.CONVERGED
    status = first_status(
        (converged & ~(least > -flat), Status.SADDLE_POINT),
        (converged & (least < flat), Status.DIVERGED),
        otherwise=solution.status,
    )
    return solution._replace(information=information, status=status)


@as_it_is
@program
def reading_error(problem: Problem, copies: PerRow, estimate: ParameterValues) -> Scalar:
    objective = Objective.of(problem, copies, estimate)
    return objective.read(objective.point(estimate)).error


@program
def influence(
    problem: Problem, copies: PerRow, estimate: ParameterValues, gradients: Point
) -> Float[Array, "targets rows"]:
    """How fast functions of the estimate move with each row's weight, given their stacked gradients.

    By the implicit function theorem that is the row's score, times the inverse information, times the
    gradient. The numbers of Efron's tied events are held.
    """
    objective = Objective.of(problem, copies, estimate)
    point = objective.maximum(estimate)
    solve, along = inverse_information(objective, point), jax.linearize(objective.row_logliks, point)[1]

    def of_one(gradient: Point) -> PerRow:
        step = solve(gradient)
        own_jumps = jnp.where(problem.exact, objective.jumps.mean(step.log_jumps)[problem.jump], 0.0)
        return along(step) + own_jumps.reshape(len(copies), -1).sum(axis=1)

    return jax.lax.map(of_one, gradients)


@by_row
@partial(program, static=("part",))
def posterior(problem: Problem, copies: PerRow, estimate: ParameterValues, part: str) -> PerRow:
    """Each row's chance of the outcome that a logistic part models, given what was seen of the row.

    By Fisher's identity, the row's slope in the log-odds is that chance less the prior one.
    """
    objective = Objective.of(problem, copies, estimate)
    point = objective.point(estimate)
    odds = objective.predictors(point)[part]
    chance = jax.nn.sigmoid(odds) + objective.row_slopes(point)[0][part]
    return jnp.clip(chance, 0.0, 1.0)


@as_it_is
@program
def loglik_at(problem: Problem, copies: PerRow, estimate: ParameterValues) -> Scalar:
    objective = Objective.of(problem, copies, estimate)
    return objective.loglik(objective.maximum(estimate))
