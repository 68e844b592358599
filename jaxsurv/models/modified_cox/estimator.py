"""The estimator of Bordes et al. (section 3): a row likelihood, at a baseline that is given by a formula.

It is written for the right side. The left side is the same on a mirrored axis.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...data.layout import lay_out
from ...data.outcome import Outcome
from ...data.sample import Sample
from ...engine.bounds import Share
from ...engine.inference.coefficients import Coefficients, Reported
from ...engine.inference.estimator import Estimator, Influence, Statistic, following, total_slopes
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import LEFT, ParameterValues, PerRow, Problem, Scalar
from ...engine.likelihood.recurrences import sum_onwards, sum_up_to
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...engine.solvers.dense import inverse_of, maximise_dense
from ...engine.solvers.solution import Solution, Solutions, Status, Stopping, first_status
from ...fitting.by_likelihood import describe
from ...fitting.estimate import Terms
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import FitState
from ...fitting.predictor import learn_predictors, with_offsets_of
from ...fitting.solving import STOPPING
from ...fitting.specification import Part, Specification

SHARE = "observation"

_SHARE_PART = Part(SHARE, None, "the chance that an event's time is known", "no time is exact")


# The data that it reads besides: whether a row's time is exact, even if past the threshold, and whether the
# row is within the threshold. Without the second, the threshold is each stratum's last exact time.
SEEN, WITHIN = "seen", "within"


def share_seen(problem: Problem, copies: PerRow) -> Scalar:
    """``p``: of the events known to have happened, the share whose time is known."""
    weight = problem.weight * copies
    seen = weight @ problem.data[SEEN]
    return seen / (seen + weight @ problem.data[LEFT])


def explicit_point(
    problem: Problem, copies: PerRow, coefficients: Float[Array, " terms"]
) -> tuple[Objective, Point]:
    """The rows that count, and the coefficients with their baseline."""
    objective, left = Objective.of(problem, copies), problem.data[LEFT]
    rows, jumps = objective.rows, objective.jumps
    within = problem.data.get(WITHIN, ~rows.observation.in_tail)
    # Before the first jump an event has chance 0.
    counts = ~left | (within & (sum_up_to(jumps.mass, jumps.opens) > 0)[problem.slot])
    objective = replace(objective, rows=rows._replace(weight=jnp.where(counts, rows.weight, 0.0)))

    (predictor,) = objective.predictors(Point(coefficients, jumps.mass)).values()
    share = jnp.where(problem.data[SEEN], 1.0, jnp.where(left, 0.0, share_seen(problem, copies)))
    risk = rows.weight * share * jnp.exp(jnp.where(left, 0.0, predictor))
    at_risk = sum_onwards(jnp.zeros(jumps.mass.size).at[problem.slot].add(risk), jumps.opens)
    mass, at_risk = (jnp.where(jumps.active, each, 1.0) for each in (jumps.mass, at_risk))
    return objective, Point(coefficients, jnp.log(mass) - jnp.log(at_risk))


def criterion(problem: Problem, copies: PerRow, coefficients: Float[Array, " terms"]) -> Scalar:
    objective, point = explicit_point(problem, copies, coefficients)
    return objective.loglik(point)


class ExplicitEstimator(Estimator):
    problem: Problem
    start: Float[Array, " terms"]

    @property
    def problems(self) -> tuple[Problem, ...]:
        return (self.problem,)

    @program
    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        mass, nothing = Objective.of(self.problem, copies).mass, jnp.zeros(0)
        end = maximise_dense(partial(criterion, self.problem, copies), self.start, mass, stopping)
        objective, point = explicit_point(self.problem, copies, end.point.coefficients)
        solution = end._replace(point=point).solution(objective)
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

    def influence(self, solutions: Solutions, copies: PerRow) -> Any:
        return np.vstack([super().influence(solutions, copies), _share_influence(self.problem, copies)])

    @program
    def influence_on(self, solutions: Solutions, copies: PerRow, statistic: Statistic) -> Influence:
        (coefficients,), nothing = solutions[0].estimate.coefficients.values(), jnp.zeros(0)

        def score(point: Point, copies: PerRow) -> Point:
            return Point(jax.grad(criterion, 2)(self.problem, copies, point.coefficients), nothing)

        def values(point: Point, copies: PerRow) -> Array:
            return statistic(*explicit_point(self.problem, copies, point.coefficients))

        point, solve = Point(coefficients, nothing), inverse_of(solutions[0].information, solutions[0].mass)
        return total_slopes(values, point, copies, following(score, point, copies, solve))


@program
def _share_influence(problem: Problem, copies: PerRow) -> PerRow:
    return jax.grad(share_seen, 1)(problem, copies)


@dataclass(frozen=True)
class FittedModifiedCox(FittedOutcome):
    # The current-status rows that the criterion leaves out because no exact time comes before them.
    too_early: int
    start: Any
    # The strata in which some row outlasts the last jump.
    outlasted: Int[np.ndarray, " strata"]

    is_likelihood, criterion, kept_fields = False, "Criterion", ("too_early", "outlasted")

    @property
    def estimator(self) -> Estimator:
        return ExplicitEstimator(self.layout.problem, self.start)

    @property
    def parts(self) -> Terms:
        return super().parts | {_SHARE_PART: {"p": Share(0.0, 1.0)}}

    def read(self, solutions: Solutions) -> list[Coefficients]:
        share = Reported(np.asarray(solutions[1].estimate.coefficients[SHARE]), {SHARE: np.eye(1)})
        return [*super().read(solutions[:1]), Coefficients([share], solutions[1])]


def fit_modified(
    sample: Sample,
    outcome: Outcome,
    specification: Specification,
    status_only: Bool[np.ndarray, " rows"],
    within: Bool[np.ndarray, " rows"] | None,
    too_early: int,
    state: FitState,
) -> FittedModifiedCox:
    """``within`` marks the rows within the threshold, if one was chosen."""
    predictors, designs = learn_predictors(specification.parts, sample, state)
    seen = sample.response.exact
    layout = lay_out(
        sample, designs, specification.row, specification.rules, seen if within is None else seen & within
    )
    flags = {LEFT: status_only, SEEN: seen} | ({} if within is None else {WITHIN: within})
    data: Any = {name: layout.arrange(values.astype(float)) > 0 for name, values in flags.items()}
    layout = with_offsets_of(
        predictors.values(), sample, replace(layout, problem=layout.problem.but(data=data))
    )

    (predictor,) = predictors.values()
    start: Any = predictor.start(0.0)
    with float64():
        estimator, copies = ExplicitEstimator(layout.problem, start), layout.arrange(sample.copies)
        solutions = state.solved.get("explicit") or jax.device_get(estimator.solve(copies, STOPPING))
    if solutions[0].status == Status.CONVERGED:
        (start,) = solutions[0].estimate.coefficients.values()
    problem, is_last = layout.problem, np.diff(layout.slot_stratum, append=-1) != 0
    outlasting = problem.slot[(problem.weight > 0) & ~problem.exact & ~problem.data[LEFT]]
    return FittedModifiedCox(
        outlasted=np.unique(layout.slot_stratum[outlasting[is_last[outlasting]]]),
        **describe(sample, outcome, specification, predictors),
        layout=layout,
        solutions=solutions,
        solved={"explicit": solutions},
        start=start,
        too_early=too_early,
    )
