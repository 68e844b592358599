"""A likelihood whose rows are replaced by their second-order expansions about a point.

Its score and its Hessian there are the likelihood's own. A product with that Hessian then costs a small
matrix for each row, however much work the row is.
"""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .objective import Objective, Point
from .problem import BLOCK_ROWS, JUMP, Observation, Scalar
from .rows import differentiate

_AT, _SLOPES, _CURVATURES = "_expanded at", "_expansion's slopes", "_expansion's curvatures"


def expanded(objective: Objective, point: Point) -> Objective:
    def expand(given: tuple[Any, Any, Observation]) -> dict[str, Array]:
        at = _inputs(*given)
        # One direction at a time. Given the whole matrix, XLA makes one kernel of it that takes minutes.
        _, slopes, curvatures = differentiate(objective.row, tuple(sorted(given[0])), 0, tuple(at), given[2])
        return {_AT: at, _SLOPES: jnp.array(slopes), _CURVATURES: jnp.array(curvatures)}

    rows, count = objective.rows, len(objective.rows.weight)
    given = objective.predictors(point), objective.read(point).values, objective.observation(point)
    # In equal blocks, so that the row is compiled once and its intermediate values stay small.
    terms = jax.lax.map(expand, given, batch_size=count if count % BLOCK_ROWS else BLOCK_ROWS)
    terms = {name: jnp.where(rows.weight != 0, each.T, 0.0).T for name, each in terms.items()}
    return replace(objective, row=_quadratic, rows=rows._replace(observation=rows.observation.having(terms)))


def _inputs(predictors: dict[str, Scalar], baselines: Array, row: Observation) -> Array:
    jump = [row.data[JUMP]] if JUMP in row.data else []
    return jnp.hstack([*(predictors[part] for part in sorted(predictors)), baselines, *jump])


def _quadratic(predictors: dict[str, Scalar], baselines: Array, row: Observation) -> Scalar:
    move = _inputs(predictors, baselines, row) - row.data[_AT]
    return (move * (row.data[_SLOPES] + (row.data[_CURVATURES] * move).sum(axis=1) / 2)).sum()
