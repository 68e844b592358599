"""Choose among the ends that several starts lead to."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ..likelihood.problem import ParameterValues, PerRow, Problem
from ..programs.program import array_module
from .anchor import Anchor, Resampling
from .interior import maximise_within_bounds
from .newton import maximise
from .quasi_newton import maximise_near
from .solution import Solution, Status, Stopping

# Log-likelihoods this close cannot be told apart at the 5% level, and those this close are the same end.
AS_LIKELY, SAME = 1.92, 1e-6
# Per unit weight of exact values.
_ROUNDING = 1e-12

Maximiser = Callable[[Problem, PerRow, ParameterValues, Stopping], Solution]
Starts = Sequence[ParameterValues]


def same_within(end: Solution) -> Any:
    """How close another end's log-likelihood is if it is the same, whatever the scale of the weights."""
    xp = array_module()
    return xp.maximum(SAME * xp.minimum(end.mass, 1.0), _ROUNDING * end.mass)


def maximiser_of(problem: Problem) -> Maximiser:
    return maximise_within_bounds if problem.loose_jumps else maximise


def maximise_from(problem: Problem, copies: PerRow, starts: Starts | Anchor, stopping: Stopping) -> Solution:
    if isinstance(starts, Anchor):
        return maximise_near(problem, copies, starts)
    ends = [maximiser_of(problem)(problem, copies, start, stopping) for start in starts]
    return ends[0] if len(ends) == 1 else best_of(ends)


def anchored(
    problem: Problem, copies: PerRow, starts: Starts, end: Solution, job: Resampling
) -> Anchor | None:
    """In place of the starts, if the only one is the fit's own maximum, and no jump of it may be 0."""
    if end.status != Status.CONVERGED or len(starts) > 1 or problem.loose_jumps:
        return None
    is_own = all(
        np.array_equal(starts[0].coefficients[part], each) for part, each in end.estimate.coefficients.items()
    )
    return Anchor.at(problem, copies, starts[0], job) if is_own else None


def best_of(ends: Sequence[Solution]) -> Solution:
    """The highest, but a finite maximum before a boundary that is no more than as likely."""
    xp = array_module()
    stacked = jax.tree.map(lambda *each: xp.stack(each), *ends)
    merit = stacked.loglik + AS_LIKELY * (stacked.status == Status.CONVERGED)
    merit = xp.where(stacked.status <= Status.DIVERGED, merit, -np.inf)
    first_best = xp.argmax(merit >= merit.max() - same_within(ends[0]))
    return jax.tree.map(lambda each: xp.array(each[first_best]), stacked)
