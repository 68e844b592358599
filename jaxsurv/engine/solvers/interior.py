"""A primal-dual interior-point method, for a baseline with loose jumps: those that may be 0.

A loose jump has no exact value, and so no ``mass * log(jump)`` to keep it positive. The method lends it a
small mass, the barrier, and lowers that towards 0. The information keeps its bordered form, so each step
costs what one of Newton's does. Unlike pooling adjacent violators, it moves coefficients and jumps together.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ..likelihood.recurrences import sum_onwards
from ..likelihood.rows import Derivatives, Loglik
from .bordered import Factors, score_of
from .direction import Direction
from .newton import SHORTEST_STEP, has_gained, is_on_plateau
from .solution import Solution, Status, Stopping, first_status, judge

PerJump = Float[Array, " jumps"]

# The barrier, in units of a row's weight. At the last one it moves no estimate by more than rounding.
_FIRST_BARRIER, _LAST_BARRIER = 0.3, 1e-13
_FASTEST_FALL, _SLOWEST_FALL = 0.03, 0.8
# A step leaves a loose jump, and its multiplier, at least this share of its value.
_KEPT = 0.005
# A jump below this share of the cumulative value is one that the barrier alone holds above 0.
_VANISHED = 1e-8
_PLATEAU_STEPS = 6


class _State(NamedTuple):
    point: Point
    # Each loose jump times the multiplier of its bound. The barrier is what these are steered to.
    slack: PerJump
    barrier: Scalar
    loglik: Loglik
    # For a loose jump it holds the relative change, not that of the logarithm.
    direction: Direction
    length: Scalar
    plateau_steps: Int[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]


@jax.jit
def maximise_within_bounds(
    problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping
) -> Solution:
    """Only the coefficients of the start are used: jumps near 0 would be the worst of starts."""
    objective = Objective.of(problem, copies)
    loose = objective.jumps.active & (objective.jumps.mass == 0)
    unit = objective.rows.weight.sum() / jnp.maximum((objective.rows.weight > 0).sum(), 1)

    def turn(state: _State) -> _State:
        trial = _moved(state.point, state.direction.step, state.length, loose)
        loglik, derivatives = objective.evaluate(trial)
        lent = state.barrier * jnp.where(loose, trial.log_jumps - state.point.log_jumps, 0.0).sum()
        promised = state.length * state.direction.slope
        shorter = first_status(
            (state.evaluations == 0, Status.NOT_FINITE),
            (state.length * state.direction.move < SHORTEST_STEP, Status.STALLED),
        )
        state = jax.lax.cond(
            has_gained(state.loglik, loglik.value + lent, promised, objective.mass),
            lambda: _advance(state, trial, loglik, derivatives, objective, loose, unit, stopping.tolerance),
            lambda: state._replace(length=state.length / 2, status=shorter),
        )
        exhausted = (state.status == Status.RUNNING) & (state.evaluations + 1 >= stopping.max_evaluations)
        status = first_status((exhausted, Status.STEP_LIMIT), otherwise=state.status)
        return state._replace(status=status, evaluations=state.evaluations + 1)

    point, zero, count = _first_point(objective, start, unit), jnp.array(0.0), jnp.array(0, jnp.int32)
    first = _State(
        point=point,
        slack=jnp.full(loose.size, unit),
        barrier=_FIRST_BARRIER * unit,
        loglik=Loglik(jnp.array(-jnp.inf), zero),
        direction=Direction.before_any(point),
        length=zero,
        plateau_steps=count,
        status=first_status((objective.mass == 0, Status.NO_EXACT_VALUE)),
        evaluations=count,
    )
    end = jax.lax.while_loop(lambda state: state.status == Status.RUNNING, turn, first)
    point = _moved(
        end.point, end.direction.step, jnp.where(end.status == Status.CONVERGED, end.length, 0.0), loose
    )
    solution = Solution.at(objective, point, end.loglik.value, end.direction, end.status, end.evaluations)
    # The estimate keeps the vanished jumps, which the bordered solve then takes as rigid.
    vanished = loose & (solution.jumps < _VANISHED * objective.steps(point).cumulative)
    return solution._replace(jumps=jnp.where(vanished, 0.0, solution.jumps))


def _first_point(objective: Objective, start: ParameterValues, unit: Scalar) -> Point:
    """Breslow's baseline, as if each loose jump had one event."""
    point, jumps, rows = objective.point(start), objective.jumps, objective.rows
    risk = rows.weight * jnp.exp(sum(objective.predictors(point).values()))
    at_risk = sum_onwards(jnp.zeros(jumps.mass.size).at[rows.reading].add(risk), jumps.opens)
    sizes = jnp.where(jumps.mass > 0, jumps.mass, unit) / at_risk
    return point._replace(log_jumps=jnp.log(jnp.where(jumps.active, sizes, 1.0)))


