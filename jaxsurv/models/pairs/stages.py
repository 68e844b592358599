"""The pieces of a two-stage fit. Each is a program of one stage's problem, so the margins share theirs."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.inference.information import influence
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem
from ...engine.likelihood.room import Room, by_row, padded_to, rounded_up
from ...engine.programs.program import is_tracing, program
from ...engine.solvers.anchor import Anchor
from ...engine.solvers.solution import Solutions
from .likelihood import SUFFIXES, Dependence, Margin, by_margin, with_suffixes


class FirstStage(NamedTuple):
    problem: Problem
    starts: tuple[ParameterValues, ...]
    # The pair's row behind each of the margin's, and the inverse.
    source: Int[Array, " rows"]
    position: Int[Array, " rows"]
    anchor: Anchor | None = None

    def rows(self, copies: PerRow, estimate: ParameterValues) -> Margin:
        """In the pair's order."""
        own = _rows(self.problem, copies[self.source], estimate, self.problem.grouping is not None)
        return jax.tree.map(lambda each: each[self.position], own if is_tracing() else jax.device_get(own))

    def influence(
        self,
        copies: PerRow,
        estimate: ParameterValues,
        directions: Float[np.ndarray, "axes terms"],
        pulls: Margin,
    ) -> tuple[Float[np.ndarray, "axes rows"], Float[np.ndarray, "pulls rows"]]:
        """Each row's influence on combinations of the coefficients, and on weighted sums of `rows`."""
        is_own = self.problem.weight != 0
        targets = _Targets(directions, jax.tree.map(lambda each: each[:, self.source] * is_own, pulls))
        found = _influence(
            self.problem, copies[self.source], estimate, targets, self.problem.grouping is not None
        )
        own, passed_on = (np.asarray(each)[:, self.position] for each in found)
        return own[: len(directions)], passed_on[: len(pulls.hazard)]


class Stages(NamedTuple):
    margins: tuple[FirstStage, ...]
    # The second stage, without the margins in its data.
    problem: Problem
    start: ParameterValues
    # For replicates in batches, in place of that start.
    anchor: Anchor | None = None

    def holding(self, solutions: Solutions, copies: Any) -> Problem:
        """The second stage, given the margins' solutions, which come first."""
        rows = (
            margin.rows(copies, solution.estimate)._asdict()
            for margin, solution in zip(self.margins, solutions, strict=False)
        )
        return self.problem.but(
            data=self.problem.data | with_suffixes(*rows), formulas=tuple(self.problem.designs)
        )


class _Targets(NamedTuple):
    directions: Float[Any, "axes terms"]
    # For each sum, its slopes in each row's numbers.
    pulls: Margin

    def widened(self, room: Room) -> "_Targets":
        directions = room.terms(self.directions)
        pulls = jax.tree.map(lambda each: room.rows(each.T).T, self.pulls)
        return _Targets(
            padded_to(directions, (directions.shape[1],) * 2),
            jax.tree.map(lambda each: padded_to(each, (rounded_up(len(each)), each.shape[1])), pulls),
        )


def _margin_at(objective: Objective, is_grouped: bool, point: Point) -> Margin:
    given = objective.predictors(point), objective.step_values(point), objective.observation(point)
    own = Margin.of(objective.row, *given)
    if is_grouped or own.rise is None:
        return own
    # A program for the grouped rule is giving densities.
    return Margin(own.zero_odds, own.hazard + jnp.where(own.exact, own.rise, 0.0), own.exact)


@by_row
@partial(program, static=("is_grouped",))
def _rows(problem: Problem, copies: PerRow, estimate: ParameterValues, is_grouped: bool) -> Margin:
    objective = Objective.of(problem, copies)
    return _margin_at(objective, is_grouped, objective.point(estimate))


@by_row
@partial(program, static=("is_grouped",))
def _influence(
    problem: Problem, copies: PerRow, estimate: ParameterValues, targets: _Targets, is_grouped: bool
) -> tuple[Float[Array, "axes rows"], Float[Array, "pulls rows"]]:
    objective, axes = Objective.of(problem, copies), len(targets.directions)
    _, to_point = jax.vjp(
        lambda point: eqx.filter(_margin_at(objective, is_grouped, point), eqx.is_inexact_array),
        objective.point(estimate),
    )
    (pulled,) = jax.lax.map(to_point, targets.pulls)
    gradients = Point(
        jnp.concatenate([targets.directions, pulled.coefficients]),
        jnp.pad(pulled.log_jumps, ((axes, 0), (0, 0))),
    )
    moves = influence(problem, copies, estimate, gradients)
    return moves[:axes], moves[axes:]


def _second_stage(
    problem: Problem, copies: PerRow, estimate: ParameterValues
) -> tuple[Dependence, list[Margin], dict[str, PerRow]]:
    dependence = problem.row
    assert isinstance(dependence, Dependence)
    margins = [Margin(**by_margin(problem.data, suffix)) for suffix in SUFFIXES]
    return dependence, margins, Objective.of(problem, copies).rows.predictors(estimate.coefficients)


@by_row
@program
def second_stage_slopes(
    problem: Problem, copies: PerRow, estimate: ParameterValues
) -> dict[str, tuple[PerRow, list[Margin]]]:
    """Each row's slope in each predictor of the dependence, and how that moves with its margins."""
    dependence, margins, predictors = _second_stage(problem, copies, estimate)
    numbers, flags = eqx.partition(margins, eqx.is_inexact_array)

    def slope(
        part: str, numbers: Any, flags: Any, predictors: dict[str, Array], data: dict[str, Array]
    ) -> Array:
        first, second = eqx.combine(numbers, flags)
        return jax.grad(lambda own: dependence.log_ratio(first, second, {**predictors, part: own}, data))(
            predictors[part]
        )

    return {
        part: jax.vmap(jax.value_and_grad(partial(slope, part)))(numbers, flags, predictors, problem.data)
        for part in predictors
    }


@by_row
@program
def posterior_zeros(problem: Problem, copies: PerRow, estimate: ParameterValues) -> Float[Array, "2 rows"]:
    """The chance that each value is a true zero, given both of its row's observations."""
    dependence, (first, second), predictors = _second_stage(problem, copies, estimate)
    terms, log_joined = dependence.terms(first, second, predictors, problem.data)
    total = sum(terms[:-1]) + terms.neither * jnp.exp(jnp.where(first.exact & second.exact, 0.0, log_joined))
    return jnp.stack([terms.both + terms.first_only, terms.both + terms.second_only]) / total
