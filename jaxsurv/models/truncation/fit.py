"""Fit a transformation model to doubly truncated times, and that fit as users meet it."""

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
from ...engine.likelihood.problem import ParameterValues
from ...engine.likelihood.start import log_rates_by
from ...engine.runtime import float64
from ...engine.solvers.solution import Solution, Solutions, Status
from ...fitting.by_likelihood import describe
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.predictor import learn_predictors, with_offsets_of
from ...fitting.setup import with_constants
from ...fitting.solving import STOPPING
from ...fitting.specification import Specification
from ...results.fit import needs_rows
from ...results.outcome_fit import Fit
from .first_stage import ParametricLaw, law_at
from .law_check import TruncationTest, check_law
from .law_fitting import fit_nonparametric, fit_parametric
from .laws import TruncationLaw
from .second_stage import SecondStage, TruncatedEstimator, unless_separated
from .selection import GRIDS, SelectionReader


@dataclass(frozen=True)
class FittedTruncatedCox(FittedOutcome):
    stages_at_estimate: TruncatedEstimator
    # The chance that a window holds each row's time.
    selection: Float[np.ndarray, " rows"]
    # For the summary.
    of_selection: str
    law: pd.DataFrame

    is_likelihood, criterion, kept_fields = False, "Criterion", ("of_selection", "law")

    @property
    def estimator(self) -> TruncatedEstimator:
        return self.stages_at_estimate

    @property
    def largest_errors(self) -> Float[np.ndarray, " terms"]:
        return np.sqrt(np.diag(self.plain_covariance))

    def read(self, solutions: Solutions) -> list[Coefficients]:
        """The solver's information is only a preconditioner's, whose signs prove nothing."""
        (solution,) = solutions
        if solution.status == Status.DIVERGED:
            curvatures, axes = np.linalg.eigh(solution.information)
            solution = solution._replace(information=(axes * np.abs(curvatures)) @ axes.T)
        return super().read((solution,))

    def recomputed(self) -> list[tuple[Any, Any]]:
        end, weight = self.estimator.fitted_law, self.arranged_copies * self.layout.problem.weight
        return list(zip(law_at(self.estimator.law, end, weight), (end.loglik, end.selection), strict=True))

    @property
    def why_no_residuals(self) -> str:
        is_em = self.estimator.second.method == "em"
        return "the EM fixed point has no criterion. Use method='likelihood' or 'ipw'." if is_em else ""

    @property
    def why_no_drift(self) -> str:
        is_weighted = self.estimator.second.method == "ipw"
        return (
            "" if is_weighted else "a row's chance of being seen takes effects as constant. Use method='ipw'."
        )


