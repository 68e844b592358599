"""Fit a model of one outcome."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from ..data.layout import Layout, lay_out, lay_out_without_steps
from ..data.outcomes import Outcome
from ..data.sample import Sample
from ..inference.coefficients import Coefficients, Reported
from ..inference.information import with_exact_information
from ..inference.replicates import Refit, Solutions, solve_alone
from ..likelihood.problem import Estimate
from ..likelihood.start import log_rates_by
from ..likelihood.weibull import WeibullRow
from ..solvers.em import maximise_by_em
from ..solvers.newton import maximise
from ..solvers.several import best_of
from ..solvers.solution import Solution, Status, Stopping
from ..specification import Specification
from . import search, weibull
from .base import Census, Estimation, Terms
from .predictor import Predictor
from .weibull import WeibullAxis

STOPPING = Stopping()
EM_STOPPING = Stopping(max_evaluations=10_000)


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
        """For a replicate: the fit itself, unless it ran off, and every start if they led to different ends."""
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
        layout = lay_out(sample, designs, specification.row, specification.rules, specification.reader)
    del designs

    with jax.enable_x64(True):
        starts, solution, rival = _solve(layout, sample, specification, predictors, coefficients, solver)
    return Fitted(
        title=specification.title,
        outcome_name=outcome.columns[0],
        notes=specification.notes,
        strata=sample.strata,
        census=Census.of(sample, outcome.count(sample.response)),
        labels=sample.frame.index,
        copies=sample.copies,
        layout=layout,
        solutions=(solution,),
        specification=specification,
        predictors=predictors,
        weibull=axis,
        starts=starts,
        rival=rival,
        suffix=suffix,
    )


def _solve(
    layout: Layout,
    sample: Sample,
    specification: Specification,
    predictors: dict[str, Predictor],
    coefficients: Any,
    solver: str,
) -> tuple[tuple[Estimate, ...], Solution, Solution | None]:
    arranged = layout.arrange(sample.copies)
    problem, copies = jax.device_put((layout.problem, arranged))

    def run(start: Estimate) -> Solution:
        if solver == "em" and specification.completion:
            return jax.device_get(
                maximise_by_em(problem, copies, start, EM_STOPPING, specification.completion)
            )
        return jax.device_get(maximise(problem, copies, start, STOPPING))

    starts = [Estimate(coefficients, jax.device_get(log_rates_by(specification.start, problem, copies)))]
    solution, rival = run(starts[0]), None
    logistic = next((each for each in predictors.values() if not each.part.on_baseline), None)
    if logistic and search.is_worthwhile(layout.problem, arranged, logistic.part.name, solution):
        starts += search.other_starts(layout.problem, copies, specification, logistic, starts[0])
        ends = [solution, *map(run, starts[1:])]
        solution = jax.device_get(best_of(ends))
        rival = search.closest_rival(solution, ends)
    if problem.reader is not None and solution.status <= Status.DIVERGED:
        solution = jax.device_get(with_exact_information(problem, copies, solution))
    return tuple(starts), solution, rival
