"""Each row's value and derivatives on its own, for the checks of a user's likelihood."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.likelihood.objective import Objective
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem


class RowDerivatives(NamedTuple):
    value: PerRow
    # In each predictor, and then in the step baselines.
    slopes: tuple[dict[str, PerRow], Float[Array, "rows *baselines"]]
    # For each of those, the sum of its second derivatives with all inputs.
    curvatures: tuple[dict[str, PerRow], Float[Array, "rows *baselines"]]
    baselines: Float[Array, "rows *baselines"]
    weight: PerRow


@jax.jit
def row_derivatives(problem: Problem, copies: PerRow, estimate: ParameterValues) -> RowDerivatives:
    objective = Objective.of(problem, copies)
    point, observation = objective.point(estimate), objective.rows.observation
    inputs = objective.predictors(point), objective.read(point).values
    both = jax.vmap(jax.value_and_grad(objective.row, argnums=(0, 1)))
    (value, slopes), (_, curvatures) = jax.jvp(
        lambda *at: both(*at, observation), inputs, jax.tree.map(jnp.ones_like, inputs)
    )
    return RowDerivatives(value, slopes, curvatures, inputs[1], objective.rows.weight)
