"""The two-stage estimator. Its covariance is that of Grouwels (2015, Theorem 6), with the jumps too.

That is the sum of outer products of each row's influence. The dependence's influence is its own score's, and
what reaches that score through each margin. As in the theorem, a margin keeps its observed information.
"""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Int

from ...engine.inference.coefficients import Coefficients, principal_axes
from ...engine.inference.estimator import Estimator
from ...engine.inference.information import influence, loglik_at
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...engine.solvers.multistart import Maximiser, maximise_from
from ...engine.solvers.newton import maximise
from ...engine.solvers.solution import Solution, Solutions, Status, Stopping
from .likelihood import SUFFIXES, Dependence, Margin, by_margin, with_suffixes

_NEGLIGIBLE_VARIANCE = 1e-12


class FirstStage(NamedTuple):
    problem: Problem
    starts: tuple[ParameterValues, ...]
    # The pair's row behind each of the margin's, and the inverse.
    source: Int[Array, " rows"]
    position: Int[Array, " rows"]


class Stages(NamedTuple):
    margins: tuple[FirstStage, ...]
    # The second stage, without the margins in its data.
    problem: Problem
    start: ParameterValues


@partial(program, static=("optax_solver",))
def solve_second_stage(
    stages: Stages,
    margins: tuple[Solution, ...],
    copies: PerRow,
    stopping: Stopping,
    optax_solver: Maximiser | None,
) -> Solution:
    held = _Held.of(stages, margins, copies)
    solution = (optax_solver or maximise)(held.problem(held.points), copies, stages.start, stopping)
    # A margin that has diverged still has a limit. One that has failed otherwise leaves nothing to hold.
    worst = jnp.array([margin.status for margin in margins]).max()
    return solution._replace(status=jnp.where(worst > Status.DIVERGED, worst, solution.status))


@program
def second_stage_loglik(stages: Stages, solutions: tuple[Solution, ...], copies: PerRow) -> Scalar:
    held = _Held.of(stages, solutions[:-1], copies)
    return loglik_at(held.problem(held.points), copies, solutions[-1].estimate)


@program
def second_stage_slopes(
    stages: Stages, solutions: tuple[Solution, ...], copies: PerRow
) -> tuple[Float[Array, "terms rows"], tuple[Point, ...]]:
    """Each row's score in the dependence, and the gradient of the total score in each margin's parameters."""
    held = _Held.of(stages, solutions[:-1], copies)
    margins, to_points, flags = jax.vjp(
        lambda points: eqx.partition(held.margins(points), eqx.is_inexact_array), held.points, has_aux=True
    )
    objective = Objective.of(held.problem(held.points), copies)
    predictors = objective.predictors(objective.point(solutions[-1].estimate))
    observation = objective.rows.observation
    dependence = stages.problem.row
    assert isinstance(dependence, Dependence)

    def slope(
        part: str,
        inputs: list[Margin],
        predictors: dict[str, Array],
        flags: list[Margin],
        data: dict[str, Array],
    ) -> Array:
        first, second = eqx.combine(inputs, flags)
        return jax.grad(lambda own: dependence.log_ratio(first, second, {**predictors, part: own}, data))(
            predictors[part]
        )

    scores, pulls = [], []
    for part, design in sorted(stages.problem.designs.items()):
        differentiate = jax.vmap(jax.value_and_grad(slope, argnums=1), in_axes=(None, 0, 0, 0, 0))
        slopes, mixed = differentiate(part, margins, predictors, flags, observation.data)
        weighted = objective.rows.weight * design.T
        scores.append(jnp.where(weighted != 0, slopes * design.T, 0.0))
        pulls.append(jax.tree.map(lambda each, by=weighted: jnp.where(by != 0, each * by, 0.0), mixed))
    stacked = jax.tree.map(lambda *by_part: jnp.concatenate(by_part), *pulls)
    return jnp.concatenate(scores), jax.lax.map(to_points, stacked)[0]


@program
def posterior_zeros(
    stages: Stages, margins: tuple[Solution, ...], coefficients: dict[str, Array], copies: PerRow
) -> Float[Array, "rows 2"]:
    """The chance that each value is a true zero, given both of its row's observations."""
    held, dependence = _Held.of(stages, margins, copies), stages.problem.row
    assert isinstance(dependence, Dependence)
    rows = Objective.of(held.problem(held.points), copies).rows
    first, second = (Margin(**by_margin(rows.observation.data, suffix)) for suffix in SUFFIXES)
    terms, log_joined = dependence.terms(first, second, rows.predictors(coefficients), rows.observation.data)
    total = sum(terms[:-1]) + terms.neither * jnp.exp(jnp.where(first.exact & second.exact, 0.0, log_joined))
    return jnp.stack([terms.both + terms.first_only, terms.both + terms.second_only], 1) / total[:, None]


class _Held(NamedTuple):
    stages: Stages
    objectives: tuple[Objective, ...]
    points: tuple[Point, ...]

    @classmethod
    def of(cls, stages: Stages, margins: tuple[Solution, ...], copies: PerRow) -> "_Held":
        objectives = tuple(Objective.of(stage.problem, copies[stage.source]) for stage in stages.margins)
        points = (each.point(margin.estimate) for each, margin in zip(objectives, margins, strict=True))
        return cls(stages, objectives, tuple(points))

    def margins(self, points: tuple[Point, ...]) -> list[Margin]:
        inputs = []
        for stage, objective, point in zip(self.stages.margins, self.objectives, points, strict=True):
            predictors, steps = objective.predictors(point), objective.step_values(point)
            margin = Margin.of(objective.row, predictors, steps, objective.observation(point))
            inputs.append(jax.tree.map(lambda each, at=stage.position: each[at], margin))
        return inputs

    def problem(self, points: tuple[Point, ...]) -> Problem:
        margins = (each._asdict() for each in self.margins(points))
        return self.stages.problem.but(data={**self.stages.problem.data, **with_suffixes(*margins)})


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


@program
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


@program
def _stacked(
    moves: list[tuple[Array, Array]], scores: Float[Array, "dependence rows"], weight: PerRow
) -> Float[Array, "terms rows"]:
    stacked = jnp.concatenate(
        [*(own for own, _ in moves), sum((passed_on for _, passed_on in moves), scores)]
    )
    return jnp.where(weight[None] > 0, stacked, 0.0)
