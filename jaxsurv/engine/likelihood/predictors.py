"""What stands between the solver's linear predictors and any row likelihood: offsets, and bounds.

To the solver a parameter with bounds is a linear predictor with one constant column.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..bounds import Bounds
from .problem import OFFSET, Observation, Problem, RowLikelihood, Scalar


def with_offsets(problem: Problem, offsets: dict[str, Any]) -> Problem:
    """Add these to any that it has. Every part gets one, so that one program serves whichever are given."""
    none = dict.fromkeys(map(OFFSET.format, problem.designs), np.zeros(len(problem.weight)))
    return problem.but(data=plus_offsets(none | problem.data, offsets))


def plus_offsets(data: dict[str, Any], offsets: dict[str, Any]) -> dict[str, Any]:
    return data | {OFFSET.format(part): data[OFFSET.format(part)] + each for part, each in offsets.items()}


@dataclass(frozen=True)
class _ConstrainedRow:
    inner: RowLikelihood
    bounds: tuple[tuple[str, Bounds, type], ...]

    def __call__(self, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
        natural = {name: bounds.smooth(predictors[name], jnp) for name, bounds, _ in self.bounds}
        return self.inner(predictors | natural, baseline, observation)


def unconstrained(row: RowLikelihood) -> RowLikelihood:
    return row.inner if isinstance(row, _ConstrainedRow) else row


def constrained(row: RowLikelihood, bounds: dict[str, Bounds]) -> RowLikelihood:
    """Give the row these parameters, and no others, on their own scales."""
    # Bounds of different kinds are equal as tuples.
    keyed = tuple((name, each, type(each)) for name, each in bounds.items())
    return _ConstrainedRow(unconstrained(row), keyed) if keyed else unconstrained(row)
