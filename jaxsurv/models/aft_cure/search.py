"""Solve a rank estimating function, with the cure model on its residuals refitted at every evaluation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import ByPart, ParameterValues, PerRow, Scalar
from ...engine.programs.program import busy_program, program
from ...engine.solvers.crossing import Crossing, Metric, find_crossing
from ...engine.solvers.newton import maximise
from ...engine.solvers.solution import FLAT_CURVATURE, Solution, Status, Stopping, first_status
from .ranks import Regression, Slopes

# The cure model's error is about the square of this.
_STOPPING = Stopping(tolerance=1e-4)
# Of the fit's scatter, so that a resample which has lost a group still has a metric.
_KEPT = 1e-3


class Guess(NamedTuple):
    """A start for the cure model that holds in any order of the residuals."""

    coefficients: ByPart
    susceptible: PerRow


class Evaluation(NamedTuple):
    value: Slopes
    spread: Scalar
    cure: Solution
    susceptible: PerRow
    # From the last cure model that converged: one that ran off would not come back.
    guess: Guess


class Search(NamedTuple):
    regression: Regression
    # A `Method`, as a number, so that all share one compiled search.
    method: int
    start: Slopes
    guess: Guess
    metric: Metric
    # The events' sums of squares and products in the sample for which that metric was made.
    scatter: Float[Array, "terms terms"]

    def metric_for(self, scatter: Float[Array, "terms terms"]) -> Metric:
        """The function's variance and slope go with the scatter, most of which one row may take with it."""
        own, made_for = (
            jnp.linalg.cholesky(each) for each in ((1 - _KEPT) * scatter + _KEPT * self.scatter, self.scatter)
        )
        standardise = jnp.linalg.solve(own, made_for @ self.metric.standardise)
        whole = self.metric.move @ self.metric.standardise @ self.scatter @ jnp.linalg.inv(own @ own.T)
        return Metric(standardise, whole @ jnp.linalg.inv(standardise))


def chances_of_being_susceptible(objective: Objective, point: Point) -> PerRow:
    """By Fisher's identity a row loses that much log-likelihood per unit of cumulative hazard."""
    return -objective.row_slopes(point)[1]


def _evaluate(search: Search, copies: PerRow, slopes: Slopes, guess: Guess) -> Evaluation:
    axis = search.regression.axis(slopes)
    weight = axis.problem.weight * copies
    at_risk = axis.at_risk(weight * guess.susceptible)
    start = ParameterValues(guess.coefficients, -jnp.log(jnp.where(at_risk > 0, at_risk, 1.0)))
    cure, objective = maximise(axis.problem, copies, start, _STOPPING), Objective.of(axis.problem, copies)
    susceptible = chances_of_being_susceptible(objective, objective.point(cure.estimate))
    fresh = Guess(cure.estimate.coefficients, susceptible)
    guess = jax.tree.map(lambda new, old: jnp.where(cure.status == Status.CONVERGED, new, old), fresh, guess)
    return Evaluation(*axis.equations(weight, susceptible, search.method), cure, susceptible, guess)


@busy_program
def cross(search: Search, copies: PerRow, most_evaluations: int) -> tuple[Crossing, Solution]:
    """The crossing keeps its last `Evaluation`. The solution is that of the whole model."""

    def evaluate(slopes: Slopes, last: Evaluation) -> tuple[Slopes, Evaluation]:
        evaluation = _evaluate(search, copies, slopes, last.guess)
        return evaluation.value, evaluation

    shapes = jax.eval_shape(_evaluate, search, copies, search.start, search.guess)
    blank = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), shapes)._replace(guess=search.guess)
    scatter = scatter_of_events(search.regression, copies)
    end = find_crossing(evaluate, search.start, blank, search.metric_for(scatter), most_evaluations)

    # A slope whose covariate does not vary among the events has no estimate, though the function may be 0.
    cure = end.kept.cure
    is_flat = jnp.linalg.eigvalsh(scatter).min() < FLAT_CURVATURE * cure.mass
    return end, cure._replace(
        estimate=cure.estimate._replace(coefficients=cure.estimate.coefficients | {"latency": end.place}),
        loglik=jnp.array(jnp.nan),
        information=block_diag(cure.information, scatter),
        last_step=jnp.append(cure.last_step, jnp.where(end.status == Status.CONVERGED, 0 * end.place, 1.0)),
        status=jnp.maximum(
            jnp.maximum(end.status, cure.status),
            first_status((is_flat, Status.DIVERGED), otherwise=Status.CONVERGED),
        ),
        evaluations=end.evaluations,
    )


@program
def scatter_of_events(regression: Regression, copies: PerRow) -> Float[Array, "terms terms"]:
    """The covariates' sums of squares and products among the events, within strata."""
    problem, covariates, stratum = regression.unsorted, regression.covariates, regression.stratum
    events = jnp.where(problem.exact, problem.weight * copies, 0.0)[:, None]
    mass, sums = (
        jax.ops.segment_sum(each, stratum, regression.strata.size) for each in (events, events * covariates)
    )
    centred = covariates - (sums / jnp.where(mass > 0, mass, 1.0))[stratum]
    return centred.T @ (events * centred)
