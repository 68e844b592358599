"""The EM algorithm, with its M-step in two parts: a Newton step for the coefficients, then the jumps.

EM's own steps can be tiny far from the maximum, so they do not decide when to stop. Newton's direction,
which is never followed here, measures the distance that is left.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..likelihood.completion import Completion
from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from .bordered import CURVATURE_FLOOR
from .direction import Direction, newton_direction
from .solution import Solution, Status, Stopping, first_status, judge

_ITERATIONS_PER_CHECK = 20
# With a slope this small per unit weight of exact values, a move this long is a flight to infinity.
_PLATEAU_SLOPE, _PLATEAU_MOVE = 1e-14, 0.01


class _State(NamedTuple):
    point: Point
    loglik: Scalar
    direction: Direction
    status: Int[Array, ""]
    iterations: Int[Array, ""]


@partial(jax.jit, static_argnames="complete")
def maximise_by_em(
    problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping, complete: Completion
) -> Solution:
    objective = Objective.of(problem, copies)

    def run_and_check(state: _State) -> _State:
        point = jax.lax.fori_loop(
            0, _ITERATIONS_PER_CHECK, lambda _, point: iterate(objective, complete, point), state.point
        )
        loglik, derivatives = objective.evaluate(point)
        direction = newton_direction(objective, point, derivatives)
        on_plateau = (direction.slope < _PLATEAU_SLOPE * objective.mass) & (direction.move > _PLATEAU_MOVE)
        status = judge(direction, objective.mass, direction.move < stopping.tolerance, on_plateau)
        iterations = state.iterations + _ITERATIONS_PER_CHECK
        exhausted = (status == Status.RUNNING) & (iterations >= stopping.max_evaluations)
        status = first_status((exhausted, Status.STEP_LIMIT), otherwise=status)
        return _State(point, loglik.value, direction, status, iterations)

    point, count = objective.point(start), jnp.array(0, jnp.int32)
    first = _State(point, jnp.array(-jnp.inf), Direction.before_any(point), first_status(), count)
    end = jax.lax.while_loop(lambda state: state.status == Status.RUNNING, run_and_check, first)
    return Solution.at(objective, end.point, end.loglik, end.direction, end.status, end.iterations)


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
    moves = objective.predictors(point._replace(coefficients=step)).values()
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
