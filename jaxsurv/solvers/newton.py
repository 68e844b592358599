"""Newton's method with a backtracking line search.

Each turn of the loop evaluates one trial point, then either takes a new direction from it or halves the
step. The line search so has no loop of its own, and the row likelihood is compiled once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import Estimate, Problem, Scalar
from ..likelihood.rows import Derivatives, Loglik
from .bordered import Direction, newton_direction
from .solution import FLAT_CURVATURE, Solution, Status

_SUFFICIENT_GAIN = 1e-4
# A change of the log-likelihood by less than this fraction of its magnitude may be rounding.
_ROUNDING = 1e-13
# A slope below this, per unit weight of exact values, is a plateau.
_PLATEAU_SLOPE = 1e-11
_PLATEAU_STEPS = 2
_SHORTEST_STEP = 1e-9
# A step moves no predictor or log-jump by more than this plus its own magnitude.
_LONGEST_MOVE = 4.0


class Stopping(NamedTuple):
    # The fit has converged once a step moves no linear predictor and no log-jump by more than this.
    # That step is still taken, which leaves an error near its square.
    tolerance: float = 1e-7
    max_evaluations: int = 200


class _State(NamedTuple):
    point: Point
    loglik: Loglik
    direction: Direction
    # The direction's largest move, and the fraction of the direction to try next.
    move: Scalar
    length: Scalar
    plateau_steps: Int[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


@jax.jit
def maximise(
    problem: Problem, copies: Float[Array, " rows"], start: Estimate, stopping: Stopping
) -> Solution:
    """Maximise the log-likelihood of the sample that holds each row ``copies`` times."""
    objective = Objective.of(problem, copies)
    mass = objective.jumps.mass.sum()

    def turn(state: _State) -> _State:
        trial = _moved(state.point, state.direction.step, state.length)
        loglik, derivatives = objective.evaluate(trial)
        required = _SUFFICIENT_GAIN * state.length * state.direction.slope
        slack = _ROUNDING * (state.loglik.magnitude + mass)
        improved = jnp.isfinite(loglik.value) & (loglik.value >= state.loglik.value + required - slack)
        state = jax.lax.cond(
            improved,
            lambda: _advance(state, trial, loglik, derivatives, objective, stopping.tolerance),
            lambda: _backtrack(state),
        )
        evaluations = state.evaluations + 1
        exhausted = (state.status == Status.RUNNING) & (evaluations >= stopping.max_evaluations)
        status = _first_status((exhausted, Status.STEP_LIMIT), otherwise=state.status)
        return state._replace(status=status, evaluations=evaluations)

    end = jax.lax.while_loop(
        lambda state: state.status == Status.RUNNING, turn, _initial_state(objective.point(start), mass)
    )
    point = _moved(end.point, end.direction.step, jnp.where(end.status == Status.CONVERGED, 1.0, 0.0))
    return Solution(
        estimate=objective.estimate(point),
        jumps=objective.slot_jumps(point),
        loglik=end.loglik.value,
        information=end.direction.information,
        last_step=end.direction.step.coefficients,
        mass=mass,
        status=end.status,
        evaluations=end.evaluations,
    )


def _initial_state(point: Point, mass: Scalar) -> _State:
    terms, zero, count = point.coefficients.size, jnp.array(0.0), jnp.array(0, jnp.int32)
    standstill = jax.tree.map(jnp.zeros_like, point)
    return _State(
        point=point,
        loglik=Loglik(jnp.array(-jnp.inf), zero),
        direction=Direction(standstill, zero, jnp.zeros((terms, terms)), zero, jnp.array(False)),
        move=jnp.array(jnp.inf),
        length=zero,
        plateau_steps=count,
        status=_first_status((mass == 0, Status.NO_EXACT_VALUE)),
        evaluations=count,
    )


def _advance(
    state: _State,
    point: Point,
    loglik: Loglik,
    derivatives: Derivatives,
    objective: Objective,
    tolerance: float,
) -> _State:
    direction = newton_direction(derivatives, objective.jumps, objective.jump_sizes(point))
    move, overreach = _measure(objective, point, direction.step)
    mass = objective.jumps.mass.sum()

    # On the way to a maximum the steps shrink fast. On the way to infinity only their gains do.
    on_plateau = (direction.slope < _PLATEAU_SLOPE * mass) & (move > state.move / 2)
    plateau_steps = jnp.where(on_plateau, state.plateau_steps + 1, 0)
    settled = move < tolerance
    convex = direction.damped | (direction.least_curvature < -FLAT_CURVATURE * mass)
    flat = direction.least_curvature < FLAT_CURVATURE * mass
    return _State(
        point=point,
        loglik=loglik,
        direction=direction,
        move=move,
        length=1 / jnp.maximum(1.0, overreach),
        plateau_steps=plateau_steps,
        status=_first_status(
            (~jnp.isfinite(move + direction.slope), Status.NOT_FINITE),
            (settled & convex, Status.SADDLE_POINT),
            (settled & ~flat, Status.CONVERGED),
            (settled | (plateau_steps >= _PLATEAU_STEPS), Status.DIVERGED),
        ),
        evaluations=state.evaluations,
    )


def _measure(objective: Objective, point: Point, step: Point) -> tuple[Scalar, Scalar]:
    """The step's largest move of a predictor or log-jump, and its largest ratio to the move allowed."""
    places = [*objective.predictors(point), point.log_jumps]
    moves = [jnp.abs(move) for move in (*objective.predictors(step), step.log_jumps)]
    ratios = [move / (_LONGEST_MOVE + jnp.abs(place)) for move, place in zip(moves, places, strict=True)]
    return jnp.array([move.max() for move in moves]).max(), jnp.array([each.max() for each in ratios]).max()


def _backtrack(state: _State) -> _State:
    status = _first_status(
        (state.evaluations == 0, Status.NOT_FINITE),
        (state.length * state.move < _SHORTEST_STEP, Status.STALLED),
    )
    return state._replace(length=state.length / 2, status=status)


def _moved(point: Point, step: Point, length: Scalar) -> Point:
    # A step of length 0 may be NaN.
    return jax.tree.map(lambda here, by: here + jnp.where(length > 0, length * by, 0.0), point, step)


def _first_status(*cases: tuple[Array, Status], otherwise: Array | Status = Status.RUNNING) -> Int[Array, ""]:
    status = jnp.asarray(otherwise, jnp.int32)
    for holds, outcome in reversed(cases):
        status = jnp.where(holds, outcome.value, status)
    return status