def fit_truncated(
    sample: Sample,
    outcome: DoublyTruncated,
    specification: Specification,
    method: str,
    truncation: str | TruncationLaw,
    request: Request,
) -> FittedTruncatedCox:
    predictors, designs = learn_predictors(specification.parts, sample, request.state)
    layout = lay_out(sample, designs, specification.row, specification.rules, sample.response.exact)
    layout = with_offsets_of(predictors.values(), sample, layout)
    layout = replace(layout, problem=with_constants(layout.problem, specification))
    del designs
    copies: Any = layout.arrange(sample.copies)
    solved = dict(request.state.solved)
    arguments = sample, outcome, layout.source, copies * np.asarray(layout.problem.weight)
    if truncation == "nonparametric":
        law = fit_nonparametric(
            *arguments, ", or choose a parametric law with truncation=.", solved.get("window_law")
        )
    else:
        law = fit_parametric(*arguments, truncation, solved.get("window_law"))
    selection, solved["window_law"] = law.estimate.selection, law.estimate._asdict()
    # EM's equations have no penalty to hold a spare term.
    problem = layout.problem.but(formulas=() if method == "em" else tuple(predictors))
    optax_solver = request.optax_solver

    def solve(name: str, stage: SecondStage) -> tuple[SecondStage, Solution]:
        """The stage is set to start at its estimate, if that is finite."""
        solver = optax_solver if stage.method == method else None
        end = solved[name] = solved.get(name) or jax.device_get(
            stage.solve(copies, selection, STOPPING, solver)
        )
        return replace(stage, start=end.estimate) if end.status == Status.CONVERGED else stage, end

    # As a start for the other two, and their check of separation, the density will do.
    plain = problem if method == "ipw" else problem.but(grouping=None)
    coefficients: Any = {name: each.start(0.0) for name, each in predictors.items()}
    with float64():
        start = ParameterValues(
            coefficients, jax.device_get(log_rates_by(plain, copies / selection, specification.start))
        )
        weighted, solution = solve("weighted", SecondStage(plain, start, "ipw"))
        stages = [weighted]
        if method != "ipw":
            # The weighted fit is cheap, and starts the other two.
            log_rates: Any = np.array(weighted.start.log_rates)
            log_rates[problem.slot[problem.weight > 0]] -= np.log(selection[problem.weight > 0])
            start = weighted.start._replace(log_rates=log_rates)
            # A power of 2, so that another number of strata seldom compiles.
            strata = 1 << max(len(sample.strata) - 1, 1).bit_length()
            for points in GRIDS:
                reader = SelectionReader(points, strata, *specification.transforms)
                second, own = solve(f"grid_{points}", SecondStage(problem, start, method, reader))
                if own.status != Status.IMPRECISE:
                    break
            stages, solution = [second, weighted], unless_separated(own, solution)
    by_row = np.asarray(selection)[np.argsort(layout.source)]
    return FittedTruncatedCox(
        **describe(sample, outcome, specification, predictors),
        layout=layout,
        solutions=(solution,),
        solved=solved,
        stages_at_estimate=TruncatedEstimator(law.law, law.estimate, *stages),
        selection=by_row,
        of_selection=_describe_selection(by_row, sample.frequency),
        # The law's own errors take the rows as independent and equally likely to be drawn.
        law=law.table.assign(se=np.nan) if sample.units.clustered or sample.units.sampled else law.table,
    )


def _describe_selection(selection: Float[np.ndarray, " rows"], frequency: Float[np.ndarray, " rows"]) -> str:
    worth = (frequency / selection).sum() ** 2 / (frequency / selection**2).sum()
    return (
        f"A time's chance of being seen runs from {selection.min():.3g} to {selection.max():.3g}. "
        f"Weighted by its inverse, the {frequency.sum():,.0f} subjects are worth {worth:,.0f} of equal "
        "weight."
    )


@dataclass(frozen=True, eq=False, repr=False)
class TruncatedFit(Fit):
    """``cov`` is a sandwich that allows for the estimation of the truncation law."""

    _fitted: FittedTruncatedCox

    @property
    @needs_rows
    def selection(self) -> pd.Series:
        """For each row of the fit, the chance that a window holds its time."""
        return pd.Series(self._fitted.selection, self._fitted.labels, name="selection", copy=True)

    @property
    def truncation(self) -> pd.DataFrame:
        """The ``estimate`` and ``se`` of each parameter of the truncation law, if it has any."""
        self._fitted.require_errors("truncation law")
        return self._fitted.law.copy()

    @needs_rows
    def truncation_test(self, n: int = 10_000, *, seed: int = 0) -> TruncationTest:
        """Test the parametric law of the windows against the NPMLE, by ``n`` draws of normal multipliers."""
        stages = self._fitted.estimator
        if not isinstance(stages.law, ParametricLaw):
            raise ValueError("This fit assumes no law of the windows. Name one, as in truncation='weibull'.")
        return check_law(self._fitted, stages.law, stages.fitted_law, n, seed)

    def _remarks(self, level: float) -> list[str]:
        law, chances = self._fitted.law, self._fitted.of_selection
        parameters = [
            f"{name} {estimate:#.4g}" + ("" if pd.isna(error) else f" (std. error {error:#.3g})")
            for name, estimate, error in law.itertuples()
        ]
        return [f"Truncation law: {', '.join(parameters)}. {chances}" if parameters else chances]
