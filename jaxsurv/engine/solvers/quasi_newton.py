"""Find a replicate's maximum from the fit's, with first derivatives alone.

The fit's information is factored once. With each jump's own curvature exchanged for the replicate's, it
resembles that of every resample, and limited-memory BFGS learns the rest. Whatever does not plainly settle is
left to Newton's method, which alone says why a replicate has no estimate.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..likelihood.batch import Batch, PerJump
from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem
from .anchor import Anchor
from .conjugate import plus
from .solution import Solution, Status, first_status

_REMEMBERED, _MOST_STEPS = 2, 64
# Of a coefficient or a log-jump: in one step, and in all. Further out a score can vanish by underflow.
_LONGEST_STEP, _FURTHEST = 1.0, 3.0
# A late jump rests on few rows, and needs fewer digits than a coefficient.
_JUMPS_COUNT = 0.05
# One that takes longer than this is far from the anchor's curvature, and more is left after its last step.
_USUAL_STEPS = 11
# A step that is shorter than this share of the one before may be so by chance.
_FASTEST_FALL = 0.05
# Along a flat direction the score is 0 anywhere. Where one may arise, a maximum counts only if the steps come
# back to it: how far the coefficients are pushed, and how near they must come.
_PUSH, _BACK = 1e-3, 1e-7

PerReplicate = Float[Array, " replicates"]
Flags = Bool[Array, " replicates"]


def maximise_near(whole: Problem, copies: PerRow, anchor: Anchor) -> Solution:
    """For use under `jax.vmap`. It has converged or is still running, and has no log-likelihood."""
    objective = Objective.of(whole.taking(slice(anchor.rows), anchor.slots), copies[: anchor.rows])
    jumps, start = objective.jumps, objective.point(anchor.estimate)
    rates = jumps.spread(jnp.exp(anchor.estimate.log_rates))
    sizes = jnp.where(jumps.active, rates * jnp.where(jumps.mass > 0, jumps.mass, 1.0), 0.0)
    hopeless = (objective.mass == 0) | (jumps.active & ~jumps.spread(anchor.active)).any()
    found, has_settled, steps = _settle(objective, anchor, _Place(start.coefficients, sizes), hopeless)

    def padded(per_jump: Array) -> Array:
        return jnp.pad(
            per_jump.reshape(-1, anchor.slots), ((0, 0), (0, whole.opens.size - anchor.slots))
        ).ravel()

    is_near = (jnp.abs(found.coefficients - start.coefficients) < _FURTHEST).all()
    is_near &= (found.sizes <= np.exp(_FURTHEST) * sizes).all()
    by_slot, mass = jumps.merge(found.sizes), jumps.merge(jumps.mass)
    log_rates = jnp.log(jnp.where(by_slot > 0, by_slot, 1.0) / jnp.where(mass > 0, mass, 1.0))
    return Solution(
        estimate=ParameterValues(objective.by_part(found.coefficients), padded(log_rates)),
        jumps=padded(jnp.where(objective.infinite, jnp.inf, by_slot)),
        loglik=jnp.array(jnp.nan),
        information=jnp.full((1, 1), jnp.nan),
        last_step=jnp.zeros_like(found.coefficients),
        mass=objective.mass,
        status=first_status((has_settled & is_near, Status.CONVERGED)),
        evaluations=steps,
    )


class _Place(NamedTuple):
    coefficients: Float[Array, "terms *replicates"]
    sizes: Float[Array, "jumps *replicates"]


class _Secant(NamedTuple):
    step: Point
    # Of the score.
    fall: Point
    # The inverse of their product, or 0 if the log-likelihood was not concave along the step.
    weight: PerReplicate


class _State(NamedTuple):
    place: _Place
    score: Point
    # The one that led here.
    step: Point
    move: PerReplicate
    earlier: tuple[_Secant, ...]
    # Where each has settled, if it has.
    found: _Place
    has_settled: Flags
    is_done: Flags
    steps: Int[Array, ""]


@jax.custom_batching.custom_vmap
def _settle(objective: Objective, anchor: Anchor, start: _Place, hopeless: Array) -> Any:
    """Outside a batch a replicate is left to Newton's method."""
    return start, jnp.array(False), jnp.array(0)


