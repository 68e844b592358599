"""The profile likelihood of one coefficient, and where it has fallen by a given amount."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Float

from ..engine.bounds import Bounds, Squared
from ..engine.inference.maximum_likelihood import MaximumLikelihood
from ..engine.likelihood.predictors import with_offsets
from ..engine.likelihood.problem import ParameterValues, Problem
from ..engine.likelihood.sparse import rotated
from ..engine.runtime import float64
from ..engine.solvers.multistart import SAME, maximiser_of
from ..engine.solvers.solution import Status
from .fitted_model import FittedModel
from .solving import STOPPING

# In moves of the linear predictor: the longest first step, and how far an end may be and still be finite.
_FIRST_REACH, _FURTHEST = 2.0, 60.0
# On the free scale of a bounded parameter.
_AT_BOUND = 14.0
_MOST_STEPS, _PRECISION = 40, 1e-7


class _NoMaximumError(Exception):
    pass


@dataclass
class Profile:
    """It remembers each maximum that it has found, to start the next from the nearest."""

    fitted: FittedModel
    likelihood: MaximumLikelihood
    bounds: Bounds
    # Its place in the last stage.
    term: int
    part: str
    # The coefficient is this times the part's own, and the other directions stay free.
    combination: Float[np.ndarray, " terms"]
    # Its last column is 0, which keeps the part's width: all terms then share one compiled program.
    others: Float[np.ndarray, "terms terms"]
    problem: Problem
    found: dict[float, tuple[float, ParameterValues]]

    @classmethod
    def of(cls, fitted: FittedModel, term: int) -> "Profile | None":
        """None for a coefficient that is no combination of one part's, as a Weibull scale is not."""
        stage, likelihood, bounds = fitted.stages[-1], fitted.last_likelihood, fitted.bounds[term]
        problem, term = likelihood.problem, term - len(fitted.bounds) + len(stage.values)
        estimate = stage.solution.estimate
        parts = sorted(estimate.coefficients)
        ends = np.cumsum([len(estimate.coefficients[part]) for part in parts])
        used = [
            (p, row) for p, row in zip(parts, np.split(stage.matrix[term], ends), strict=False) if row.any()
        ]
        if len(used) != 1:
            return None
        ((part, combination),) = used
        others = np.pad(scipy.linalg.null_space(combination[None]), ((0, 0), (0, 1)))
        design = rotated(problem.designs[part], others)
        held = problem.but(designs=problem.designs | {part: design})
        profile = cls(fitted, likelihood, bounds, term, part, combination, others, held, {})
        profile.found[float(stage.values[term])] = profile.loglik, profile._reduced(estimate)
        return profile

    @property
    def loglik(self) -> float:
        return float(self.fitted.solutions[-1].loglik)

    @property
    def error(self) -> float:
        """By its curvature at the estimate."""
        return float(np.sqrt(self.fitted.stages[-1].covariance[self.term, self.term]))

    @property
    def excess(self) -> float:
        """How far the profile has been seen to rise above the fit."""
        return max(loglik for loglik, _ in self.found.values()) - self.loglik

    def ends(self, reach: float, bias: float = 0.0) -> Float[np.ndarray, "2"]:
        """On the parameter's own scale. The ``bias`` that is taken off is on the free one."""
        with np.errstate(over="ignore"):
            return self.bounds.constrain(np.array([self._end(side, reach) for side in (-1, 1)]) - bias)

    def _end(self, side: int, reach: float) -> float:
        """Where the root of the likelihood ratio reaches ``reach``: infinite if never, and NaN if unknown."""
        stage, is_root = self.fitted.stages[-1], isinstance(self.bounds, Squared)
        centre, unit = float(stage.values[self.term]), float(stage.unit[self.term])
        centre = abs(centre) if is_root else centre
        runs_off = stage.status == Status.DIVERGED and stage.unsettled[self.term]
        step = np.fmin(reach * self.error, _FIRST_REACH * unit)

        def shortfall(value: float) -> float:
            return float(np.sqrt(2 * max(self.loglik - self._at(value), 0.0)) - reach)

        inside = centre
        for _ in range(_MOST_STEPS):
            trial = max(inside + side * step, 0.0) if is_root else inside + side * step
            try:
                if shortfall(trial) > 0:
                    return float(scipy.optimize.brentq(shortfall, inside, trial, xtol=_PRECISION * step))
            except _NoMaximumError:
                step /= 4
                continue
            if is_root and trial == 0:
                return 0.0
            is_level = runs_off and side * trial > side * centre > 0 and self._at(trial) > self.loglik - SAME
            # So close to a bound that no digit is left, the likelihood is the bound's.
            with np.errstate(over="ignore"):
                is_at_bound = side * trial > _AT_BOUND and abs(self.bounds.slope(trial)) < np.exp(-_AT_BOUND)
            if is_level or is_at_bound or abs(trial - centre) > _FURTHEST * unit:
                return side * np.inf
            inside, step = trial, min(2 * step, 2 * _FIRST_REACH * unit)
        return np.nan

    def _at(self, value: float) -> float:
        if value not in self.found:
            likelihood, fitted = self.likelihood, self.fitted
            along = self.combination * value / (self.combination @ self.combination)
            offset = np.asarray(likelihood.problem.designs[self.part] @ along)
            problem = with_offsets(self.problem, {self.part: offset})
            starts = [self.found[min(self.found, key=lambda known: abs(known - value))][1]]
            # A root that has reached 0 would stay there, though it has become a saddle.
            has_root = sum(isinstance(each, Squared) for each in fitted.bounds) > isinstance(
                self.bounds, Squared
            )
            if len(likelihood.starts) > 1 or fitted.status != Status.CONVERGED or has_root:
                starts += map(self._reduced, likelihood.starts)
            with float64():
                ends = [
                    maximiser_of(problem)(problem, fitted.arranged_copies, each, STOPPING) for each in starts
                ]
            # The empty column is a flat direction, so a maximum counts as diverged.
            if not (ends := [end for end in jax.device_get(ends) if end.status <= Status.DIVERGED]):
                raise _NoMaximumError
            best = max(ends, key=lambda end: float(end.loglik))
            self.found[value] = float(best.loglik), best.estimate
        return self.found[value][0]

    def _reduced(self, estimate: ParameterValues) -> ParameterValues:
        own: Any = np.asarray(estimate.coefficients[self.part]) @ self.others
        return estimate._replace(coefficients=estimate.coefficients | {self.part: own})
