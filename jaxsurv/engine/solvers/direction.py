"""Newton's direction at a point, whatever the structure of the information."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import Scalar
from ..likelihood.rows import Derivatives
from .bordered import Factors, score_of
from .coupled import Coupled

# A step moves no predictor or log-jump by more than this plus its own magnitude.
_LONGEST_MOVE = 4.0
# The last few jumps settle a step after all the rest, and an exact step leaves them only its square.
_ONE_JUMP_COUNTS = 0.01


class Direction(NamedTuple):
    step: Point
    # The slope of the log-likelihood along the step: twice the gain that the step promises.
    slope: Scalar
    # Its largest move of a predictor or log-jump, of a predictor alone, and the longest fraction to try.
    move: Scalar
    linear_move: Scalar
    longest: Scalar
    # The move that is held against the tolerance.
    unsettled: Scalar
    # The coefficients' information with the baseline profiled out, and its smallest eigenvalue.
    information: Float[Array, "terms terms"]
    least_curvature: Scalar
    damped: Bool[Array, ""]
    # Where further steps with the same factors have led, as one step. None if there are none.
    whole_way: Point | None = None

    @classmethod
    def of(
        cls,
        objective: Objective | None,
        point: Point,
        step: Point,
        slope: Scalar,
        information: Float[Array, "terms terms"],
        curvatures: Float[Array, " terms"],
        damped: Bool[Array, ""],
        *,
        bent: bool = False,
    ) -> "Direction":
        """Without an objective there are no predictors, and the coefficients' own moves count.

        ``bent`` says that the step will be followed along a curve which bounds the rise of a log-jump.
        """

        def linear(each: Point) -> list[Array]:
            return [each.coefficients] if objective is None else objective.moves(each)

        moves = [jnp.abs(each) for each in linear(step)]
        limited = [*moves, -step.log_jumps if bent else jnp.abs(step.log_jumps)]
        places = [*linear(point), point.log_jumps]
        ratios = [move / (_LONGEST_MOVE + jnp.abs(at)) for move, at in zip(limited, places, strict=True)]
        linear_move, longest = _largest(moves), 1 / jnp.maximum(1.0, _largest(ratios))
        move = jnp.maximum(linear_move, jnp.abs(step.log_jumps).max(initial=0.0))
        unsettled, least = move, curvatures.min(initial=jnp.inf)
        if bent and objective is not None:
            typical = jnp.maximum(jnp.sqrt(jnp.abs(slope) / objective.mass), _ONE_JUMP_COUNTS * move)
            unsettled = jnp.clip(typical, linear_move, move)
        return cls(step, slope, move, linear_move, longest, unsettled, information, least, damped)

    @classmethod
    def before_any(cls, point: Point) -> "Direction":
        terms, zero = point.coefficients.size, jnp.array(0.0)
        standstill, information = jax.tree.map(jnp.zeros_like, point), jnp.zeros((terms, terms))
        return cls(
            standstill,
            zero,
            jnp.array(jnp.inf),
            zero,
            zero,
            jnp.array(jnp.inf),
            information,
            zero,
            jnp.array(False),
        )


def _largest(arrays: list[Array]) -> Scalar:
    """Those of one length are merged first, since each reduction is several kernels to compile and run."""
    by_length: dict[int, Array] = {}
    for each in arrays:
        by_length[each.size] = jnp.maximum(by_length.get(each.size, 0.0), each)
    return reduce(jnp.maximum, (each.max(initial=0.0) for each in by_length.values()))


def coupling_of(objective: Objective, point: Point, derivatives: Derivatives) -> Coupled | None:
    """None if the information is bordered."""
    if objective.reader is not None:
        return Coupled.at(objective, point, derivatives)
    if derivatives.span_information is not None:
        return Coupled.spanned(derivatives, score_of(derivatives, objective, point), objective, point)
    return None


def newton_direction(objective: Objective, point: Point, derivatives: Derivatives) -> Direction:
    """Newton's step where the log-likelihood is concave, and a damped step uphill where it is not."""
    if (coupled := coupling_of(objective, point, derivatives)) is None:
        score = score_of(derivatives, objective, point)
        return bordered_direction(objective, point, score, Factors.of(derivatives, score, objective, point))
    factors, (step, slope, concave) = coupled.factors, coupled.system.step(coupled.score)
    # These factors only approximate the information, so their signs prove nothing.
    return Direction.of(
        objective, point, step, slope, factors.information, jnp.abs(factors.curvatures), ~concave
    )


def bordered_direction(objective: Objective, point: Point, score: Point, factors: Factors) -> Direction:
    found = *factors.solve(score), factors.information, factors.curvatures, factors.elimination.damping > 0
    return Direction.of(objective, point, *found, bent=True)


def inverse_information(objective: Objective, point: Point) -> Callable[[Point], Point]:
    """Multiplication by the inverse of the whole observed information, at a maximum."""
    derivatives = objective.evaluate(point)[1]
    if (coupled := coupling_of(objective, point, derivatives)) is not None:
        return coupled.system.solve
    factors = Factors.of(derivatives, score_of(derivatives, objective, point), objective, point)
    return lambda score: factors.solve(score)[0]
