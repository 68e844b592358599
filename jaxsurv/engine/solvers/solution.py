"""What a solver returns. Compiled code cannot raise, so the outcome is a status."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, Scalar
from .direction import Direction

# With less curvature than this per unit weight of exact values, a direction counts as flat.
FLAT_CURVATURE = 1e-9
LARGEST_READING_ERROR = 1e-6
# Not far beyond this a jump's square leaves the range of floats, and the information is wrong.
_LARGEST_LOG_JUMP = 300.0


class Status(enum.IntEnum):
    CONVERGED = 0
    # The log-likelihood has levelled off, but some coefficient runs on or is free to.
    DIVERGED = 1
    STEP_LIMIT = 2
    # No step along the direction improves the log-likelihood.
    STALLED = 3
    SADDLE_POINT = 4
    NOT_FINITE = 5
    NO_EXACT_VALUE = 6
    # A sum over jumps could not be interpolated to the stated error.
    IMPRECISE = 7
    # The law of the truncation windows has no estimate.
    NO_TRUNCATION_LAW = 8
    RUNNING = 9

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Stopping(NamedTuple):
    # A fit has converged once Newton's step moves no linear predictor and no log-jump by more than this.
    tolerance: float = 1e-7
    max_evaluations: int = 200


class Solution(NamedTuple):
    estimate: ParameterValues
    jumps: Float[Array, " slots"]
    loglik: Scalar
    # The next two follow `Point.coefficients`. The last step shows which coefficients have not settled.
    information: Float[Array, "terms terms"]
    last_step: Float[Array, " terms"]
    # The total weight of exact values: the scale of the information.
    mass: Scalar
    status: Int[Array, ""]
    evaluations: Int[Array, ""]

    @classmethod
    def at(
        cls, objective: Objective, point: Point, loglik: Scalar, last: Direction, status: Array, count: Array
    ) -> "Solution":
        imprecise = objective.read(point).error > LARGEST_READING_ERROR
        out_of_range = (status == Status.CONVERGED) & (jnp.abs(point.log_jumps).max() > _LARGEST_LOG_JUMP)
        return cls(
            estimate=objective.estimate(point),
            jumps=jnp.where(objective.infinite, jnp.inf, objective.slot_jumps(point)),
            loglik=loglik,
            information=last.information,
            last_step=last.step.coefficients,
            mass=objective.mass,
            status=first_status(
                (imprecise, Status.IMPRECISE), (out_of_range, Status.NOT_FINITE), otherwise=status
            ),
            evaluations=count,
        )


# One for each stage of a fit.
Solutions = tuple[Solution, ...]


def judge(direction: Direction, mass: Scalar, settled: Array, on_plateau: Array) -> Int[Array, ""]:
    """The status at a point, from Newton's direction there and what the solver makes of its progress."""
    convex = direction.damped | (direction.least_curvature < -FLAT_CURVATURE * mass)
    flat = direction.least_curvature < FLAT_CURVATURE * mass
    return first_status(
        (~jnp.isfinite(direction.move + direction.slope), Status.NOT_FINITE),
        (settled & convex, Status.SADDLE_POINT),
        (settled & ~flat, Status.CONVERGED),
        (settled | on_plateau, Status.DIVERGED),
    )


def first_status(*cases: tuple[Array, Status], otherwise: Array | Status = Status.RUNNING) -> Int[Array, ""]:
    status = jnp.asarray(otherwise, jnp.int32)
    for holds, outcome in reversed(cases):
        status = jnp.where(holds, outcome.value, status)
    return status
