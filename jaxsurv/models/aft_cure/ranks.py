"""Estimating functions of a linear model for the susceptible (Kor 2010, chapters 2 and 3).

On the axis of residuals the model is a cure model without latency covariates. Each estimating function sums,
over that axis's slots, the events' covariates less the mean of the susceptible who are at risk.
"""

import enum
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...engine.likelihood.problem import PerRow, Problem, Scalar
from ...engine.likelihood.recurrences import discounted_sum, from_next, sum_onwards

Slopes = Float[Array, " terms"]
PerSlot = Float[Array, " slots"]

# Residuals closer than this fraction of the largest numbers that make them are tied.
_TIE_TOLERANCE = 1e-13


class Method(enum.IntEnum):
    """What weighs a slot: nothing, the number at risk, or the mean residual life.

    The last gives Li and Taylor's function with ``g(u) = u``, written as a rank statistic.
    """

    LOGRANK = 0
    GEHAN = 1
    LI_TAYLOR = 2


class Regression(NamedTuple):
    # Its rows keep the sample's order. Its slots are laid out afresh for any slopes.
    unsorted: Problem
    # The times, or their logarithms.
    outcome: PerRow
    covariates: Float[Array, "rows terms"]
    stratum: Int[Array, " rows"]
    # Where each slot comes from: an event's row; past the rows, a stratum's origin; past those, padding.
    seats: Int[Array, " slots"]
    strata: Int[Array, " strata"]

    def axis(self, slopes: Slopes) -> "Axis":
        """One sort of the events. Tied events go to the last of their slots, and leave the others empty."""
        fitted = self.covariates @ slopes
        residual = self.outcome - fitted
        # Strata are laid end to end, so that one sort and one search serve them all.
        reach = jnp.abs(self.outcome).max() + jnp.abs(fitted).max() + jnp.finfo(float).tiny ** 0.5
        key, origins = residual + 4 * reach * self.stratum, (4 * self.strata - 2) * reach
        keys = jnp.sort(jnp.concatenate([key, origins, jnp.array([jnp.inf])])[self.seats])
        rounding = _TIE_TOLERANCE * reach * self.strata.size
        slot = jnp.searchsorted(keys, key + rounding, side="right") - 1
        opens = jnp.isinf(keys).at[jnp.searchsorted(keys, origins)].set(True)
        problem = replace(self.unsorted, slot=slot, on_slot=key - keys[slot] <= rounding, opens=opens)
        time = jnp.where(opens, 0.0, keys - 4 * reach * (jnp.cumsum(opens) - 1))
        return Axis(problem, time, self.covariates)


class LogRank(NamedTuple):
    """A log-rank statistic, slot by slot."""

    differences: Float[Array, "slots terms"]
    mass: PerSlot
    at_risk: PerSlot


class Axis(NamedTuple):
    problem: Problem
    time: PerSlot
    covariates: Float[Array, "rows terms"]

    def at_risk(self, per_row: Float[Array, "rows *columns"]) -> Float[Array, "slots *columns"]:
        return sum_onwards(self._per_slot(per_row), self.problem.opens)

    def terms(self, weight: PerRow, susceptible: PerRow) -> LogRank:
        events, exposed = jnp.where(self.problem.exact, weight, 0.0), weight * susceptible
        mass, at_risk = self._per_slot(events), self.at_risk(exposed)
        hazard = mass / jnp.where(mass > 0, at_risk, 1.0)
        seen = self._per_slot(events[:, None] * self.covariates)
        return LogRank(
            seen - hazard[:, None] * self.at_risk(exposed[:, None] * self.covariates), mass, at_risk
        )

    def equations(self, weight: PerRow, susceptible: PerRow, method: int) -> tuple[Slopes, Scalar]:
        """The estimating function, and about its standard deviation for covariates of unit variance."""
        terms = self.terms(weight, susceptible)
        factors = jax.lax.switch(
            method, (lambda: jnp.ones_like(terms.mass), lambda: terms.at_risk, lambda: self._life_left(terms))
        )
        return factors @ terms.differences, jnp.sqrt(terms.mass @ factors**2)

    def _life_left(self, terms: LogRank) -> PerSlot:
        """By the product-limit curve, which ends at the last event."""
        opens, jumps = self.problem.opens, terms.mass > 0
        goes_on = from_next(sum_onwards(terms.mass, opens), opens) > 0
        hazard = jnp.where(goes_on, terms.mass / jnp.where(jumps, terms.at_risk, 1.0), 1.0)
        mean = discounted_sum(hazard * self.time, 1 - hazard, reverse=True)
        return jnp.where(jumps & goes_on, from_next(mean, opens) - self.time, 0.0)

    def _per_slot(self, per_row: Float[Array, "rows *columns"]) -> Float[Array, "slots *columns"]:
        return jax.ops.segment_sum(per_row, self.problem.slot, self.time.size)
