"""The one outer loop of the solvers. A solver is a step from one `Progress` to the next."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import LARGEST_READING_ERROR, Scalar
from ..likelihood.rows import Loglik
from .direction import Direction, newton_direction
from .solution import FLAT_CURVATURE, Solution, Status, Stopping, first_status

_SUFFICIENT_GAIN = 1e-4
# A change of the log-likelihood by less than this fraction of its magnitude may be rounding.
_ROUNDING = 1e-13
# A slope below this, per unit weight of exact values, is a plateau.
_PLATEAU_SLOPE = 1e-11
_SHORTEST_STEP = 1e-9
# With almost no slope, a move this long is a flight to infinity.
_PLATEAU_MOVE = 0.01

# Not far beyond this a jump's square leaves the range of floats, and the information is wrong.
_LARGEST_LOG_JUMP = 300.0

# A named tuple with a ``status`` and a count of ``evaluations``.
Counted = TypeVar("Counted", bound=Any)


def repeat(step: Callable[[Counted], Counted], first: Counted, limit: int, each: int = 1) -> Counted:
    """Until the status is another than running. A step counts as ``each`` evaluations."""

    def counted(state: Counted) -> Counted:
        after, evaluations = step(state), jnp.minimum(state.evaluations + each, limit).astype(jnp.int32)
        exhausted = (after.status == Status.RUNNING) & (evaluations >= limit)
        status = first_status((exhausted, Status.STEP_LIMIT), otherwise=after.status)
        return after._replace(status=status, evaluations=evaluations)

    def is_running(state: Counted) -> Array:
        # Given a condition on one value, XLA copies the whole step in search of a counter, and can hang
        # there.
        return (state.status == Status.RUNNING) & (state.evaluations <= limit)

    return jax.lax.while_loop(is_running, counted, first)


class Progress(NamedTuple):
    point: Point
    loglik: Loglik
    # Newton's, or what stands for it. It tells how far the maximum is.
    direction: Direction
    # The fraction of the direction to try next.
    length: Scalar
    plateau_steps: Int[Array, ""]
    status: Int[Array, ""]
    evaluations: Int[Array, ""]
    # Whatever else a solver carries.
    own: Any

    @classmethod
    def first(cls, point: Point, mass: Scalar, own: Any = None) -> "Progress":
        zero, count = jnp.array(0.0), jnp.array(0, jnp.int32)
        status, loglik = first_status((mass == 0, Status.NO_EXACT_VALUE)), Loglik(jnp.array(-jnp.inf), zero)
        return cls(point, loglik, Direction.before_any(point), zero, count, status, count, own)

    def heading(
        self, direction: Direction, mass: Scalar, is_settled: Array, may_stop: Any = True, patience: int = 2
    ) -> "Progress":
        """On the way to a maximum the steps shrink fast. On the way to infinity only their gains do."""
        is_level, goes_on = direction.slope < _PLATEAU_SLOPE * mass, direction.move > self.direction.move / 2
        steps = jnp.where(may_stop & is_level, self.plateau_steps + goes_on, 0)
        status = _judge(direction, mass, may_stop & is_settled, steps >= patience)
        return self._replace(
            direction=direction, length=direction.longest, plateau_steps=steps, status=status
        )

    def if_gained(self, value: Scalar, mass: Scalar, advance: Callable[[], "Progress"]) -> "Progress":
        """A backtracking line search without a loop of its own, so that the criterion is compiled once."""
        promised = _SUFFICIENT_GAIN * (self.length * self.direction.slope)
        enough = self.loglik.value + promised - _ROUNDING * (self.loglik.magnitude + mass)

        def halve() -> Progress:
            status = first_status(
                (self.evaluations == 0, Status.NOT_FINITE),
                (self.length * self.direction.move < _SHORTEST_STEP, Status.STALLED),
            )
            return self._replace(length=self.length / 2, status=status)

        return jax.lax.cond(jnp.isfinite(value) & (value >= enough), advance, halve)

    def solution(self, objective: Objective) -> Solution:
        point, status = self.point, self.status
        imprecise = objective.read(point).error > LARGEST_READING_ERROR
        out_of_range = (status == Status.CONVERGED) & (jnp.abs(point.log_jumps).max() > _LARGEST_LOG_JUMP)
        return Solution(
            estimate=objective.estimate(point),
            jumps=jnp.where(objective.infinite, jnp.inf, objective.slot_jumps(point)),
            loglik=self.loglik.value,
            information=self.direction.information,
            last_step=self.direction.step.coefficients,
            mass=objective.mass,
            status=first_status(
                (imprecise, Status.IMPRECISE), (out_of_range, Status.NOT_FINITE), otherwise=status
            ),
            evaluations=self.evaluations,
        )


def run_and_check(
    objective: Objective,
    run: Callable[[Progress, Int[Array, ""]], Progress],
    first: Progress,
    stopping: Stopping,
    steps: int,
    plateau_slope: float,
) -> Solution:
    """For a method whose own steps do not show how far the maximum is. Newton's direction tells that.

    It is checked, and never followed, after each ``run`` of so many ``steps``.
    """

    def step(state: Progress) -> Progress:
        state = run(state, jnp.minimum(steps, stopping.max_evaluations - state.evaluations).astype(jnp.int32))
        loglik, derivatives = objective.evaluate(state.point)
        direction = newton_direction(objective, state.point, derivatives)
        on_plateau = (direction.slope < plateau_slope * objective.mass) & (direction.move > _PLATEAU_MOVE)
        status = _judge(direction, objective.mass, direction.move < stopping.tolerance, on_plateau)
        return state._replace(loglik=loglik, direction=direction, status=status)

    return repeat(step, first, stopping.max_evaluations, steps).solution(objective)


def moved(point: Point, step: Point, length: Scalar) -> Point:
    # A step of length 0 may be NaN.
    return jax.tree.map(lambda here, by: here + jnp.where(length > 0, length * by, 0.0), point, step)


def _judge(direction: Direction, mass: Scalar, settled: Array, on_plateau: Array) -> Int[Array, ""]:
    """The status at a point, from Newton's direction there and what the solver makes of its progress."""
    convex = direction.damped | (direction.least_curvature < -FLAT_CURVATURE * mass)
    flat = direction.least_curvature < FLAT_CURVATURE * mass
    return first_status(
        (~jnp.isfinite(direction.move + direction.slope), Status.NOT_FINITE),
        (settled & convex, Status.SADDLE_POINT),
        (settled & ~flat, Status.CONVERGED),
        (settled | on_plateau, Status.DIVERGED),
    )