def _advance(
    state: _State,
    point: Point,
    loglik: Loglik,
    derivatives: Derivatives,
    objective: Objective,
    loose: Bool[Array, " jumps"],
    unit: Scalar,
    tolerance: float,
) -> _State:
    slack, dual_length = _moved_slack(state, point, loose)
    fall = jnp.clip(1 - jnp.minimum(state.length, dual_length), _FASTEST_FALL, _SLOWEST_FALL)
    mean = jnp.where(loose, slack, 0.0).sum() / jnp.maximum(loose.sum(), 1)
    barrier = jnp.clip(fall * mean, _LAST_BARRIER * unit, state.barrier)

    score = score_of(derivatives, objective, point)
    sprung = replace(
        objective, jumps=replace(objective.jumps, mass=jnp.where(loose, slack, objective.jumps.mass))
    )
    factors = Factors.of(
        derivatives, score._replace(log_jumps=jnp.where(loose, 0.0, score.log_jumps)), sprung, point
    )
    step, slope = factors.solve(score._replace(log_jumps=score.log_jumps + barrier * loose))

    # A loose jump has settled once it no longer moves the cumulative value.
    steps = objective.steps(point)
    felt = step._replace(log_jumps=step.log_jumps * jnp.where(loose, steps.sizes / steps.cumulative, 1.0))
    direction = Direction.of(
        objective,
        point,
        felt,
        slope,
        factors.information,
        factors.curvatures,
        factors.elimination.damping > 0,
    )
    direction = direction._replace(
        step=step, longest=jnp.minimum(direction.longest, _room(step.log_jumps, loose))
    )
    at_last = mean < 2 * _LAST_BARRIER * unit
    on_plateau = at_last & is_on_plateau(direction, state.direction, objective.mass)
    plateau_steps = jnp.where(on_plateau, state.plateau_steps + 1, 0)
    status = judge(
        direction, objective.mass, at_last & (direction.move < tolerance), plateau_steps >= _PLATEAU_STEPS
    )
    return _State(
        point, slack, barrier, loglik, direction, direction.longest, plateau_steps, status, state.evaluations
    )


def _moved_slack(state: _State, point: Point, loose: Bool[Array, " jumps"]) -> tuple[PerJump, Scalar]:
    """The multipliers take a step of their own length."""
    change = jnp.where(
        loose & (state.length > 0), state.barrier / state.slack - 1 - state.direction.step.log_jumps, 0.0
    )
    length = _room(change, loose)
    grown = jnp.where(loose, jnp.exp(point.log_jumps - state.point.log_jumps), 1.0)
    return state.slack * (1 + length * change) * grown, length


def _room(change: PerJump, loose: Bool[Array, " jumps"]) -> Scalar:
    """The longest fraction of relative changes, up to 1, that keeps the values positive."""
    return 1 / jnp.maximum(1.0, jnp.where(loose, -change, 0.0).max() / (1 - _KEPT))


def _moved(point: Point, step: Point, length: Scalar, loose: Bool[Array, " jumps"]) -> Point:
    # A step of length 0 may be NaN.
    coefficients, jumps = (jnp.where(length > 0, length * by, 0.0) for by in step)
    return Point(
        point.coefficients + coefficients, point.log_jumps + jnp.where(loose, jnp.log1p(jumps), jumps)
    )
