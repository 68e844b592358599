"""Look for other maxima of a mixture's likelihood.

When the groups are hard to tell apart, a covariate can explain the censored rows through either part, and
each explanation may be a maximum. The starts here are those explanations at their extremes.
"""

from typing import Any

import jax
import numpy as np
from scipy.special import expit

from ..engine.likelihood.law import HUGE
from ..engine.likelihood.problem import TIME, ParameterValues, PerRow, Problem
from ..engine.likelihood.smooth import EDGE
from ..engine.solvers.multistart import maximiser_of, same_within
from ..engine.solvers.solution import Solution, Status, Stopping
from .predictor import Predictor
from .specification import Specification

# Data that a row may read: whether every subject without the event is to be taken as in the group apart.
ALL_APART = "_all apart"

# In padded rows. A small sample is always searched.
_SMALL, _LARGE = 576, 4608
# Others are if not knowing the groups multiplies a variance of the logistic part by more than this.
_HARD_TO_TELL, _HARD_IF_LARGE = 3.0, 6.0
_RARE_LOG_ODDS, _STEEPER = 3.0, 3.0


def is_worthwhile(problem: Problem, copies: np.ndarray, part: str, solution: Solution) -> bool:
    """Here and below, only the rows that end a subject's follow-up have copies."""
    if len(copies) <= _SMALL or solution.status != Status.CONVERGED:
        return True
    coefficients, stride = solution.estimate.coefficients, max(len(copies) // _LARGE, 1)
    design, weight = np.asarray(problem.designs[part][::stride]), problem.weight * copies
    chance = expit(design @ coefficients[part])
    complete = stride * (design.T * (weight[::stride] * chance * (1 - chance))) @ design
    own = np.concatenate([np.full(len(coefficients[name]), name == part) for name in sorted(coefficients)])
    covariance = np.linalg.inv(solution.information)[np.ix_(own, own)]
    inflation = np.linalg.eigvals(covariance @ complete).real.max(initial=0.0)
    return bool(inflation > (_HARD_IF_LARGE if len(copies) > _LARGE else _HARD_TO_TELL))


def other_starts(
    problem: Problem,
    copies: PerRow,
    specification: Specification,
    logistic: Predictor,
    start: ParameterValues,
) -> list[ParameterValues]:
    assert specification.mixture is not None
    name = logistic.part.name
    apart = jax.device_get(
        maximiser_of(problem)(_censored_apart(problem, specification), copies, start, Stopping())
    ).estimate
    intercept = logistic.intercept
    rare = logistic.start(_RARE_LOG_ODDS * -specification.mixture.sign)
    slopes = _STEEPER * apart.coefficients[name] * ~intercept

    def with_logistic(estimate: ParameterValues, coefficients: Any) -> ParameterValues:
        return estimate._replace(coefficients={**estimate.coefficients, name: coefficients})

    steeper = with_logistic(apart, apart.coefficients[name] * intercept + slopes)
    return [apart, steeper, with_logistic(start, rare), with_logistic(start, rare - slopes)]


def closest_rival(best: Solution, ends: list[Solution]) -> Solution | None:
    """The highest of the other ends."""
    others = [
        end
        for end in ends
        if end.status <= Status.DIVERGED and abs(end.loglik - best.loglik) > 10 * same_within(best)
    ]
    return max(others, key=lambda end: float(end.loglik), default=None)


def _censored_apart(problem: Problem, specification: Specification) -> Problem:
    """Every row that may be zero, or cured, surely is, which leaves the two parts no way to trade."""
    data, is_late = problem.data, specification.has_late_group
    if ALL_APART in data:
        return problem.but(data={**data, ALL_APART: 1 + data[ALL_APART]})
    others = specification.never_apart(problem)
    if EDGE in data:
        edge: Any = np.where(others | (problem.weight < 0), data[EDGE], 1.0 if is_late else -1.0)
        return problem.but(data={**data, EDGE: edge})
    if not problem.stepped:
        late: Any = np.where(others | (problem.weight < 0), data[TIME], HUGE)
        return problem.but(data={**data, TIME: late})

    def moved(slot: Any) -> Any:
        return np.where(others, slot, problem.slot.max() if is_late else 0).astype(np.int32)

    since = None if problem.since is None else moved(problem.since)
    return problem.but(slot=moved(problem.slot), since=since, on_slot=problem.on_slot & others)
