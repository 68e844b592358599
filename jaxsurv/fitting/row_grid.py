"""What a row likelihood or a curve is given, in each cell of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..data.padding import pad
from ..engine.cellwise import cellwise
from ..engine.likelihood.law import HUGE
from ..engine.likelihood.problem import LEFT, TIME, Observation, RowLikelihood
from ..engine.programs.program import program
from ..engine.runtime import float64


class RowGrid(NamedTuple):
    """NumPy arrays that broadcast."""

    predictors: dict[str, Any]
    # One for each baseline, and then one of each flag for each kind of event. A curve takes logarithms.
    baselines: Sequence[Any]
    exact: Sequence[Any] = (False,)
    in_tail: Sequence[Any] = (False,)
    time: Any = 0.0
    left: Any = False
    data: Mapping[str, Any] = {}

    def values(self, function: RowLikelihood) -> np.ndarray:
        return cellwise(_EachCell(function, False), *self._plain())[0]

    def with_slopes(self, function: RowLikelihood) -> tuple[np.ndarray, dict[str | int, np.ndarray]]:
        """The slopes are by the name of a predictor, and by the number of a baseline."""
        values, *slopes = cellwise(_EachCell(function, True), *self._plain())
        inputs: list[str | int] = [*sorted(self.predictors), *range(len(self.baselines))]
        return values, {
            name: _flat_if_nan(each, values, np) for name, each in zip(inputs, slopes, strict=True)
        }

    def summed(self, function: RowLikelihood, weights: Any, shares: Any) -> "GridSums":
        """For a table of rows by nodes, in which only the predictors and the data belong to rows."""
        values, slopes = self.with_slopes(function)
        tables = {
            name: np.broadcast_to(each, (len(shares), len(weights))).T
            for name, each in (slopes | {None: np.minimum(values, 1.0)}).items()
        }
        return _sums_of(tables, weights, shares)

    def summed_compiled(self, function: RowLikelihood, weights: Any, shares: Any, rows: int) -> "GridSums":
        """The same, and faster once it is compiled for so many rows. It is read when it is first used."""
        shape = rows, len(weights) + -len(weights) % (16 if len(weights) > 16 else 1)

        def padded(values: Any) -> np.ndarray:
            values = np.array(values, bool if np.asarray(values).dtype == bool else float, ndmin=2)
            spare = [(0, size - own if own > 1 else 0) for size, own in zip(shape, values.shape, strict=True)]
            return np.pad(values, spare, "edge").T

        given = jax.tree.map(padded, self._plain()), pad(weights, shape[1]), pad(shares, rows)
        with float64():
            return _summed(_EachCell(function, True), *given)

    def _plain(self) -> tuple[Any, ...]:
        """In one structure, whatever was given, so that it finds its program."""
        data = {**self.data, TIME: np.minimum(np.maximum(self.time, -HUGE), HUGE), LEFT: self.left}
        return (self.predictors, list(self.baselines)), list(self.exact), list(self.in_tail), data


class GridSums(NamedTuple):
    # Over the nodes, with the weights of each column: of the values, and of their slopes in each predictor.
    values: Float[Any, "columns rows"]
    in_predictors: dict[str, Float[Any, "columns rows"]]
    # Over the rows, with their shares.
    in_baselines: list[Float[Any, " nodes"]]


def _flat_if_nan(slopes: Any, values: Any, xp: Any) -> Any:
    """Where an input is infinite a curve is flat, but its slope is 0 times infinity."""
    return xp.where(xp.isnan(slopes), 0 * values.clip(-1, 1), slopes)


def _sums_of(tables: dict[Any, Float[Any, "nodes rows"]], weights: Any, shares: Any) -> GridSums:
    """The values are under None, and the slopes under their inputs."""
    return GridSums(
        weights.T @ tables[None],
        {name: weights.T @ each for name, each in tables.items() if isinstance(name, str)},
        [each @ shares for name, each in tables.items() if isinstance(name, int)],
    )


@partial(program, static=("each_cell",), repays_full=1)
def _summed(each_cell: "_EachCell", plain: Any, weights: Array, shares: Array) -> GridSums:
    shape, ((predictors, baselines), *_) = (len(weights), len(shares)), plain
    values, slopes = jax.vmap(jax.vmap(each_cell))(
        *jax.tree.map(lambda each: jnp.broadcast_to(each, shape), plain)
    )
    inputs = [*sorted(predictors), *range(len(baselines))]
    tables = {name: _flat_if_nan(each, values, jnp) for name, each in zip(inputs, slopes, strict=True)}
    return _sums_of(tables | {None: jnp.minimum(values, 1.0)}, weights, shares)


@dataclass(frozen=True)
class _EachCell:
    function: RowLikelihood
    with_slopes: bool

    def __call__(self, inputs: Any, exact: list[Array], in_tail: list[Array], data: dict[str, Array]) -> Any:
        def stacked(values: list[Array]) -> Array:
            return values[0] if len(values) == 1 else jnp.stack(values)

        def value(*leaves: Array) -> Array:
            eta, baselines = jax.tree.unflatten(structure, leaves)
            row = Observation(stacked(exact), stacked(in_tail), data)
            return self.function(eta, jnp.minimum(stacked(baselines or [jnp.ones(())]), HUGE), row)

        leaves, structure = jax.tree.flatten(inputs)
        if not self.with_slopes:
            return value(*leaves)

        def slope(k: int) -> Array:
            return jax.jvp(lambda at: value(*leaves[:k], at, *leaves[k + 1 :]), (leaves[k],), (1.0,))[1]

        try:
            # Forwards and one by one, so that a branch which is not taken spoils no slope.
            return value(*leaves), list(map(slope, range(len(leaves))))
        except TypeError:
            # A function with a rule for reverse mode alone.
            return jax.value_and_grad(value, tuple(range(len(leaves))))(*leaves)
