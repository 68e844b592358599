"""The covariance of a two-stage estimate: Theorem 6 of Grouwels (2015), with the jumps as parameters too.

It is the sum of outer products of each row's influence. The dependence's influence is its own score's, and
what reaches that score through each margin. As in the theorem, a margin keeps its observed information.
"""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ...engine.inference.coefficients import Coefficients
from ...engine.inference.information import influence
from ...engine.likelihood.objective import Point
from ...engine.likelihood.problem import ParameterValues, PerRow
from ...engine.runtime import float64
from ...engine.solvers.solution import Status
from .two_stage import FirstStage, TwoStageEstimator, second_stage_slopes

_NEGLIGIBLE_VARIANCE = 1e-12


def two_stage_covariance(
    operands: TwoStageEstimator, stages: list[Coefficients], copies: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms terms"]:
    lost = np.isnan(np.concatenate([stage.estimates for stage in stages]))
    covariance = np.full((len(lost), len(lost)), np.nan)
    if all(stage.status <= Status.DIVERGED for stage in stages):
        covariance = _sandwich(operands, stages, copies)
    first = 0
    for margin in stages[:-1]:
        own = slice(first, first + len(margin.values))
        covariance[own, own], first = margin.covariance, own.stop
    return np.where(lost[:, None] | lost, np.nan, covariance)


def two_stage_influence(
    operands: TwoStageEstimator, stages: list[Coefficients], copies: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms rows"]:
    """Of each row's copies, on the solver's coefficients."""
    *margins, (curvatures, axes) = (stage.principal_axes for stage in stages)
    roots = (own_axes / np.sqrt(own) for own, own_axes in margins)
    bread = scipy.linalg.block_diag(*roots, (axes / curvatures) @ axes.T)
    return bread @ _moves(operands, stages, copies) * np.asarray(operands.problem.weight)


def _moves(
    operands: TwoStageEstimator, stages: list[Coefficients], copies: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms rows"]:
    """How a row's weight moves each margin's unit directions, and then the dependence's score."""
    margins = stages[:-1]
    with float64():
        operands, solutions = jax.device_put((operands, tuple(stage.solution for stage in stages)))
        scores, pulls = second_stage_slopes(operands, solutions, copies)
        moves = [
            _margin_influence(first, copies, solution.estimate, _unit_directions(margin), pull)
            for first, solution, margin, pull in zip(
                operands.margins, solutions, margins, pulls, strict=False
            )
        ]
        return np.asarray(_stacked(moves, scores, operands.problem.weight))


def _sandwich(
    operands: TwoStageEstimator, stages: list[Coefficients], copies: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms terms"]:
    *margins, dependence = stages
    moves = _moves(operands, stages, copies)
    products = (moves * (np.asarray(operands.problem.weight) * copies)) @ moves.T
    blocks, first = [], 0
    for margin in margins:
        # Bringing a margin's own block to the identity, not overwriting it, keeps the whole positive.
        own = slice(first, first + len(margin.values))
        variances, axes = np.linalg.eigh(products[own, own])
        blocks.append(
            margin.covariance_root @ (axes / np.sqrt(np.maximum(variances, _NEGLIGIBLE_VARIANCE))) @ axes.T
        )
        first = own.stop
    curvatures, axes = dependence.principal_axes
    bread = scipy.linalg.block_diag(*blocks, dependence.matrix @ (axes / curvatures) @ axes.T)
    return bread @ products @ bread.T


def _unit_directions(margin: Coefficients) -> Float[np.ndarray, "axes terms"]:
    """Combinations of its coefficients whose covariance, by its information, is the identity."""
    curvatures, axes = margin.principal_axes
    return (axes * np.sqrt(curvatures)).T


@jax.jit
def _margin_influence(
    margin: FirstStage,
    copies: PerRow,
    estimate: ParameterValues,
    directions: Float[Array, "axes terms"],
    pull: Point,
) -> tuple[Float[Array, "axes rows"], Float[Array, "dependence rows"]]:
    """Each row's influence on the directions, and through this margin on the dependence's score."""
    no_jumps = jnp.zeros((len(directions), pull.log_jumps.shape[1]))
    gradients = Point(
        jnp.concatenate([directions, pull.coefficients]), jnp.concatenate([no_jumps, pull.log_jumps])
    )
    moves = influence(margin.problem, copies[margin.source], estimate, gradients)[:, margin.position]
    return moves[: len(directions)], moves[len(directions) :]


@jax.jit
def _stacked(
    moves: list[tuple[Array, Array]], scores: Float[Array, "dependence rows"], weight: PerRow
) -> Float[Array, "terms rows"]:
    stacked = jnp.concatenate(
        [*(own for own, _ in moves), sum((passed_on for _, passed_on in moves), scores)]
    )
    return jnp.where(weight[None] > 0, stacked, 0.0)
