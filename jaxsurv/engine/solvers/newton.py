"""Newton's method with a backtracking line search."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, Problem, Scalar
from ..likelihood.rows import Derivatives, Loglik
from ..programs.effort import LARGEST_TINY
from ..programs.program import program
from .bordered import Factors, score_of, springs
from .direction import Direction, bordered_direction, newton_direction
from .loop import Progress, moved, repeat
from .solution import Solution, Status, Stopping, solving_in_room

# Past a step of this size the curve goes on straight.
_MOST_BENT = 0.5
# On their way to infinity, predictors move by at least twice this in a step.
_SETTLING = 0.25
# Log-jumps lead when they move so many times as far as the predictors.
_LEADING = 1.5
# Curvature per unit weight of exact values, and per unit of the distance that is left.
_TRACE = 10.0
# From so many terms, and rows times their square, factors are used again: while each step is at most this
# share of the last, and until it is this share of the tolerance.
_MANY_TERMS, _MANY_PRODUCTS, _SLOWEST, _BEYOND = 32, 20_000_000, 0.7, 0.01


def _takes_long(problem: Problem, *_: Any) -> bool:
    """Several parts take more steps, and often several starts."""
    return len(problem.designs) > 1 or len(problem.weight) > LARGEST_TINY


@solving_in_room
@partial(program, is_busy=_takes_long)
def maximise(
    problem: Problem, copies: Float[Array, " rows"], start: ParameterValues, stopping: Stopping
) -> Solution:
    """Maximise the log-likelihood of the sample that holds each row ``copies`` times."""
    objective = Objective.of(problem, copies)
    return _from(objective, objective.point(start), stopping)


@solving_in_room
@program
def resume(
    problem: Problem, copies: Float[Array, " rows"], end: ParameterValues, stopping: Stopping
) -> Solution:
    """From the very point at which `maximise` stopped. Only Efron's jumps make that differ from a start."""
    objective = Objective.of(problem, copies)
    return _from(objective, objective.maximum(end), stopping)


def _from(objective: Objective, start: Point, stopping: Stopping) -> Solution:
    terms, rows = start.coefficients.size, objective.rows
    direction_at, follow = (
        partial(newton_direction, objective),
        _bent if objective.reader is None else _straight,
    )
    first = Progress.first(start, objective.mass)
    is_bordered = objective.reader is None and rows.until is None
    if is_bordered and terms >= _MANY_TERMS and rows.weight.size * terms**2 >= _MANY_PRODUCTS:
        direction_at, follow = partial(_reusing_factors, objective, stopping), _whole_way
        first = first._replace(direction=first.direction._replace(whole_way=first.direction.step))
    return climb(objective.evaluate, direction_at, first, objective.mass, stopping, follow).solution(
        objective
    )


def _reusing_factors(
    objective: Objective, stopping: Stopping, point: Point, derivatives: Derivatives
) -> Direction:
    """With many terms a Hessian costs as much as dozens of scores, so near the maximum it is used again."""
    score = score_of(derivatives, objective, point)
    factors = Factors.of(derivatives, score, objective, point)
    newton = bordered_direction(objective, point, score, factors)
    spring, has_mass = springs(derivatives, score, objective, point), objective.jumps.mass > 0

    def go_on(state: tuple[Point, Scalar, Array]) -> tuple[Point, Scalar, Array]:
        way, last_move, _ = state
        now = jax.grad(objective.loglik)(moved(point, way, jnp.array(1.0)))
        step = factors.solve(now)[0]
        # A jump's own curvature changes fastest, and is known.
        own = spring + jnp.minimum(score.log_jumps, 0.0) - jnp.minimum(now.log_jumps, 0.0)
        more = jnp.where(has_mass, now.log_jumps * (1 / own - 1 / spring), 0.0)
        step = step._replace(log_jumps=step.log_jumps + more)
        move = jnp.maximum(*(jnp.abs(each).max() for each in step))
        shrinks = move < _SLOWEST * last_move
        return moved(way, step, 1.0 * shrinks), move, shrinks & (move > _BEYOND * stopping.tolerance)

    way = _bent(jax.tree.map(jnp.zeros_like, point), newton, newton.longest)
    is_near = (
        ~newton.damped
        & (newton.least_curvature > 0)
        & (newton.move < 1)
        & (newton.unsettled >= stopping.tolerance)
    )
    return newton._replace(
        whole_way=jax.lax.while_loop(lambda state: state[2], go_on, (way, newton.move, is_near))[0]
    )


def _whole_way(point: Point, direction: Direction, length: Scalar) -> Point:
    """If that gains nothing, the line search is Newton's own."""
    assert direction.whole_way is not None
    ends = moved(point, direction.whole_way, jnp.sign(length)), _bent(point, direction, length)
    return jax.tree.map(partial(jnp.where, length == direction.longest), *ends)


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
    first: Progress,
    mass: Scalar,
    stopping: Stopping,
    follow: Callable[[Point, Direction, Scalar], Point] = _straight,
) -> Progress:
    """Maximise any criterion of the scale of ``mass``. ``direction_at`` gets ``evaluate``'s other result."""

    def step(state: Progress) -> Progress:
        trial = follow(state.point, state.direction, state.length)
        loglik, derivatives = evaluate(trial)

        def advance() -> Progress:
            direction = direction_at(trial, derivatives)
            there = state._replace(point=trial, loglik=loglik)
            # So far from a level ridge it shows a trace of curvature, and one more step takes that away.
            is_clear = direction.least_curvature > _TRACE * direction.move * mass
            is_clear |= state.direction.unsettled <= stopping.tolerance
            return there.heading(direction, mass, is_clear & (direction.unsettled < stopping.tolerance))

        return state.if_gained(loglik.value, mass, advance)

    end = repeat(step, first, stopping.max_evaluations)
    # The last step is still taken, which leaves an error near the square of the tolerance.
    length = jnp.where(end.status == Status.CONVERGED, 1.0, 0.0)
    return end._replace(point=follow(end.point, end.direction, length))
