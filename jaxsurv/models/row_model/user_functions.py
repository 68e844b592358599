"""A row likelihood that a user wrote, and any row likelihood's values away from a fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from ...engine.likelihood.pinned import Pinned
from ...engine.likelihood.problem import LEFT, TIME, Observation, PerRow, RowLikelihood, Scalar


def unit_of(name: str) -> str:
    """The data that holds the solver's unit for a part or a parameter, if that is not 1."""
    return f"_unit of {name}"


@dataclass(frozen=True)
class UserFunction:
    """It is given what was declared, and none of the engine's own predictors and data."""

    function: Pinned
    predictors: tuple[str, ...]
    data: tuple[str, ...]

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        role: str,
        predictors: Sequence[str],
        data: Sequence[str],
        baselines: int,
        competing: bool,
    ) -> "UserFunction":
        flags, number = np.zeros((2,) if competing else (), bool), np.zeros(())
        given: Any = dict.fromkeys([*data, TIME], number) | {LEFT: np.zeros((), bool)}
        observation: Any = flags, flags, given
        example = (
            dict.fromkeys(predictors, number),
            np.zeros((2,) if baselines == 2 else ()),
            Observation(*observation),
        )
        return cls(Pinned.of(function, role, *example), tuple(predictors), tuple(given))

    def __call__(self, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
        data = {name: observation.data[name] for name in self.data}
        inputs = {name: predictors[name] for name in self.predictors}
        inputs |= {
            name: inputs[name] * unit
            for name in inputs
            if (unit := observation.data.get(unit_of(name))) is not None
        }
        return self.function(inputs, baseline, observation._replace(data=data))


@partial(jax.jit, static_argnums=0)
def row_values(
    row: RowLikelihood, predictors: dict[str, PerRow], baseline: Array, observation: Observation
) -> PerRow:
    return jax.vmap(row)(predictors, baseline, observation)