@_settle.def_vmap
def _settle_all(
    size: int, differs: Any, objective: Objective, anchor: Anchor, start: _Place, hopeless: Flags
) -> Any:
    batch = Batch.of(objective, differs[0])
    start = _Place(*(jnp.broadcast_to(each, (size, each.shape[-1])).T for each in start))
    still, no = Point(*map(jnp.zeros_like, start)), jnp.zeros(size, bool)
    unknown = (_Secant(still, still, jnp.zeros(size)),) * (_REMEMBERED - 1)
    first = _State(start, still, still, jnp.zeros(size), unknown, start, no, hopeless, jnp.array(0))
    end = jax.lax.while_loop(
        lambda state: ~state.is_done.all() & (state.steps < _MOST_STEPS),
        partial(_advance, batch, anchor),
        first,
    )
    found = _Place(*(each.T for each in end.found))
    return (found, end.has_settled & end.is_done & batch.is_sound(*end.found), end.steps), (
        _Place._make([True, True]),
        True,
        False,
    )


def _advance(batch: Batch, anchor: Anchor, state: _State) -> _State:
    score = _tempered(batch.score(*state.place), batch.jump_mass)
    fall = plus(state.score, -1.0, score)
    bend = _dot(state.step, fall)
    secants = _Secant(state.step, fall, jnp.where(bend > 0, 1 / bend, 0.0)), *state.earlier

    shares, left = [], score
    for secant in secants:
        shares.append(secant.weight * _dot(secant.step, left))
        left = plus(left, -shares[-1], secant.fall)
    step = _rough_step(batch, anchor, left)
    for secant, share in zip(secants[::-1], shares[::-1], strict=True):
        step = plus(step, share - secant.weight * _dot(secant.fall, step), secant.step)

    linear_move, jump_move = (jnp.abs(each).max(0, initial=0.0) for each in step)
    length = _LONGEST_STEP / jnp.maximum(jnp.maximum(linear_move, jump_move), _LONGEST_STEP)
    step = jax.tree.map(lambda each: length * each, step)
    # The ratio stands for an exponential.
    place = _Place(
        state.place.coefficients + step.coefficients,
        state.place.sizes * (2 + step.log_jumps) / (2 - step.log_jumps),
    )
    move = jnp.maximum(linear_move, _JUMPS_COUNT * jump_move)
    slowness = jnp.maximum(state.steps / _USUAL_STEPS, 1.0) ** 3
    is_small = slowness * jnp.maximum(move, _FASTEST_FALL * state.move) < anchor.tolerance
    settles = is_small & ~state.has_settled & ~state.is_done
    is_back = state.has_settled & (jnp.abs(place.coefficients - state.found.coefficients) < _BACK).all(0)
    # Where the log-likelihood is not concave, there may be another maximum.
    is_lost = ~state.is_done & ((bend < 0) | ~jnp.isfinite(move))
    push = _PUSH * np.random.default_rng(0).normal(size=(len(place.coefficients), 1))
    return _State(
        place=place._replace(coefficients=place.coefficients + settles * push),
        score=score,
        # To remember the push would be to undo it.
        step=jax.tree.map(lambda each: jnp.where(settles, 0.0, each), step),
        move=move,
        earlier=secants[:-1],
        found=jax.tree.map(partial(jnp.where, settles), place, state.found),
        has_settled=(state.has_settled | settles) & ~is_lost,
        is_done=state.is_done | is_lost | jnp.where(anchor.may_be_flat, is_back, settles),
        steps=state.steps + 1,
    )


def _tempered(score: Point, mass: PerJump) -> Point:
    """A jump's score is its mass less what the rows expect. This is bounded, and near their log-ratio."""
    bounded = 2 * mass * score.log_jumps / (mass + jnp.abs(mass - score.log_jumps))
    return score._replace(log_jumps=jnp.where(mass > 0, bounded, score.log_jumps))


def _rough_step(batch: Batch, anchor: Anchor, score: Point) -> Point:
    """By Woodbury's identity the inverse is diagonal but for a smooth part, which resampling keeps."""
    by_slot = batch.each(lambda own, values: own.jumps.merge(values), score.log_jumps)
    step = anchor.factors.solve(score._replace(log_jumps=by_slot))[0]

    def of_jumps(own: Objective, smooth: Array, score: Array) -> Array:
        jumps = own.jumps
        give = jumps.spread(anchor.mass * anchor.give) / jnp.where(jumps.mass > 0, jumps.mass, 1.0)
        return jnp.where(jumps.active, jumps.spread(smooth) + give * score, 0.0)

    smooth = step.log_jumps - anchor.give[:, None] * by_slot
    return step._replace(log_jumps=batch.each(of_jumps, smooth, score.log_jumps))


def _dot(one: Point, other: Point) -> PerReplicate:
    return (one.coefficients * other.coefficients).sum(0) + (one.log_jumps * other.log_jumps).sum(0)
