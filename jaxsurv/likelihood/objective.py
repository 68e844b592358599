"""The log-likelihood of a problem under given copies of its rows.

sum_i weight_i * row(predictors_i, Lambda(t_i), observation_i)  +  sum_k mass_k * log(jump_k)
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .jumps import EfronJumps, Jumps
from .problem import Estimate, Observation, Problem, RowLikelihood
from .recurrences import from_next, sum_onwards, sum_up_to
from .rows import Coefficients, Derivatives, Loglik, Rows, sum_rows

PerRow = Float[Array, " rows"]


class Point(NamedTuple):
    """A place in parameter space, or a step through it. Parts are concatenated in name order."""

    coefficients: Float[Array, " terms"]
    log_jumps: Float[Array, " jumps"]


class Objective(eqx.Module):
    rows: Rows
    jumps: Jumps
    row: RowLikelihood = eqx.field(static=True)

    @classmethod
    def of(cls, problem: Problem, copies: PerRow) -> "Objective":
        """Settle all that depends on the weights: which slots jump, and where each stratum's tail starts."""
        slot, opens = problem.slot, problem.opens
        weight = problem.weight * copies

        def per_slot(values: PerRow, rows: Bool[Array, " rows"]) -> Float[Array, " slots"]:
            return jax.ops.segment_sum(jnp.where(rows, values, 0.0), slot, opens.size)

        mass = per_slot(weight, problem.exact)
        onwards = sum_onwards(mass, opens)
        in_tail = jnp.where(problem.on_slot, onwards[slot], from_next(onwards, opens)[slot]) == 0
        active = mass > 0
        if problem.jump_at_origin:
            none_below = (sum_up_to(mass, opens) == 0)[slot]
            # With no exact value in their stratum, rows reach likelihood 1 at an infinite jump.
            weight = jnp.where(none_below & in_tail, 0.0, weight)
            active |= opens & (sum_onwards(per_slot(weight, none_below), opens) > 0)
        jumps = Jumps(opens, active, mass)
        if problem.efron_capacity is not None:
            events = per_slot(copies, problem.exact)
            jumps = EfronJumps.split(jumps, events, problem.efron_capacity)
        reading, observation = jumps.reading_of(slot, problem.exact), Observation(problem.exact, in_tail)
        return cls(Rows(problem.designs, weight, reading, observation), jumps, problem.row)

    @property
    def parts(self) -> list[str]:
        return sorted(self.rows.designs)

    def point(self, estimate: Estimate) -> Point:
        coefficients = jnp.concatenate([estimate.coefficients[part] for part in self.parts])
        return Point(coefficients, self.jumps.spread(estimate.log_rates) + _log_or_zero(self.jumps.mass))

    def estimate(self, point: Point) -> Estimate:
        log_rates = _log_or_zero(self.slot_jumps(point)) - _log_or_zero(self.jumps.merge(self.jumps.mass))
        return Estimate(self.by_part(point.coefficients), log_rates)

    def by_part(self, coefficients: Float[Array, " terms"]) -> Coefficients:
        split, first = {}, 0
        for part in self.parts:
            width = self.rows.designs[part].shape[1]
            split[part], first = coefficients[first : first + width], first + width
        return split

    def predictors(self, point: Point) -> list[PerRow]:
        return list(self.rows.predictors(self.by_part(point.coefficients)).values())

    def jump_sizes(self, point: Point) -> Float[Array, " jumps"]:
        return jnp.where(self.jumps.active, jnp.exp(point.log_jumps), 0.0)

    def slot_jumps(self, point: Point) -> Float[Array, " slots"]:
        return self.jumps.merge(self.jump_sizes(point))

    def evaluate(self, point: Point) -> tuple[Loglik, Derivatives]:
        """The log-likelihood, and the derivatives of its sum over rows in each jump's cumulative value."""
        readings = self.jumps.readings(sum_up_to(self.jump_sizes(point), self.jumps.opens))
        loglik, sums = sum_rows(self.row, self.rows, self.by_part(point.coefficients), readings)
        return loglik.plus(self.jumps.mass * point.log_jumps), sums._replace(
            baseline_score=self.jumps.collect(sums.baseline_score),
            baseline_information=self.jumps.collect(sums.baseline_information),
            border=self.jumps.collect(sums.border),
        )


def _log_or_zero(values: Float[Array, " jumps"]) -> Float[Array, " jumps"]:
    return jnp.log(jnp.where(values > 0, values, 1.0))
