"""What a solver returns. Compiled code cannot raise, so the outcome is a status."""

import enum
from typing import NamedTuple

from jaxtyping import Array, Float, Int

from ..likelihood.problem import Estimate, Scalar

# With less curvature than this per unit weight of exact values, a direction counts as flat.
FLAT_CURVATURE = 1e-9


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
    RUNNING = 7

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Solution(NamedTuple):
    estimate: Estimate
    jumps: Float[Array, " slots"]
    loglik: Scalar
    # The next two follow `Point.coefficients`. The last step shows which coefficients have not settled.
    information: Float[Array, "terms terms"]
    last_step: Float[Array, " terms"]
    # The total weight of exact values: the scale of the information.
    mass: Scalar
    status: Int[Array, ""]
    evaluations: Int[Array, ""]
