"""Fit Cox's model to doubly truncated times."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from ...data.layout import lay_out
from ...data.outcomes import DoublyTruncated
from ...data.sample import Sample
from ...engine.inference.coefficients import Coefficients
from ...engine.inference.replicates import Refit
from ...engine.likelihood.problem import ParameterValues
from ...engine.likelihood.start import among_all, log_rates_by
from ...engine.runtime import float64
from ...engine.solvers.multistart import Maximiser
from ...engine.solvers.solution import Solution, Solutions, Status
from ...fitting.fitted_outcome import describe
from ...fitting.predictor import learn_predictors
from ...fitting.solving import STOPPING
from ...fitting.specification import Specification
from ...fitting.staged import StagedFitted
from ...tape import SOLVES, recorded
from .first_stage import law_at
from .law_fitting import fit_nonparametric, fit_parametric
from .laws import TruncationLaw
from .second_stage import SecondStage, TruncatedEstimator, unless_separated
from .selection import GRIDS, SelectionReader


@dataclass(frozen=True)
class FittedTruncatedCox(StagedFitted):
    staged: TruncatedEstimator
    # The chance that a window holds each row's time.
    selection: Float[np.ndarray, " rows"]
    frequency: Float[np.ndarray, " rows"]
    law: pd.DataFrame

    @property
    def largest_errors(self) -> Float[np.ndarray, " terms"]:
        return np.sqrt(np.diag(self.covariance))

    def read(self, solutions: Solutions) -> list[Coefficients]:
        """The solver's information is only a preconditioner's, whose signs prove nothing."""
        (solution,) = solutions
        if solution.status == Status.DIVERGED:
            curvatures, axes = np.linalg.eigh(solution.information)
            solution = solution._replace(information=(axes * np.abs(curvatures)) @ axes.T)
        return super().read((solution,))

    def recomputed(self) -> list[tuple[Any, Any]]:
        (end, selection, law), weight = (
            self.staged.fitted_law,
            self.arranged_copies * self.layout.problem.weight,
        )
        return list(zip(law_at(law, end, weight), (end.value, selection), strict=True))

    @property
    def why_no_residuals(self) -> str:
        is_em = self.staged.second.method == "em"
        return "the EM fixed point has no criterion. Use method='likelihood' or 'ipw'." if is_em else ""

    @property
    def why_no_drift(self) -> str:
        is_weighted = self.staged.second.method == "ipw"
        return (
            "" if is_weighted else "a row's chance of being seen takes effects as constant. Use method='ipw'."
        )

    def refit(self, whole: bool = True) -> Refit:
        problem = replace(self.layout.problem, reader=self.staged.second.reader)
        return super().refit()._replace(problems=(problem,))


def fit_truncated(
    sample: Sample,
    outcome: DoublyTruncated,
    specification: Specification,
    method: str,
    truncation: str | TruncationLaw,
    descent: Maximiser | None,
) -> FittedTruncatedCox:
    predictors, designs = learn_predictors(specification.parts, sample)
    layout = lay_out(sample, designs, specification.row, specification.rules)
    del designs
    copies = layout.arrange(sample.copies)
    arguments = sample, outcome, layout.source, copies * np.asarray(layout.problem.weight)
    if truncation == "nonparametric":
        law = fit_nonparametric(*arguments, advice=", or choose a parametric law with truncation=.")
    else:
        law = fit_parametric(*arguments, truncation)
    selection = law.estimate.selection
    coefficients: Any = {name: each.start(0.0) for name, each in predictors.items()}
    with float64():
        problem = layout.problem
        start = ParameterValues(
            coefficients, jax.device_get(log_rates_by(among_all, problem, copies / selection))
        )
        weighted, solution = _solved(
            SecondStage(problem, start, "ipw"), copies, selection, descent if method == "ipw" else None
        )
        stages = [weighted]
        if method != "ipw":
            second, own = _refined(weighted, copies, selection, method, len(sample.strata), descent)
            stages, solution = [second, weighted], jax.device_get(unless_separated(own, solution))
    return FittedTruncatedCox(
        **describe(sample, outcome, specification, predictors),
        layout=layout,
        solutions=(solution,),
        staged=TruncatedEstimator(law.estimate, *stages),
        selection=np.asarray(selection)[np.argsort(layout.source)],
        frequency=sample.frequency,
        # The law's own errors take the rows as independent and equally likely to be drawn.
        law=law.table.assign(se=np.nan) if sample.units.clustered or sample.units.sampled else law.table,
    )


def _solved(
    stage: SecondStage, copies: Any, selection: Any, descent: Maximiser | None
) -> tuple[SecondStage, Solution]:
    """The stage is set to start at its estimate, if that is finite."""
    solution = recorded(SOLVES, lambda: jax.device_get(stage.solve(copies, selection, STOPPING, descent)))
    return replace(stage, start=solution.estimate) if solution.status == Status.CONVERGED else stage, solution


def _refined(
    weighted: SecondStage, copies: Any, selection: Any, method: str, strata: int, descent: Maximiser | None
) -> tuple[SecondStage, Solution]:
    """The weighted fit is cheap, and starts the other two."""
    problem, present = weighted.problem, weighted.problem.weight > 0
    log_rates: Any = np.array(weighted.start.log_rates)
    log_rates[problem.slot[present]] -= np.log(selection[present])
    start = weighted.start._replace(log_rates=log_rates)
    for points in GRIDS:
        # A power of 2, so that another number of strata seldom compiles.
        reader = SelectionReader(points, 1 << max(strata - 1, 1).bit_length())
        stage, solution = _solved(SecondStage(problem, start, method, reader), copies, selection, descent)
        if solution.status != Status.IMPRECISE:
            break
    return stage, solution
