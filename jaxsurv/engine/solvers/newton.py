"""Newton's method with a backtracking line search.

Each turn of the loop evaluates one trial point, then either takes a new direction from it or halves the
step. The line search so has no loop of its own, and the row likelihood is compiled once.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, Problem, Scalar
from ..likelihood.rows import Loglik
from .direction import Direction, newton_direction
from .solution import Solution, Status, Stopping, first_status, judge

_SUFFICIENT_GAIN = 1e-4
# A change of the log-likelihood by less than this fraction of its magnitude may be rounding.
_ROUNDING = 1e-13
# A slope below this, per unit weight of exact values, is a plateau.
_PLATEAU_SLOPE = 1e-11
PLATEAU_STEPS = 2
SHORTEST_STEP = 1e-9
# Past a step of this size the curve goes on straight.
_MOST_BENT = 0.5
# On their way to infinity, predictors move by at least twice this in a step.
_SETTLING = 0.25
# Log-jumps lead when they move so many times as far as the predictors.
_LEADING = 1.5


class End(NamedTuple):
    """Where a climb has stopped, and the last direction that it took."""

    point: Point
    value: Scalar
    direction: Direction
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


class _State(NamedTuple):
    point: Point
    loglik: Loglik
    direction: Direction
    # The fraction of the direction to try next.
    length: Scalar
    plateau_steps: Int[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


@jax.jit
def maximise(
    problem: Problem, copies: Float[Array, " rows"], start: ParameterValues, stopping: Stopping
) -> Solution:
    """Maximise the log-likelihood of the sample that holds each row ``copies`` times."""
    objective = Objective.of(problem, copies)
    return _from(objective, objective.point(start), stopping)


@jax.jit
def resume(
    problem: Problem, copies: Float[Array, " rows"], end: ParameterValues, stopping: Stopping
) -> Solution:
    """From the very point at which `maximise` stopped. Only Efron's jumps make that differ from a start."""
    objective = Objective.of(problem, copies)
    return _from(objective, objective.maximum(end), stopping)


def _from(objective: Objective, start: Point, stopping: Stopping) -> Solution:
    direction_at = partial(newton_direction, objective)
    follow = _bent if objective.reader is None else _straight
    end = climb(objective.evaluate, direction_at, start, objective.mass, stopping, follow)
    return Solution.at(objective, *end)


def moved(point: Point, step: Point, length: Scalar) -> Point:
    # A step of length 0 may be NaN.
    return jax.tree.map(lambda here, by: here + jnp.where(length > 0, length * by, 0.0), point, step)


def _straight(point: Point, direction: Direction, length: Scalar) -> Point:
    return moved(point, direction.step, length)


def _bent(point: Point, direction: Direction, length: Scalar) -> Point:
    """Follow a curve that sets out along the direction, and bends where a log-jump is known to need it.

    While the log-jumps only make up for the predictors, as on their way to infinity, straight is right. When
    they lead, a step is a relative change of the jump, so a large rise is taken by its logarithm. Once the
    predictors settle, a jump given ``s`` is best at ``-log(1 - s)`` if it rises, and else at ``log(1 + s)``.
    """
    step = length * direction.step.log_jumps
    size = jnp.minimum(jnp.abs(step), _MOST_BENT)
    excess = jnp.where(direction.move > _LEADING * direction.linear_move, jnp.maximum(step - 1, 0.0), 0.0)
    is_near = (direction.move < 1) & (direction.linear_move < _SETTLING)
    logarithm = jnp.log1p(jnp.where(is_near, -size, excess))
    bend = jnp.where(is_near, -jnp.sign(step) * (logarithm + size), logarithm - excess)
    return moved(point, Point(length * direction.step.coefficients, step + bend), jnp.sign(length))


def climb(
    evaluate: Callable[[Point], tuple[Loglik, Any]],
    direction_at: Callable[[Point, Any], Direction],
    start: Point,
    mass: Scalar,
    stopping: Stopping,
    follow: Callable[[Point, Direction, Scalar], Point] = _straight,
) -> End:
    """Maximise any criterion of the scale of ``mass``. ``direction_at`` gets ``evaluate``'s other result."""

    def turn(state: _State) -> _State:
        trial = follow(state.point, state.direction, state.length)
        loglik, derivatives = evaluate(trial)
        state = jax.lax.cond(
            has_gained(state.loglik, loglik.value, state.length * state.direction.slope, mass),
            lambda: _advance(
                state, trial, loglik, direction_at(trial, derivatives), mass, stopping.tolerance
            ),
            lambda: _backtrack(state),
        )
        evaluations = state.evaluations + 1
        exhausted = (state.status == Status.RUNNING) & (evaluations >= stopping.max_evaluations)
        status = first_status((exhausted, Status.STEP_LIMIT), otherwise=state.status)
        return state._replace(status=status, evaluations=evaluations)

    first = _initial_state(start, mass)
    end = jax.lax.while_loop(lambda state: state.status == Status.RUNNING, turn, first)
    # The last step is still taken, which leaves an error near the square of the tolerance.
    point = follow(end.point, end.direction, jnp.where(end.status == Status.CONVERGED, 1.0, 0.0))
    return End(point, end.loglik.value, end.direction, end.status, end.evaluations)


def has_gained(before: Loglik, after: Scalar, promised: Scalar, mass: Scalar) -> Bool[Array, ""]:
    slack = _ROUNDING * (before.magnitude + mass)
    return jnp.isfinite(after) & (after >= before.value + _SUFFICIENT_GAIN * promised - slack)


def is_on_plateau(direction: Direction, last: Direction, mass: Scalar) -> Bool[Array, ""]:
    """On the way to a maximum the steps shrink fast. On the way to infinity only their gains do."""
    return (direction.slope < _PLATEAU_SLOPE * mass) & (direction.move > last.move / 2)


def _initial_state(point: Point, mass: Scalar) -> _State:
    zero, count = jnp.array(0.0), jnp.array(0, jnp.int32)
    return _State(
        point=point,
        loglik=Loglik(jnp.array(-jnp.inf), zero),
        direction=Direction.before_any(point),
        length=zero,
        plateau_steps=count,
        status=first_status((mass == 0, Status.NO_EXACT_VALUE)),
        evaluations=count,
    )


def _advance(
    state: _State, point: Point, loglik: Loglik, direction: Direction, mass: Scalar, tolerance: float
) -> _State:
    plateau_steps = jnp.where(is_on_plateau(direction, state.direction, mass), state.plateau_steps + 1, 0)
    return _State(
        point=point,
        loglik=loglik,
        direction=direction,
        length=direction.longest,
        plateau_steps=plateau_steps,
        status=judge(direction, mass, direction.move < tolerance, plateau_steps >= PLATEAU_STEPS),
        evaluations=state.evaluations,
    )


def _backtrack(state: _State) -> _State:
    status = first_status(
        (state.evaluations == 0, Status.NOT_FINITE),
        (state.length * state.direction.move < SHORTEST_STEP, Status.STALLED),
    )
    return state._replace(length=state.length / 2, status=status)
