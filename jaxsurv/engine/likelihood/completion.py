"""The E-step of a logistic mixture with a transformation model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .law import cumulative_hazard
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
    # Whether it lies below the log-likelihood, so that no M-step can go too far.
    is_lower_bound: bool = True


Completion = Callable[[Objective, Point], Completed]


@dataclass(frozen=True)
class UnknownGroup:
    """Missing are each censored row's group (Paroissin and Pereda Vivo, section 3.1), and any frailty."""

    logistic: str | None
    hazard: str
    # Without a frailty behind G, the same step is still uphill, but it is no expectation.
    has_frailty: bool = True

    def __call__(self, objective: Objective, point: Point) -> Completed:
        # By Fisher's identity the observed slopes are the expected complete ones, which hold the posterior.
        predictors, (slopes, baseline_slope) = objective.predictors(point), objective.row_slopes(point)
        outcome = jnp.ones_like(baseline_slope)
        if self.logistic is not None:
            outcome = jax.nn.sigmoid(predictors[self.logistic]) + slopes[self.logistic]
        exposed = -baseline_slope * jnp.exp(-predictors[self.hazard])

        def exposure(sizes: PerJump) -> PerRow:
            return exposed * sum_up_to(sizes, objective.jumps.opens)[objective.rows.reading]

        rows = self.complete_rows(objective, outcome, objective.rows.observation.exact)
        return Completed(rows, exposure, objective.jumps.mass, self.has_frailty)

    def complete_rows(
        self, objective: Objective, outcome: PerRow, events: PerRow
    ) -> Callable[[dict[str, PerRow], PerRow], PerRow]:
        """A logistic regression on the expected outcome, and a Poisson regression on the expected events."""

        def rows(predictors: dict[str, PerRow], exposure: PerRow) -> PerRow:
            risk = predictors[self.hazard]
            poisson = events * risk - cumulative_hazard(risk, exposure, objective.rows.observation)
            if self.logistic is None:
                return poisson
            return poisson + outcome * predictors[self.logistic] - jax.nn.softplus(predictors[self.logistic])

        return rows
