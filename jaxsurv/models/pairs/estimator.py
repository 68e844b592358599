"""The two-stage estimator. Its covariance is that of Grouwels (2015, Theorem 6), with the jumps too.

That is the sum of outer products of each row's influence. The dependence's influence is its own score's, and
what reaches that score through each margin. As in the theorem, a margin keeps its observed information.
"""

from typing import Any

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Float

from ...engine.inference.coefficients import Coefficients, principal_axes
from ...engine.inference.estimator import Estimator
from ...engine.likelihood.problem import PerRow, Problem
from ...engine.programs.program import array_module
from ...engine.runtime import float64
from ...engine.solvers.anchor import Anchor, Resampling
from ...engine.solvers.multistart import Maximiser, anchored, maximise_from
from ...engine.solvers.solution import Solution, Solutions, Status, Stopping
from .stages import Stages, second_stage_slopes

_NEGLIGIBLE_VARIANCE = 1e-12


def solve_second_stage(
    stages: Stages,
    margins: tuple[Solution, ...],
    copies: PerRow,
    stopping: Stopping,
    optax_solver: Maximiser | None,
) -> Solution:
    problem = stages.holding(margins, copies)
    if optax_solver:
        solution = optax_solver(problem, copies, stages.start, stopping)
    else:
        solution = maximise_from(problem, copies, stages.anchor or (stages.start,), stopping)
    # A margin that has diverged still has a limit. One that has failed otherwise leaves nothing to hold.
    worst = (xp := array_module()).stack([margin.status for margin in margins]).max()
    return solution._replace(status=xp.where(worst > Status.DIVERGED, worst, solution.status))


class TwoStageEstimator(Estimator):
    stages: Stages

    @property
    def problems(self) -> tuple[Problem, ...]:
        return *(margin.problem for margin in self.stages.margins), self.stages.problem

    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        margins = tuple(
            maximise_from(margin.problem, copies[margin.source], margin.anchor or margin.starts, stopping)
            for margin in self.stages.margins
        )
        return *margins, solve_second_stage(self.stages, margins, copies, stopping, None)

    def anchored(self, solutions: Solutions, copies: PerRow, job: Resampling) -> Estimator | None:
        stages, margins = self.stages, []
        for margin, end in zip(stages.margins, solutions, strict=False):
            own = job._replace(unit=job.unit[margin.source])
            if (anchor := anchored(margin.problem, copies[margin.source], margin.starts, end, own)) is None:
                return None
            margins.append(margin._replace(starts=(), anchor=anchor))
        anchor = Anchor.at(stages.holding(solutions, copies), copies, solutions[-1].estimate, job)
        return TwoStageEstimator(stages._replace(margins=tuple(margins), anchor=anchor))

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
    weight = np.asarray(stages.problem.weight) * copies

    def by_term(slopes: dict[str, Any], scale: Any) -> Float[np.ndarray, "terms rows"]:
        designs = sorted(stages.problem.designs.items())
        return scale * np.concatenate(
            [np.where(weight != 0, slopes[part], 0.0) * each.T for part, each in designs]
        )

    with float64():
        slopes = jax.device_get(
            second_stage_slopes(stages.holding(solutions, copies), copies, solutions[-1].estimate)
        )
        scores = by_term({part: own for part, (own, _) in slopes.items()}, 1.0)
        pulls = jax.tree.map(
            lambda *each: by_term(dict(zip(slopes, each, strict=True)), weight),
            *(mixed for _, mixed in slopes.values()),
        )
        moves = [
            margin.influence(copies, solution.estimate, own, pull)
            for margin, solution, own, pull in zip(stages.margins, solutions, directions, pulls, strict=False)
        ]
    stacked = np.concatenate([*(own for own, _ in moves), sum((passed_on for _, passed_on in moves), scores)])
    return np.where(stages.problem.weight > 0, stacked, 0.0)
