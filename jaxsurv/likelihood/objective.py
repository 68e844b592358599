"""The log-likelihood of a problem under given copies of its rows, and its derivatives by autodiff.

sum_i weight_i * row(predictors_i, Lambda(t_i), observation_i)  +  sum_k mass_k * log(jump_k)
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .jumps import EfronJumps, Jumps
from .problem import Estimate, Observation, Problem, RowLikelihood, Scalar
from .recurrences import from_next, sum_onwards, sum_up_to

PerRow = Float[Array, " rows"]


class Point(NamedTuple):
    """A place in parameter space, or a step through it. Parts are concatenated in name order."""

    coefficients: Float[Array, " terms"]
    log_jumps: Float[Array, " jumps"]


class Evaluation(NamedTuple):
    """The log-likelihood at a point, with each row's weighted derivatives.

    A row's inputs are its linear predictors, then its cumulative baseline.
    """

    loglik: Scalar
    jumps: Float[Array, " jumps"]
    predictors: tuple[PerRow, ...]
    slopes: tuple[PerRow, ...]
    curvatures: tuple[tuple[PerRow, ...], ...]


class Derivatives(NamedTuple):
    """The score and the observed information of the rows, in the coefficients and the cumulative values.

    A row reads one cumulative value, so their own block of the information is diagonal.
    """

    score: Float[Array, " terms"]
    information: Float[Array, "terms terms"]
    baseline_score: Float[Array, " jumps"]
    baseline_information: Float[Array, " jumps"]
    border: Float[Array, "jumps terms"]


class Objective(eqx.Module):
    designs: dict[str, Float[Array, "rows _terms"]]
    weight: PerRow
    observation: Observation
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
        jumps = Jumps(opens, active, mass, slot)
        if problem.efron_capacity is not None:
            events = per_slot(copies, problem.exact)
            jumps = EfronJumps.split(jumps, events, problem.exact, problem.efron_capacity)
        return cls(problem.designs, weight, Observation(problem.exact, in_tail), jumps, problem.row)

    @property
    def parts(self) -> list[str]:
        return sorted(self.designs)

    def point(self, estimate: Estimate) -> Point:
        coefficients = jnp.concatenate([estimate.coefficients[part] for part in self.parts])
        return Point(coefficients, self.jumps.spread(estimate.log_rates) + _log_or_zero(self.jumps.mass))

    def estimate(self, point: Point) -> Estimate:
        log_rates = _log_or_zero(self.slot_jumps(point)) - _log_or_zero(self.jumps.merge(self.jumps.mass))
        return Estimate(self.by_part(point.coefficients), log_rates)

    def by_part(self, coefficients: Float[Array, " terms"]) -> dict[str, Float[Array, " _terms"]]:
        split, first = {}, 0
        for part in self.parts:
            width = self.designs[part].shape[1]
            split[part], first = coefficients[first : first + width], first + width
        return split

    def predictors(self, coefficients: Float[Array, " terms"]) -> tuple[PerRow, ...]:
        """The linear predictors, 0 in rows without weight: those must not overflow or steer a step."""
        return tuple(
            jnp.where(self.weight != 0, self.designs[part] @ values, 0.0)
            for part, values in self.by_part(coefficients).items()
        )

    def jump_sizes(self, point: Point) -> Float[Array, " jumps"]:
        return jnp.where(self.jumps.active, jnp.exp(point.log_jumps), 0.0)

    def slot_jumps(self, point: Point) -> Float[Array, " slots"]:
        return self.jumps.merge(self.jump_sizes(point))

    def evaluate(self, point: Point) -> Evaluation:
        sizes = self.jump_sizes(point)
        predictors = self.predictors(point.coefficients)
        # A row without weight may sit where its likelihood is 0, and 0 * log(0) is NaN.
        cumulative = jnp.where(self.weight != 0, self.jumps.read(sum_up_to(sizes, self.jumps.opens)), 1.0)
        values, slopes, curvatures = jax.tree.map(
            lambda per_row: self.weight * per_row,
            jax.vmap(self._row_derivatives)((*predictors, cumulative), self.observation),
        )
        loglik = values.sum() + (self.jumps.mass * point.log_jumps).sum()
        return Evaluation(loglik, sizes, predictors, slopes, curvatures)

    def _row_derivatives(
        self, inputs: tuple[Scalar, ...], observation: Observation
    ) -> tuple[Scalar, tuple[Scalar, ...], tuple[tuple[Scalar, ...], ...]]:
        # Separate scalars, not a vector, so that each derivative is one flat array over the rows.
        def row(inputs: tuple[Scalar, ...]) -> Scalar:
            return self.row(dict(zip(self.parts, inputs[:-1], strict=True)), inputs[-1], observation)

        def slopes_along(position: int) -> tuple[Scalar, ...]:
            def slopes_at(moved: Scalar) -> tuple[Scalar, ...]:
                return jax.grad(row)((*inputs[:position], moved, *inputs[position + 1 :]))

            return jax.jvp(slopes_at, (inputs[position],), (jnp.ones_like(inputs[position]),))[1]

        value, slopes = jax.value_and_grad(row)(inputs)
        return value, slopes, tuple(slopes_along(position) for position in range(len(inputs)))

    def derivatives(self, evaluation: Evaluation) -> Derivatives:
        """Sum the rows' derivatives through the design matrices, and into the jumps that they read."""
        designs = [self.designs[part] for part in self.parts]
        slopes, curvatures = evaluation.slopes, evaluation.curvatures
        blocks: list[list[Array]] = [[] for _ in designs]
        for i, left in enumerate(designs):
            for j, right in enumerate(designs):
                blocks[i].append(blocks[j][i].T if j < i else left.T @ (-curvatures[i][j][:, None] * right))
        border = [-curvatures[i][-1][:, None] * design for i, design in enumerate(designs)]
        return Derivatives(
            score=jnp.concatenate([slopes[i] @ design for i, design in enumerate(designs)]),
            information=jnp.block(blocks),
            baseline_score=self.jumps.collect(slopes[-1]),
            baseline_information=self.jumps.collect(-curvatures[-1][-1]),
            border=jnp.concatenate([self.jumps.collect(columns) for columns in border], axis=1),
        )


def _log_or_zero(values: Float[Array, " jumps"]) -> Float[Array, " jumps"]:
    return jnp.log(jnp.where(values > 0, values, 1.0))
