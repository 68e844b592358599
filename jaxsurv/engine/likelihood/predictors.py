"""What stands between the solver's linear predictors and any row likelihood: offsets, and bounds.

To the solver a parameter with bounds is a linear predictor with one constant column.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..bounds import Bounds
from .problem import (
    BaselineReader,
    Observation,
    PerRow,
    Problem,
    RowBaselines,
    RowLikelihood,
    Rows,
    Scalar,
    StepFunction,
)

_OFFSET = "_offset of {} part"


def with_offsets(problem: Problem, offsets: dict[str, Float[np.ndarray, " rows"]]) -> Problem:
    """The other parts get offsets of 0, so that one program serves whichever parts are given."""
    data = offset_data({part: offsets.get(part, np.zeros(len(problem.weight))) for part in problem.designs})
    reader = problem.reader and _OffsetReader(problem.reader)
    return problem.but(data=problem.data | data, row=_OffsetRow(problem.row), reader=reader)


def without_offsets(row: RowLikelihood) -> RowLikelihood:
    return row.inner if isinstance(row, _OffsetRow) else row


def offset_data(offsets: dict[str, Any]) -> dict[str, Any]:
    return {_OFFSET.format(part): values for part, values in offsets.items()}


@dataclass(frozen=True)
class _OffsetRow:
    inner: RowLikelihood

    def __call__(self, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
        return self.inner(shifted(predictors, observation), baseline, observation)


@dataclass(frozen=True)
class _OffsetReader:
    inner: BaselineReader

    @property
    def arrays(self) -> int:
        return self.inner.arrays

    def __call__(self, predictors: dict[str, PerRow], steps: StepFunction, rows: Rows) -> RowBaselines:
        return self.inner(shifted(predictors, rows.observation), steps, rows)


def shifted(predictors: dict[str, Array], observation: Observation) -> dict[str, Array]:
    return {
        part: values + observation.data.get(_OFFSET.format(part), 0.0) for part, values in predictors.items()
    }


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
