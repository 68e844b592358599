"""The EM algorithm, with its M-step in two parts: a Newton step for the coefficients, then the jumps."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..likelihood.completion import Completion
from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ..programs.program import busy_program
from .bordered import CURVATURE_FLOOR
from .loop import Progress, run_and_check
from .solution import Solution, Stopping

_ITERATIONS_PER_CHECK = 20
# Per unit weight of exact values.
_PLATEAU_SLOPE = 1e-14


@partial(busy_program, static=("complete",))
def maximise_by_em(
    problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping, complete: Completion
) -> Solution:
    objective = Objective.of(problem, copies)

    def run(state: Progress, count: Int[Array, ""]) -> Progress:
        point = jax.lax.fori_loop(0, count, lambda _, at: iterate(objective, complete, at), state.point)
        return state._replace(point=point)

    first = Progress.first(objective.point(start), objective.mass)
    return run_and_check(objective, run, first, stopping, _ITERATIONS_PER_CHECK, _PLATEAU_SLOPE)


def iterate(objective: Objective, complete: Completion, point: Point) -> Point:
    completed = complete(objective, point)
    exposure, per_jump = jax.vjp(completed.exposure, objective.jump_sizes(point))

    def expected(coefficients: Float[Array, " terms"], exposure: PerRow) -> Scalar:
        predictors = objective.predictors(point._replace(coefficients=coefficients))
        return objective.rows.weight @ completed.rows(predictors, exposure)

    coefficients = point.coefficients
    information = -jax.hessian(expected)(coefficients, exposure)
    floor = CURVATURE_FLOOR * objective.mass * jnp.eye(coefficients.size)
    step = jnp.linalg.solve(information + floor, jax.grad(expected)(coefficients, exposure))
    # A Newton step that moves no predictor by more than 1 cannot lower a logistic or Poisson likelihood.
    moves = objective.moves(point._replace(coefficients=step))
    coefficients += step / jnp.array([1.0, *(jnp.abs(move).max() for move in moves)]).max()

    (at_risk,) = per_jump(-jax.grad(expected, argnums=1)(coefficients, exposure))
    if not completed.is_lower_bound:
        at_risk = jnp.maximum(at_risk, completed.mass * jnp.exp(-point.log_jumps - 1))
    end = Point(coefficients, jnp.log(jnp.where(objective.jumps.active, completed.mass / at_risk, 1.0)))
    return end if completed.is_lower_bound else _shortened(objective, point, end)


def _shortened(objective: Objective, start: Point, end: Point) -> Point:
    """Stop where the slope changes sign, by a secant. Near the maximum, values differ by rounding only."""
    step = jax.tree.map(jnp.subtract, end, start)
    before, after = (jax.jvp(objective.loglik, (point,), (step,))[1] for point in (start, end))
    length = jnp.where((before > 0) & (after < 0), before / (before - after), 1.0)
    return jax.tree.map(lambda here, by: here + length * by, start, step)
