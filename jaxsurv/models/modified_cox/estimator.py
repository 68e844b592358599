"""Estimate the share of times seen, then the coefficients by the criterion with an explicit baseline."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.inference.estimator import Influence, Statistic, following, total_slopes
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem
from ...engine.solvers.dense import inverse_of, maximise_dense
from ...engine.solvers.solution import Solution, Solutions, Status, Stopping, first_status
from .criterion import criterion, explicit_point, share_seen

SHARE = "observation"


class ExplicitEstimator(NamedTuple):
    problem: Problem
    start: Float[Array, " terms"]

    @jax.jit
    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        mass, nothing = Objective.of(self.problem, copies).mass, jnp.zeros(0)
        end = maximise_dense(partial(criterion, self.problem, copies), self.start, mass, stopping)
        objective, point = explicit_point(self.problem, copies, end.point.coefficients)
        solution = Solution.at(objective, point, end.value, end.direction, end.status, end.evaluations)
        share = Solution(
            estimate=ParameterValues({SHARE: share_seen(self.problem, copies)[None]}, nothing),
            jumps=nothing,
            loglik=jnp.array(0.0),
            # It has a formula, so it is never flat, and never on its way anywhere.
            information=mass * jnp.eye(1),
            last_step=jnp.zeros(1),
            mass=mass,
            status=first_status((mass == 0, Status.NO_EXACT_VALUE), otherwise=Status.CONVERGED),
            evaluations=jnp.array(0),
        )
        return solution, share

    def at(self, estimate: ParameterValues, copies: PerRow) -> tuple[Objective, Point]:
        return explicit_point(self.problem, copies, *estimate.coefficients.values())

    @jax.jit
    def influence(self, solutions: Solutions, copies: PerRow, statistic: Statistic) -> Influence:
        (coefficients,), nothing = solutions[0].estimate.coefficients.values(), jnp.zeros(0)

        def score(point: Point, copies: PerRow) -> Point:
            return Point(jax.grad(criterion, 2)(self.problem, copies, point.coefficients), nothing)

        def values(point: Point, copies: PerRow) -> Array:
            return statistic(*explicit_point(self.problem, copies, point.coefficients))

        point, solve = Point(coefficients, nothing), inverse_of(solutions[0].information, solutions[0].mass)
        return total_slopes(values, point, copies, following(score, point, copies, solve))


share_influence = jax.jit(jax.grad(share_seen, 1))
