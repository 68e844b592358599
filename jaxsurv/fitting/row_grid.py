"""What a row likelihood or a curve is given, in each cell of a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.cellwise import cellwise
from ..engine.likelihood.law import HUGE
from ..engine.likelihood.problem import LEFT, TIME, Observation, RowLikelihood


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
        # Where an input is infinite a curve is flat, but its slope is 0 times infinity.
        return values, {
            name: np.where(np.isnan(each), 0 * values.clip(-1, 1), each)
            for name, each in zip(inputs, slopes, strict=True)
        }

    def _plain(self) -> tuple[Any, ...]:
        """In one structure, whatever was given, so that it finds its program."""
        data = {**self.data, TIME: np.minimum(np.maximum(self.time, -HUGE), HUGE), LEFT: self.left}
        return (self.predictors, list(self.baselines)), list(self.exact), list(self.in_tail), data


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
