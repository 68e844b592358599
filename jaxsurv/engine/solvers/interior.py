"""A primal-dual interior-point method, for a baseline with loose jumps: those that may be 0.

A loose jump has no exact value, and so no ``mass * log(jump)`` to keep it positive. The method lends it a
small mass, the barrier, and lowers that towards 0. The information keeps its bordered form, so each step
costs what one of Newton's does. Unlike pooling adjacent violators, it moves coefficients and jumps together.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ..likelihood.recurrences import sum_onwards
from ..likelihood.rows import Derivatives, Loglik
from .bordered import Factors, score_of
from .direction import Direction
from .loop import Progress, moved, repeat
from .solution import Solution, Status, Stopping

PerJump = Float[Array, " jumps"]

# The barrier, in units of a row's weight. At the last one it moves no estimate by more than rounding.
_FIRST_BARRIER, _LAST_BARRIER = 0.3, 1e-13
_FASTEST_FALL, _SLOWEST_FALL = 0.03, 0.8
# A step leaves a loose jump, and its multiplier, at least this share of its value.
_KEPT = 0.005
# A jump below this share of the cumulative value is one that the barrier alone holds above 0.
_VANISHED = 1e-8
_PLATEAU_STEPS = 6


class _Dual(NamedTuple):
    # Each loose jump times the multiplier of its bound. The barrier is what these are steered to.
    slack: PerJump
    barrier: Scalar


@jax.jit
def maximise_within_bounds(
    problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping
) -> Solution:
    """Only the coefficients of the start are used: jumps near 0 would be the worst of starts."""
    objective = Objective.of(problem, copies)
    loose = objective.jumps.active & (objective.jumps.mass == 0)
    unit = objective.rows.weight.sum() / jnp.maximum((objective.rows.weight > 0).sum(), 1)

    def step(state: Progress) -> Progress:
        trial = _moved(state.point, state.direction.step, state.length, loose)
        loglik, derivatives = objective.evaluate(trial)
        lent = state.own.barrier * jnp.where(loose, trial.log_jumps - state.point.log_jumps, 0.0).sum()
        advance = partial(_advance, state, trial, loglik, derivatives, objective, loose, unit, stopping)
        return state.if_gained(loglik.value + lent, objective.mass, advance)

    dual = _Dual(jnp.full(loose.size, unit), _FIRST_BARRIER * unit)
    first = Progress.first(_first_point(objective, start, unit), objective.mass, dual)
    end = repeat(step, first, stopping.max_evaluations)
    length = jnp.where(end.status == Status.CONVERGED, end.length, 0.0)
    point = _moved(end.point, end.direction.step, length, loose)
    solution = end._replace(point=point).solution(objective)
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
    state: Progress,
    point: Point,
    loglik: Loglik,
    derivatives: Derivatives,
    objective: Objective,
    loose: Bool[Array, " jumps"],
    unit: Scalar,
    stopping: Stopping,
) -> Progress:
    """For a loose jump the direction holds the relative change, not that of the logarithm."""
    slack, dual_length = _moved_slack(state, point, loose)
    fall = jnp.clip(1 - jnp.minimum(state.length, dual_length), _FASTEST_FALL, _SLOWEST_FALL)
    mean = jnp.where(loose, slack, 0.0).sum() / jnp.maximum(loose.sum(), 1)
    barrier = jnp.clip(fall * mean, _LAST_BARRIER * unit, state.own.barrier)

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
    at_last, is_settled = mean < 2 * _LAST_BARRIER * unit, direction.move < stopping.tolerance
    there = state._replace(point=point, loglik=loglik, own=_Dual(slack, barrier))
    return there.heading(direction, objective.mass, is_settled, at_last, _PLATEAU_STEPS)


def _moved_slack(state: Progress, point: Point, loose: Bool[Array, " jumps"]) -> tuple[PerJump, Scalar]:
    """The multipliers take a step of their own length."""
    change = jnp.where(
        loose & (state.length > 0),
        state.own.barrier / state.own.slack - 1 - state.direction.step.log_jumps,
        0.0,
    )
    length = _room(change, loose)
    grown = jnp.where(loose, jnp.exp(point.log_jumps - state.point.log_jumps), 1.0)
    return state.own.slack * (1 + length * change) * grown, length


def _room(change: PerJump, loose: Bool[Array, " jumps"]) -> Scalar:
    """The longest fraction of relative changes, up to 1, that keeps the values positive."""
    return 1 / jnp.maximum(1.0, jnp.where(loose, -change, 0.0).max() / (1 - _KEPT))


def _moved(point: Point, step: Point, length: Scalar, loose: Bool[Array, " jumps"]) -> Point:
    jumps = length * step.log_jumps
    step = Point(length * step.coefficients, jnp.where(loose, jnp.log1p(jumps), jumps))
    return moved(point, step, jnp.sign(length))
