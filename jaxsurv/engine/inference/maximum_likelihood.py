"""The estimator that maximises one likelihood."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import TIED, ParameterValues, PerRow, Problem
from ..likelihood.room import Room, as_it_is, by_row
from ..programs.program import program
from ..solvers.anchor import Anchor, Resampling
from ..solvers.direction import inverse_information
from ..solvers.multistart import anchored, maximise_from
from ..solvers.solution import Solutions, Stopping
from .estimator import Estimator, Influence, Statistic
from .information import influence


class MaximumLikelihood(Estimator):
    problem: Problem
    starts: tuple[ParameterValues, ...]
    anchor: Anchor | None = None

    @property
    def problems(self) -> tuple[Problem, ...]:
        return (self.problem,)

    def for_fractions(self, copies: PerRow) -> Estimator:
        if self.problem.efron_capacity is None:
            return self
        return replace(self, problem=self.problem.but(data=self.problem.data | {TIED: copies}))

    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        return (maximise_from(self.problem, copies, self.anchor or self.starts, stopping),)

    def anchored(self, solutions: Solutions, copies: PerRow, job: Resampling) -> Estimator | None:
        anchor = anchored(self.problem, copies, self.starts, solutions[0], job)
        return None if anchor is None else replace(self, starts=(), anchor=anchor)

    def at(self, estimate: ParameterValues, copies: PerRow) -> tuple[Objective, Point]:
        objective = Objective.of(self.problem, copies, estimate)
        return objective, objective.maximum(estimate)

    def influence_on(self, solutions: Solutions, copies: PerRow, statistic: Statistic) -> Any:
        own = slice(statistic.length(self.problem))
        return np.asarray(_influence(self.problem, copies, solutions[0].estimate, statistic))[own]

    def covariance(
        self, solutions: Solutions, copies: PerRow, statistic: Statistic, other: Statistic | None
    ) -> Float[np.ndarray, "values others"]:
        """The delta method on the observed information. By default the other is the statistic itself."""
        found = np.asarray(_covariance(self.problem, copies, solutions[0].estimate, statistic, other))
        return found[: statistic.length(self.problem), : (other or statistic).length(self.problem)]

    def in_room(self, copies: PerRow) -> tuple[Estimator, Room]:
        room = Room.of(self.problem)
        return MaximumLikelihood(room.problem(copies), ()), room


@by_row
@program
def _influence(
    problem: Problem, copies: PerRow, estimate: ParameterValues, statistic: Statistic
) -> Influence:
    point = Objective.of(problem, copies, estimate).maximum(estimate)
    values, pull = jax.vjp(
        lambda copies, at: statistic(Objective.of(problem, copies, estimate), at), copies, point
    )
    direct, gradients = jax.lax.map(pull, jnp.eye(values.size))
    return direct + problem.weight * influence(problem, copies, estimate, gradients)


@as_it_is
@program
def _covariance(
    problem: Problem, copies: PerRow, estimate: ParameterValues, statistic: Statistic, other: Statistic | None
) -> Float[Array, "values others"]:
    objective = Objective.of(problem, copies, estimate)
    point = objective.maximum(estimate)
    values, push = jax.linearize(lambda at: statistic(objective, at), point)
    solve, pull = inverse_information(objective, point), jax.linear_transpose(push, point)
    push = push if other is None else jax.linearize(lambda at: other(objective, at), point)[1]
    return jax.lax.map(lambda unit: push(solve(pull(unit)[0])), jnp.eye(values.size))
