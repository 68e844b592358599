"""Estimate two margins, then their dependence with the margins held (Grouwels 2015, section 4.1.2)."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...engine.inference.information import loglik_at
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ...engine.solvers.multistart import Maximiser
from ...engine.solvers.newton import maximise
from ...engine.solvers.solution import Solution, Status, Stopping
from .likelihood import SUFFIXES, Dependence, Margin, by_margin, with_suffixes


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


@partial(jax.jit, static_argnames="optax_solver")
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


@jax.jit
def second_stage_loglik(stages: Stages, solutions: tuple[Solution, ...], copies: PerRow) -> Scalar:
    held = _Held.of(stages, solutions[:-1], copies)
    return loglik_at(held.problem(held.points), copies, solutions[-1].estimate)


@jax.jit
def second_stage_slopes(
    stages: Stages, solutions: tuple[Solution, ...], copies: PerRow
) -> tuple[Float[Array, "terms rows"], tuple[Point, ...]]:
    """Each row's score in the dependence, and the gradient of the total score in each margin's parameters."""
    held = _Held.of(stages, solutions[:-1], copies)
    margins, to_points = jax.vjp(held.margins, held.points)
    objective = Objective.of(held.problem(held.points), copies)
    predictors, observation = (
        objective.predictors(objective.point(solutions[-1].estimate)),
        objective.rows.observation,
    )
    dependence = stages.problem.row
    assert isinstance(dependence, Dependence)

    def slope(
        part: str, inputs: _Inputs, predictors: dict[str, Array], exact: list[Array], data: dict[str, Array]
    ) -> Array:
        first, second = (Margin(*each, is_exact) for each, is_exact in zip(inputs, exact, strict=True))
        return jax.grad(lambda own: dependence.log_ratio(first, second, {**predictors, part: own}, data))(
            predictors[part]
        )

    scores, pulls = [], []
    exact = [stage.problem.exact[stage.position] for stage in stages.margins]
    for part, design in sorted(stages.problem.designs.items()):
        differentiate = jax.vmap(jax.value_and_grad(slope, argnums=1), in_axes=(None, 0, 0, 0, 0))
        slopes, mixed = differentiate(part, margins, predictors, exact, observation.data)
        weighted = objective.rows.weight * design.T
        scores.append(jnp.where(weighted != 0, slopes * design.T, 0.0))
        pulls.append(jax.tree.map(lambda each, by=weighted: jnp.where(by != 0, each * by, 0.0), mixed))
    stacked = jax.tree.map(lambda *by_part: jnp.concatenate(by_part), *pulls)
    return jnp.concatenate(scores), jax.lax.map(to_points, stacked)[0]


@jax.jit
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


# For each margin, its rows' log-odds of a zero and cumulative hazards.
_Inputs = list[tuple[Array, Array]]


class _Held(NamedTuple):
    stages: Stages
    objectives: tuple[Objective, ...]
    points: tuple[Point, ...]

    @classmethod
    def of(cls, stages: Stages, margins: tuple[Solution, ...], copies: PerRow) -> "_Held":
        objectives = tuple(Objective.of(stage.problem, copies[stage.source]) for stage in stages.margins)
        points = (each.point(margin.estimate) for each, margin in zip(objectives, margins, strict=True))
        return cls(stages, objectives, tuple(points))

    def margins(self, points: tuple[Point, ...]) -> _Inputs:
        inputs = []
        for stage, objective, point in zip(self.stages.margins, self.objectives, points, strict=True):
            predictors, steps = objective.predictors(point), objective.step_values(point)
            margin = Margin.of(objective.row, predictors, steps, objective.rows.observation)
            inputs.append((margin.zero_odds[stage.position], margin.hazard[stage.position]))
        return inputs

    def problem(self, points: tuple[Point, ...]) -> Problem:
        pairs = zip(self.margins(points), self.stages.margins, strict=True)
        margins = (Margin(*inputs, stage.problem.exact[stage.position])._asdict() for inputs, stage in pairs)
        return replace(self.stages.problem, data={**self.stages.problem.data, **with_suffixes(*margins)})
