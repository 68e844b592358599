"""The two-stage estimator. Its covariance is that of Grouwels (2015, Theorem 6), with the jumps too.

That is the sum of outer products of each row's influence. The dependence's influence is its own score's, and
what reaches that score through each margin. As in the theorem, a margin keeps its observed information.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from ...engine.inference.coefficients import Coefficients, principal_axes
from ...engine.inference.estimator import Estimator
from ...engine.inference.information import influence
from ...engine.likelihood.objective import Point
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem
from ...engine.runtime import float64
from ...engine.solvers.multistart import maximise_from
from ...engine.solvers.solution import Solutions, Status, Stopping
from .stages import FirstStage, Stages, second_stage_slopes, solve_second_stage

_NEGLIGIBLE_VARIANCE = 1e-12


class TwoStageEstimator(Estimator):
    stages: Stages

    @property
    def problems(self) -> tuple[Problem, ...]:
        return *(margin.problem for margin in self.stages.margins), self.stages.problem

    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        margins = tuple(
            maximise_from(margin.problem, copies[margin.source], margin.starts, stopping)
            for margin in self.stages.margins
        )
        return *margins, solve_second_stage(self.stages, margins, copies, stopping, None)

    def influence(self, solutions: Solutions, copies: Any) -> Float[np.ndarray, "terms rows"]:
        *margins, (curvatures, axes) = map(principal_axes, solutions)
        roots = (own_axes / np.sqrt(own) for own, own_axes in margins)
        bread = scipy.linalg.block_diag(*roots, (axes / curvatures) @ axes.T)
        return bread @ _moves(self.stages, solutions, copies) * np.asarray(self.stages.problem.weight)


def two_stage_covariance(
    operands: Stages, stages: list[Coefficients], copies: Any
) -> Float[np.ndarray, "terms terms"]:
    lost, (*margins, dependence) = np.isnan(np.concatenate([stage.estimates for stage in stages])), stages
    first, second = len(margins[0].values), len(margins[0].values) + len(margins[1].values)
    covariance, blocks = np.full((len(lost), len(lost)), np.nan), (slice(first), slice(first, second))
    if all(stage.status <= Status.DIVERGED for stage in stages):
        moves = _moves(operands, tuple(stage.solution for stage in stages), copies)
        products, roots = (moves * (np.asarray(operands.problem.weight) * copies)) @ moves.T, []
        for margin, own in zip(margins, blocks, strict=True):
            # Bringing a margin's own block to the identity, not overwriting it, keeps the whole positive.
            variances, axes = np.linalg.eigh(products[own, own])
            roots.append(
                margin.covariance_root @ (axes / np.sqrt(variances.clip(_NEGLIGIBLE_VARIANCE))) @ axes.T
            )
        curvatures, axes = dependence.principal_axes
        bread = scipy.linalg.block_diag(*roots, dependence.matrix @ (axes / curvatures) @ axes.T)
        covariance = bread @ products @ bread.T
    for margin, own in zip(margins, blocks, strict=True):
        covariance[own, own] = margin.covariance
    return np.where(lost[:, None] | lost, np.nan, covariance)


def _moves(stages: Stages, solutions: Solutions, copies: Any) -> Float[np.ndarray, "terms rows"]:
    """How a row's weight moves each margin's unit directions, and then the dependence's score."""
    # Combinations of a margin's coefficients whose covariance, by its information, is the identity.
    directions = [(axes * np.sqrt(curvatures)).T for curvatures, axes in map(principal_axes, solutions[:-1])]
    with float64():
        stages, solutions = jax.device_put((stages, solutions))
        scores, pulls = second_stage_slopes(stages, solutions, copies)
        moves = [
            _margin_influence(margin, copies, solution.estimate, own, pull)
            for margin, solution, own, pull in zip(stages.margins, solutions, directions, pulls, strict=False)
        ]
        return np.asarray(_stacked(moves, scores, stages.problem.weight))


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
