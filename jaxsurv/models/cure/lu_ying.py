"""The estimating equations of Lu and Ying, from the account in Kor (2010, section 4.4).

The martingale residuals sum to 0 at each event's time, and against each latency covariate. The incidence part
has the likelihood's own equation.
"""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.inference.estimator import Estimator, Influence, Statistic, following, total_slopes
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ...engine.likelihood.recurrences import from_previous
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...engine.solvers.dense import inverse_jacobians, solve_dense
from ...engine.solvers.solution import Solutions, Status, Stopping, first_status
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import FitState
from ...fitting.solving import STOPPING
from .compensator import Heights, Pieces, cumulative_hazards, followed, solve_heights

Vector = Float[Array, " terms"]

# The name under which a fit saves its solution.
_SAVED = "lu_ying"
# It stands for a jump of 0, which has no logarithm.
_LEAST_JUMP = 1e-100
# The residuals' mean is 0 but for the error of interpolation. With more than this a fit has failed.
_LARGEST_MEAN_RESIDUAL = 1e-4
# The start of a fit that ran off can be any size.
_LARGEST_LOG_RISK, _LARGEST_BASELINE = 100.0, 1e12
# Each event's equation needs the root of the one before, and a GPU would wait for the host at each.
_on_cpu = partial(program, prefers_cpu=True)


class _Reached(NamedTuple):
    sums: Vector
    point: Point
    mean_residual: Scalar


class LuYing(Estimator):
    problem: Problem
    start: Vector
    pieces: Pieces

    @property
    def problems(self) -> tuple[Problem, ...]:
        return (self.problem,)

    def _heights(self, objective: Objective, coefficients: Vector) -> Heights:
        predictors = objective.rows.predictors(objective.by_part(coefficients))
        return solve_heights(objective, predictors, self.pieces)

    def _reached(self, objective: Objective, heights: Heights, coefficients: Vector) -> _Reached:
        rows = objective.rows
        predictors = rows.predictors(objective.by_part(coefficients))
        cumulative, explained = followed(objective, predictors, self.pieces, heights)
        baseline = rows.read(cumulative)
        events = rows.observation.exact * explained[rows.reading]
        residuals = jax.vmap(jax.grad(objective.row))(predictors, baseline, rows.observation)
        residuals["latency"] = events - cumulative_hazards(objective, predictors, baseline)
        sums = [(rows.weight * residuals[part]) @ rows.designs[part] for part in objective.parts]
        jumps = jnp.maximum(cumulative - from_previous(cumulative, objective.jumps.opens), _LEAST_JUMP)
        point = Point(coefficients, jnp.log(jumps))
        return _Reached(jnp.concatenate(sums), point, rows.weight @ residuals["latency"] / objective.mass)

    @_on_cpu
    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        objective = Objective.of(self.problem, copies)

        def sums(heights: Heights, coefficients: Vector) -> Vector:
            return self._reached(objective, heights, coefficients).sums

        end = solve_dense(sums, partial(self._heights, objective), self.start, objective.mass, stopping)
        heights = self._heights(objective, end.point.coefficients)
        reached = self._reached(objective, heights, end.point.coefficients)
        solution = end._replace(point=reached.point).solution(objective)
        jumps = jnp.where(solution.jumps > 2 * _LEAST_JUMP, solution.jumps, 0.0)
        is_imprecise = (end.status == Status.CONVERGED) & (
            jnp.abs(reached.mean_residual) > _LARGEST_MEAN_RESIDUAL
        )
        return (
            solution._replace(
                jumps=jnp.where(heights.is_spent & (jumps > 0), jnp.inf, jumps),
                loglik=jnp.array(jnp.nan),
                status=first_status((is_imprecise, Status.IMPRECISE), otherwise=solution.status),
            ),
        )

    def at(self, estimate: ParameterValues, copies: PerRow) -> tuple[Objective, Point]:
        return (objective := Objective.of(self.problem, copies)), objective.point(estimate)

    @_on_cpu
    def influence_on(self, solutions: Solutions, copies: PerRow, statistic: Statistic) -> Influence:
        own, estimate = self.at(solutions[0].estimate, copies)
        point = estimate._replace(log_jumps=jnp.zeros(0))
        heights = self._heights(own, point.coefficients)

        def sums(point: Point, copies: PerRow) -> Point:
            reached = self._reached(Objective.of(self.problem, copies), heights, point.coefficients)
            return point._replace(coefficients=reached.sums)

        def values(point: Point, copies: PerRow) -> Array:
            objective = Objective.of(self.problem, copies)
            return statistic(objective, self._reached(objective, heights, point.coefficients).point)

        solvers = inverse_jacobians(lambda at: self._reached(own, heights, at).sums, point, own.mass)
        return total_slopes(values, point, copies, following(sums, point, copies, *solvers))


@dataclass(frozen=True)
class FittedLuYing(FittedOutcome):
    start: Any
    pieces: Pieces

    is_likelihood = False

    @property
    def estimator(self) -> Estimator:
        return LuYing(self.layout.problem, self.start, self.pieces)

    @property
    def why_no_residuals(self) -> str:
        return "it maximises no likelihood. Use method='likelihood' for that."

    def holding(self, name: str, value: float) -> FittedOutcome:
        raise ValueError(f"This fit has no profile: {self.why_no_residuals}")


def from_likelihood(near: FittedOutcome, state: FitState) -> FittedLuYing:
    """Solve the equations, starting from the fit by likelihood."""

    def flat(coefficients: dict[str, Any]) -> Any:
        return np.concatenate([coefficients[part] for part in sorted(coefficients)])

    problem = near.layout.problem
    log_risks = near.linear("latency")[np.asarray(problem.weight) * near.arranged_copies != 0]
    cumulative = np.nan_to_num(near.steps().cumulative.max(), nan=1.0).clip(max=_LARGEST_BASELINE)
    pieces = Pieces.up_to(cumulative, np.exp(np.nan_to_num(log_risks.max()).clip(0, _LARGEST_LOG_RISK)))
    start = flat(near.coefficients if near.status == Status.CONVERGED else near.starts[0].coefficients)
    with float64():
        solutions = state.solved.get(_SAVED) or jax.device_get(
            LuYing(problem, start, pieces).solve(near.arranged_copies, STOPPING)
        )
    if solutions[0].status == Status.CONVERGED:
        start = flat(solutions[0].estimate.coefficients)
    own = FittedLuYing(
        **{each.name: getattr(near, each.name) for each in fields(near)}, start=start, pieces=pieces
    )
    return replace(own, solutions=solutions, solved=near.solved | {_SAVED: solutions}, rival=None)
