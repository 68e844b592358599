"""Fit a model of one outcome."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ..data.layout import lay_out, lay_out_without_steps
from ..data.outcomes import Outcome
from ..data.sample import Sample
from ..inference.coefficients import Coefficients, Reported
from ..inference.replicates import Refit, Solutions, solve_alone
from ..likelihood.problem import Estimate
from ..likelihood.weibull import WeibullRow
from ..solvers.solution import Solution, Status
from ..specification import Specification
from . import weibull
from .base import Census, Estimation, Terms
from .predictor import Predictor
from .solving import solve
from .weibull import WeibullAxis


@dataclass(frozen=True)
class Fitted(Estimation):
    specification: Specification
    predictors: dict[str, Predictor]
    weibull: WeibullAxis | None
    starts: tuple[Estimate, ...]
    # The best of the other ends that those starts led to.
    rival: Solution | None
    # Added to the names of its parts when it is a margin of a pair.
    suffix: str

    @property
    def solution(self) -> Solution:
        return self.solutions[0]

    @property
    def coefficients(self) -> dict[str, Any]:
        """In the solver's units."""
        return self.solution.estimate.coefficients

    @property
    def on_baseline(self) -> Predictor:
        return next(each for each in self.predictors.values() if each.part.on_baseline)

    @property
    def parts(self) -> Terms:
        parts = {predictor.part: predictor.terms for predictor in self.predictors.values()}
        if self.weibull:
            parts[weibull.PART] = self.weibull.terms(self.strata)
        return {replace(part, name=part.name + self.suffix): terms for part, terms in parts.items()}

    def report(self, coefficients: dict[str, Any]) -> list[Reported]:
        groups = [predictor.report(coefficients) for predictor in self.predictors.values()]
        return groups + (self.weibull.report(coefficients, self.on_baseline) if self.weibull else [])

    def read(self, solutions: Solutions) -> list[Coefficients]:
        return [Coefficients.of(self.report(each.estimate.coefficients), each) for each in solutions]

    @property
    def rivals(self) -> dict[int, Coefficients]:
        return {} if self.rival is None else {0: self.read((self.rival,))[0]}

    def refit(self) -> Refit:
        return Refit(solve_alone, (self.layout.problem, self.warm_starts), (self.layout.problem,))

    @property
    def warm_starts(self) -> tuple[Estimate, ...]:
        """For a replicate: the fit itself, unless it ran off, and all starts if their ends differed."""
        if self.status != Status.CONVERGED:
            return self.starts if self.rival else self.starts[:1]
        # An origin that jumps in a resample alone keeps its first guess.
        estimate = self.solution.estimate
        log_rates: Any = np.where(self.solution.jumps > 0, estimate.log_rates, self.starts[0].log_rates)
        return Estimate(estimate.coefficients, log_rates), *(self.starts if self.rival else ())


def fit_single(
    sample: Sample, outcome: Outcome, specification: Specification, solver: str, suffix: str = ""
) -> Fitted:
    predictors, designs = {}, {}
    for part in specification.parts:
        predictors[part.name], designs[part.name] = Predictor.learn(part, sample, suffix)
    coefficients = {name: predictor.start for name, predictor in predictors.items()}
    axis = WeibullAxis.of(sample) if specification.weibull else None
    if axis:
        designs, coefficients = designs | axis.designs(sample), coefficients | axis.start
        row = WeibullRow(specification.row)
        layout = lay_out_without_steps(sample.weight, sample.response.exact, designs, axis.data(sample), row)
    else:
        layout = lay_out(sample, designs, specification.row, specification.rules)
    del designs

    logistic = next((each for each in predictors.values() if not each.part.on_baseline), None)
    with jax.enable_x64(True):
        solved = solve(
            layout.problem, layout.arrange(sample.copies), specification, logistic, coefficients, solver
        )
    return Fitted(
        title=specification.title,
        outcome_name=outcome.columns[0],
        notes=specification.notes,
        strata=sample.strata,
        census=Census.of(sample, outcome.count(sample.response)),
        labels=sample.frame.index,
        copies=sample.copies,
        layout=replace(layout, problem=replace(layout.problem, reader=solved.reader)),
        solutions=(solved.best,),
        specification=specification,
        predictors=predictors,
        weibull=axis,
        starts=solved.starts,
        rival=solved.rival,
        suffix=suffix,
    )
