"""Equinox modules as predictors. To the Newton solver a module's output is a known offset."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..programs.program import program
from .objective import Objective
from .predictors import plus_offsets
from .problem import PerRow, Problem


class Packed(eqx.Module):
    """A module whose leaves are all arrays, as ``jax.jit`` needs. Only its weights are trained."""

    weights: Any
    buffers: Any
    rest: tuple[Any, Any] = eqx.field(static=True)

    @classmethod
    def of(cls, module: Any) -> "Packed":
        arrays, rest = eqx.partition(module, eqx.is_array)
        leaves, structure = jax.tree.flatten(rest)
        weights, buffers = eqx.partition(arrays, eqx.is_inexact_array)
        return cls(weights, buffers, (tuple(leaves), structure))

    def __reduce__(self) -> tuple[Any, ...]:
        """The structure of an Equinox module does not survive pickling, though the module does."""
        return Packed.of, (self.module,)

    @property
    def module(self) -> Any:
        leaves, structure = self.rest
        return eqx.combine(self.weights, self.buffers, jax.tree.unflatten(structure, leaves))


@program
def outputs(network: Packed, inputs: Float[Array, "rows columns"]) -> PerRow:
    return jax.vmap(network.module)(inputs).reshape(len(inputs))


class Networks(eqx.Module):
    packed: dict[str, Packed]
    inputs: dict[str, Float[Array, "rows _columns"]]

    @property
    def weights(self) -> dict[str, Any]:
        return {part: each.weights for part, each in self.packed.items()}

    def with_weights(self, weights: dict[str, Any]) -> "Networks":
        packed = {part: replace(each, weights=weights[part]) for part, each in self.packed.items()}
        return replace(self, packed=packed)

    def in_objective(self, objective: Objective) -> Objective:
        rows = objective.rows
        observation = rows.observation._replace(
            data=plus_offsets(rows.observation.data, self._offsets(rows.weight))
        )
        rows = rows._replace(observation=observation)
        return replace(objective, rows=rows, penalty=self._in_penalty(objective.penalty))

    def in_problem(self, problem: Problem) -> Problem:
        data = plus_offsets(problem.data, self._offsets(problem.weight))
        return problem.but(data=data, penalty=self._in_penalty(problem.penalty))

    def _offsets(self, weight: PerRow) -> dict[str, PerRow]:
        values = {part: outputs(each, self.inputs[part]) for part, each in self.packed.items()}
        return {part: jnp.where(weight != 0, each, 0.0) for part, each in values.items()}

    def _in_penalty(self, penalty: Any) -> Any:
        return replace(penalty, networks=self.packed) if self.packed and penalty is not None else penalty


NO_NETWORKS = Networks({}, {})
