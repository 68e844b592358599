"""Evaluate a row likelihood in each cell of a table, from NumPy arrays that broadcast."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ..data.padding import padded_size
from ..engine.likelihood.problem import LEFT, TIME, Observation, RowLikelihood
from ..engine.runtime import float64
from ..models.row_model.user_functions import row_values

# A user's function need not take infinity.
HUGE = 1e300


class RowGrid(NamedTuple):
    predictors: dict[str, Any]
    # One for each baseline, and then one of each flag for each kind of event.
    baselines: Sequence[Any]
    exact: Sequence[Any]
    in_tail: Sequence[Any]
    time: Any
    left: Any
    data: dict[str, Any]

    def logliks(self, row: RowLikelihood) -> np.ndarray:
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self)))
        size = int(np.prod(shape))

        def flat(values: Any, kind: type = float) -> Any:
            padded: Any = np.zeros(padded_size(size), kind)
            padded[:size].reshape(shape)[...] = values
            return padded

        def stacked(columns: Sequence[Any], kind: type) -> Any:
            return (
                flat(columns[0], kind)
                if len(columns) == 1
                else np.stack([flat(each, kind) for each in columns], 1)
            )

        predictors, data = (
            {name: flat(each) for name, each in own.items()} for own in (self.predictors, self.data)
        )
        data |= {TIME: flat(np.clip(self.time, -HUGE, HUGE)), LEFT: flat(self.left, bool)}
        baselines = stacked([np.minimum(each, HUGE) for each in self.baselines] or [1.0], float)
        observation = Observation(stacked(self.exact, bool), stacked(self.in_tail, bool), data)
        with float64():
            return np.array(row_values(row, predictors, baselines, observation))[:size].reshape(shape)
