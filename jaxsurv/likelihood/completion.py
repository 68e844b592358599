"""The E-step of a logistic mixture with proportional hazards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .hazards import cumulative_hazard
from .objective import Objective, Point
from .problem import PerRow
from .recurrences import sum_up_to

PerJump = Float[Array, " jumps"]


class Completed(NamedTuple):
    """The expected complete-data log-likelihood: the weighted sum of ``rows``, plus ``mass @ log(jumps)``."""

    # From the predictors and the exposures, in which it is linear.
    rows: Callable[[dict[str, PerRow], PerRow], PerRow]
    # From the jumps, in which it is linear, to the baseline hazard that each row is expected to have run.
    exposure: Callable[[PerJump], PerRow]
    mass: PerJump


Completion = Callable[[Objective, Point], Completed]


@dataclass(frozen=True)
class UnknownGroup:
    """All that is missing is each censored row's group (Paroissin and Pereda Vivo, section 3.1)."""

    logistic: str
    hazard: str

    def __call__(self, objective: Objective, point: Point) -> Completed:
        # By Fisher's identity the observed slopes are the expected complete ones, which hold the posterior.
        predictors, (slopes, baseline_slope) = objective.predictors(point), objective.row_slopes(point)
        outcome = jax.nn.sigmoid(predictors[self.logistic]) + slopes[self.logistic]
        exposed = -baseline_slope * jnp.exp(-predictors[self.hazard])

        def exposure(sizes: PerJump) -> PerRow:
            return exposed * sum_up_to(sizes, objective.jumps.opens)[objective.rows.reading]

        rows = self.complete_rows(objective, outcome, objective.rows.observation.exact)
        return Completed(rows, exposure, objective.jumps.mass)

    def complete_rows(
        self, objective: Objective, outcome: PerRow, events: PerRow
    ) -> Callable[[dict[str, PerRow], PerRow], PerRow]:
        """A logistic regression on the expected outcome, and a Poisson regression on the expected events."""

        def rows(predictors: dict[str, PerRow], exposure: PerRow) -> PerRow:
            odds, risk = predictors[self.logistic], predictors[self.hazard]
            hazard = cumulative_hazard(risk, exposure, objective.rows.observation)
            return outcome * odds - jax.nn.softplus(odds) + events * risk - hazard

        return rows
