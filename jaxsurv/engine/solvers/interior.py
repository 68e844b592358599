"""A primal-dual interior-point method, for a baseline with loose jumps: those that may be 0.

A loose jump has no exact value, and so no ``mass * log(jump)`` to keep it positive. The method lends it a
small mass, the barrier, and lowers that towards 0. The information keeps its bordered form, so each step
costs what one of Newton's does. Unlike pooling adjacent violators, it moves coefficients and jumps together.

Under a law that levels off, the latest intervals may be best left without mass. The jump before them then
runs to infinity, and `tails.py` tells when to make it infinite.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar, Turnbull
from ..likelihood.recurrences import sum_onwards, sum_up_to
from ..likelihood.rows import Derivatives, Loglik
from ..programs.program import busy_program
from .bordered import Factors, score_of
from .conjugate import dot
from .coupled import Coupled
from .direction import Direction
from .loop import Progress, moved, repeat
from .solution import Solution, Status, Stopping, solving_in_room
from .tails import slots_to_end

PerJump = Float[Array, " jumps"]

# The barrier, in units of a row's weight. At the last one it moves no estimate by more than rounding.
_FIRST_BARRIER, _LAST_BARRIER = 0.3, 1e-13
_FASTEST_FALL, _USUAL_FALL, _SLOWEST_FALL = 0.02, 0.15, 0.8
# A step leaves a loose jump, and its multiplier, at least these shares of their values.
_KEPT, _KEPT_DUAL = 0.005, 0.15
# A jump below this share of the cumulative value is one that the barrier alone holds above 0.
_VANISHED = 1e-8
_PLATEAU_STEPS, _LEAST_EVENTS = 6, 0.1
# No jump of 0 may have a slope above this, per unit weight.
_OPTIMAL = 1e-7
# Below this the barrier no longer holds a tail that the rows would end.
_LOW_BARRIER = 1e-6
# The squared error of a step by conjugate gradients, over the barrier and over the step's own square.
_WITHIN_BARRIER, _ROUGH, _FINE = 0.1, 1e-2, 1e-12


class _Dual(NamedTuple):
    # Each loose jump times the multiplier of its bound. The barrier is what these are steered to.
    slack: PerJump
    barrier: Scalar
    # The slots from an early infinite jump onwards.
    past: Bool[Array, " jumps"]
    # The step that all log-jumps share, as when they make up for the predictors. It is taken as a factor.
    shared: Scalar


@solving_in_room
@busy_program
def maximise_within_bounds(
    problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping
) -> Solution:
    """Only the coefficients of the start are used: jumps near 0 would be the worst of starts."""
    whole, law = Objective.of(problem, copies), problem.loose_jumps
    assert law is not None
    unit = jnp.maximum(whole.rows.weight, 0.0).sum() / jnp.maximum((whole.rows.weight > 0).sum(), 1)

    def as_ended(state: Progress) -> Objective:
        return whole.ended(state.own.past) if law.levels_off else whole

    def step(state: Progress) -> Progress:
        objective = as_ended(state)
        trial = _moved(state, _loose(objective))
        loglik, derivatives = objective.evaluate(trial)
        lent = state.own.barrier * (_barrier(objective, trial) - _barrier(objective, state.point)).sum()

        def advance() -> Progress:
            there = _advance(state, trial, loglik, derivatives, objective, unit, stopping)
            return _with_tail_ended(there, objective, unit) if law.levels_off else there

        return state.if_gained(loglik.value + lent, objective.mass, advance)

    slack, none = jnp.full(problem.opens.size, unit), jnp.zeros_like(problem.opens)
    dual = _Dual(slack, _FIRST_BARRIER * unit, none, jnp.array(0.0))
    first = Progress.first(_first_point(whole, start, unit, law), whole.mass, dual)
    end = repeat(step, first, stopping.max_evaluations)
    objective, length = as_ended(end), jnp.where(end.status == Status.CONVERGED, end.length, 0.0)
    point = _moved(end._replace(length=length), _loose(objective))
    solution = end._replace(point=point).solution(objective)
    # The estimate keeps the vanished jumps, which the bordered solve then takes as rigid.
    vanished = _loose(objective) & (solution.jumps < _VANISHED * _scale(objective, point))
    log_rates = jnp.where(end.own.past & objective.infinite, jnp.inf, solution.estimate.log_rates)
    return solution._replace(
        estimate=solution.estimate._replace(log_rates=log_rates),
        jumps=jnp.where(vanished, 0.0, solution.jumps),
    )


def _loose(objective: Objective) -> Bool[Array, " jumps"]:
    return objective.jumps.active & (objective.jumps.mass == 0)


def _scale(objective: Objective, point: Point) -> PerJump:
    """The cumulative value, and a little more, so that a stratum's first jump can vanish too."""
    sizes, cumulative, opens = objective.steps(point)
    return cumulative + sum_onwards(jnp.minimum(sizes, 1.0), opens) / (1 + objective.jumps.active.sum())


