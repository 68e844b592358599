"""Parameters with bounds. To the solver each is a linear predictor with one constant column."""

from dataclasses import dataclass

import jax.numpy as jnp

from ..bounds import Bounds
from .problem import Observation, RowLikelihood, Scalar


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
