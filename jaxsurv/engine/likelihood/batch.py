"""The scores of many replicates of one problem at once.

The replicate is the last axis of every array. Predictors and scores are then matrix products, a row reads
neighbouring numbers, and each recurrence runs on vectors. `jax.vmap` alone would put that axis first.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .jumps import EfronJumps
from .objective import Objective, Point
from .problem import JUMP, LARGEST_READING_ERROR, Observation, Scalar
from .recurrences import sum_up_to

PerTerm = Float[Array, "terms replicates"]
PerJump = Float[Array, "jumps replicates"]


class _Inputs(NamedTuple):
    """What a row reads of the parameters. All of it is linear in the coefficients and the jumps."""

    predictors: dict[str, Array]
    baseline: Array | None
    jump: Array | None


class Batch(NamedTuple):
    objective: Objective
    # For each of its arrays, -1 if it differs between replicates, and else None.
    axes: Any
    # The weight, whether it crosses a jump, and the observation, of each row in each replicate. They lie end
    # to end, since XLA vectorises no loop over so short an axis as the replicates'.
    cells: tuple[Array, Array | None, Observation]

    @classmethod
    def of(cls, objective: Objective, differs: Any) -> "Batch":
        """From what `jax.vmap` gives a rule for batching."""
        axes = jax.tree.map(lambda flag: -1 if flag else None, differs)
        moved = jax.tree.map(
            lambda each, flag: jnp.moveaxis(each, 0, -1) if flag else each, objective, differs
        )
        cells = jax.vmap(lambda rows: (rows.weight, rows.crosses, rows.observation), (axes.rows,), 1)
        return cls(moved, axes, jax.tree.map(_end_to_end, cells(moved.rows)))

    def each(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Of each replicate's own objective and arguments."""
        return jax.vmap(function, (self.axes, *[-1] * len(arguments)), -1)(self.objective, *arguments)

    @property
    def jump_mass(self) -> PerJump:
        return self.each(lambda own: own.jumps.mass)

    def score(self, coefficients: PerTerm, sizes: PerJump) -> Point:
        """In the coefficients and the log-jumps."""
        if self._each_reads_its_own_way:
            return self.each(lambda own, point: jax.grad(own.loglik)(point), self._point(coefficients, sizes))
        inputs, pull = jax.vjp(self._inputs, coefficients, sizes)
        of_coefficients, of_sizes = pull(self._over_cells(jax.grad(self._loglik), inputs, inputs))
        of_penalty = self.each(jax.grad(Objective.penalty_at, 1), coefficients)
        return Point(of_coefficients - of_penalty, self.jump_mass + sizes * of_sizes)

    def is_sound(self, coefficients: PerTerm, sizes: PerJump) -> Bool[Array, " replicates"]:
        """Whether the log-likelihood is finite and precise. A score can be finite where it is not."""
        if self._each_reads_its_own_way:
            return self.each(
                lambda own, at: jnp.isfinite(own.loglik(at)) & (own.read(at).error <= LARGEST_READING_ERROR),
                self._point(coefficients, sizes),
            )
        weight = self.cells[0]
        logliks = self._over_cells(self._loglik, self._inputs(coefficients, sizes), weight)
        return (jnp.isfinite(logliks) | (weight == 0)).reshape(-1, sizes.shape[1]).all(axis=0)

    @property
    def _each_reads_its_own_way(self) -> bool:
        return self.objective.reader is not None or isinstance(self.objective.jumps, EfronJumps)

    def _point(self, coefficients: PerTerm, sizes: PerJump) -> Point:
        return Point(coefficients, jnp.log(jnp.where(self.objective.jumps.active, sizes, 1.0)))

    def _over_cells(self, function: Callable[..., Any], inputs: _Inputs, like: Any) -> Any:
        # The branch keeps XLA from fusing the flat loops with their neighbours.
        return jax.lax.cond(
            self.objective.mass.max() > 0,
            lambda: jax.vmap(function)(inputs, *self.cells),
            lambda: jax.tree.map(jnp.zeros_like, like),
        )

    def _inputs(self, coefficients: PerTerm, sizes: PerJump) -> _Inputs:
        objective, rows, baseline, jump = self.objective, self.objective.rows, None, None
        predictors = {
            part: rows.designs[part] @ each for part, each in objective.by_part(coefficients).items()
        }
        if rows.reading is not None:
            baseline = jnp.moveaxis(sum_up_to(sizes, objective.jumps.opens)[rows.reading], -1, 1)
            jump = None if rows.crosses is None else sizes[rows.reading + 1]
        return jax.tree.map(_end_to_end, _Inputs(predictors, baseline, jump))

    def _loglik(self, inputs: _Inputs, weight: Scalar, crosses: Any, observation: Observation) -> Scalar:
        """A row without weight is given what `Rows` gives it."""
        counts = weight != 0
        if inputs.jump is not None:
            observation = observation.having({JUMP: jnp.where(crosses & counts, inputs.jump, 1.0)})
        predictors = {
            part: jnp.where(counts, each, 0.0)
            for part, each in observation.shifted(inputs.predictors).items()
        }
        baseline = jnp.where(counts, 1.0 if inputs.baseline is None else inputs.baseline, 1.0)
        return weight * self.objective.row(predictors, baseline, observation)


def _end_to_end(values: Float[Array, "rows replicates *others"]) -> Float[Array, "cells *others"]:
    return values.reshape(len(values) * values.shape[1], *values.shape[2:])