def _barrier(objective: Objective, point: Point) -> PerJump:
    """The log of each loose jump's mass under a log-logistic law. That of the jump alone has no maximum."""
    log_mass = point.log_jumps - 2 * jnp.log1p(objective.steps(point).cumulative)
    return jnp.where(_loose(objective), log_mass, 0.0)


def _first_point(objective: Objective, start: ParameterValues, unit: Scalar, law: Turnbull) -> Point:
    """Nelson and Aalen's baseline, with each row's event spread evenly over the jumps in its set."""
    point, jumps, rows = objective.point(start), objective.jumps, objective.rows
    assert rows.reading is not None
    left, last, opens = rows.observation.left, rows.last_read, jumps.opens
    first = jnp.where(rows.observation.exact, last - 1, rows.reading)
    may_jump = jumps.active | objective.infinite

    def onwards(places: Array, values: PerRow) -> PerJump:
        return sum_onwards(jnp.zeros(opens.size).at[places].add(values), opens)

    so_far = sum_up_to(1.0 * may_jump, opens)
    held = so_far[last] - jnp.where(left, 0.0, so_far[first])
    share = jnp.where((held > 0) & ~(left & law.has_atom), rows.weight / jnp.maximum(held, 1), 0.0)
    events = may_jump * jnp.maximum(
        onwards(last, share) - onwards(first, share * ~left), _LEAST_EVENTS * unit
    )
    outlasting = 0.0 if law.levels_off else jnp.maximum(onwards(last, rows.weight * (held == 0)), 0.0)
    at_risk = sum_onwards(events, opens) + outlasting
    return point._replace(log_jumps=jnp.log(jnp.where(jumps.active, events / at_risk, 1.0)))


def _advance(
    state: Progress,
    point: Point,
    loglik: Loglik,
    derivatives: Derivatives,
    objective: Objective,
    unit: Scalar,
    stopping: Stopping,
) -> Progress:
    """For a loose jump the direction holds its relative change beyond the shared step."""
    loose, (sizes, cumulative, opens) = _loose(objective), objective.steps(point)
    slack, was_cut = _moved_slack(state, loose)
    fall = jnp.clip(1 - state.length, jnp.where(was_cut, _USUAL_FALL, _FASTEST_FALL), _SLOWEST_FALL)
    mean = jnp.where(loose, slack, 0.0).sum() / jnp.maximum(loose.sum(), 1)
    barrier = jnp.clip(fall * mean, _LAST_BARRIER * unit, state.own.barrier)

    score = score_of(derivatives, objective, point)
    lent = barrier * (loose - 2 * sizes * sum_onwards(loose / (1 + cumulative), opens))
    target = score._replace(log_jumps=score.log_jumps + lent)
    sprung = replace(
        objective, jumps=replace(objective.jumps, mass=jnp.where(loose, slack, objective.jumps.mass))
    )
    where = derivatives, score._replace(log_jumps=jnp.where(loose, 0.0, score.log_jumps)), sprung, point
    if derivatives.span_information is None:
        factors = Factors.of(*where)
        step, slope = factors.solve(target)
        curvatures, damped = factors.curvatures, factors.elimination.damping > 0
    else:
        coupled, enough = Coupled.spanned(*where), _WITHIN_BARRIER * barrier
        end = coupled.system.iterate(target, lambda size: jnp.clip(enough, _FINE * size, _ROUGH * size))
        factors, step, slope = coupled.factors, end.solution, dot(end.solution, target)
        curvatures, damped = jnp.abs(factors.curvatures), ~end.concave | (end.size < 0)

    # A loose jump has settled once it no longer moves the cumulative value.
    scale = _scale(objective, point)
    felt = step._replace(log_jumps=step.log_jumps * jnp.where(loose, sizes / scale, 1.0))
    direction = Direction.of(objective, point, felt, slope, factors.information, curvatures, damped)
    # By their masses, so that neither the tail nor a jump before most rows have entered decides it.
    masses = sizes / (1 + cumulative) ** 2
    shared = masses @ step.log_jumps / jnp.maximum(masses.sum(), 1e-300)
    step = step._replace(log_jumps=step.log_jumps - shared * loose)
    direction = direction._replace(
        step=step, longest=jnp.minimum(direction.longest, _room(step.log_jumps, loose))
    )
    # The condition of Karush, Kuhn and Tucker that a short step does not show: no jump of 0 would gain.
    is_optimal = jnp.where(loose, score.log_jumps * scale / sizes, 0.0).max() < _OPTIMAL * objective.mass
    # Where the curve has all but reached 0, a jump can drift for ever and move nothing else.
    move = jnp.where(state.plateau_steps < _PLATEAU_STEPS - 1, direction.move, direction.linear_move)
    at_last, is_settled = mean < 2 * _LAST_BARRIER * unit, is_optimal & (move < stopping.tolerance)
    there = state._replace(point=point, loglik=loglik, own=_Dual(slack, barrier, state.own.past, shared))
    return there.heading(direction, objective.mass, is_settled, at_last, _PLATEAU_STEPS)


def _with_tail_ended(state: Progress, objective: Objective, unit: Scalar) -> Progress:
    found = jax.lax.cond(
        state.own.barrier < _LOW_BARRIER * unit,
        lambda: slots_to_end(objective, state.point, unit),
        lambda: jnp.zeros_like(state.own.past),
    )
    # It is another objective, so the next evaluation is at the same point.
    again = state._replace(
        loglik=state.loglik._replace(value=jnp.array(-jnp.inf)),
        length=jnp.array(0.0),
        status=jnp.array(Status.RUNNING, jnp.int32),
        own=state.own._replace(past=state.own.past | found),
    )
    return jax.tree.map(partial(jnp.where, found.any()), again, state)


def _moved_slack(state: Progress, loose: Bool[Array, " jumps"]) -> tuple[PerJump, Array]:
    """Each multiplier takes its whole step unless that is too steep a fall, and whether any was."""
    moves = loose & (state.length > 0)
    step = jnp.where(moves, state.direction.step.log_jumps, 0.0)
    factor = jnp.where(moves, state.own.barrier / state.own.slack - step, 1.0)
    slack = state.own.slack * jnp.maximum(factor, _KEPT_DUAL) * (1 + state.length * step)
    return slack, (factor < _KEPT_DUAL).any()


def _room(change: PerJump, loose: Bool[Array, " jumps"]) -> Scalar:
    """The longest fraction of relative changes, up to 1, that keeps the values positive."""
    return 1 / jnp.maximum(1.0, jnp.where(loose, -change, 0.0).max() / (1 - _KEPT))


def _moved(state: Progress, loose: Bool[Array, " jumps"]) -> Point:
    length, (coefficients, log_jumps) = state.length, state.direction.step
    of_loose = length * state.own.shared + jnp.log1p(length * log_jumps)
    step = Point(length * coefficients, jnp.where(loose, of_loose, length * log_jumps))
    return moved(state.point, step, jnp.sign(length))
