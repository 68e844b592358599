"""Fit a linear model for the susceptible by a rank estimating function."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ...data.layout import Layout, lay_out_without_steps
from ...data.outcomes import Outcome
from ...data.padding import pad, padded_slots
from ...data.sample import Sample
from ...engine.inference.maximum_likelihood import MaximumLikelihood
from ...engine.inference.replicates import Refit
from ...engine.likelihood.problem import ParameterValues, RowLikelihood
from ...engine.runtime import float64
from ...engine.solvers.crossing import Crossing
from ...engine.solvers.solution import Solutions, Status
from ...fitting.fitted_outcome import FittedOutcome, describe
from ...fitting.predictor import Predictor, learn_predictors
from ...fitting.specification import Specification
from ...tape import SOLVES, recorded
from ..cure.follow_up import TOO_SHORT, too_short
from .multipliers import influence_at_slopes
from .ranks import Method, Regression, Slopes
from .search import Search, solve_ranked
from .solving import Matrix, solve_ranks

# A jump of more standard deviations than this, at the estimate, is no small step of a nearly smooth function.
_LARGE_JUMP = 0.75
# A residual is the difference of larger numbers, so it is known to this fraction of them.
_ROUNDING = 1e-12
_axis = jax.jit(Regression.axis)


@dataclass(frozen=True)
class FittedRanks(FittedOutcome):
    """Its layout's slots are those of the residuals, at each stratum's centre."""

    scale: str
    time: Float[np.ndarray, " rows"]
    # It starts at the estimate.
    search: Search
    crossing: Crossing
    bread: Matrix

    is_likelihood = False

    @property
    def estimator(self) -> MaximumLikelihood:
        """That of the cure model on the residuals, with the slopes held."""
        with float64():
            problem = jax.device_get(_axis(self.search.regression, self.search.start).problem)
        return MaximumLikelihood(problem, ())

    @property
    def estimate(self) -> ParameterValues:
        return self.crossing.kept.cure.estimate

    def solver_influence(self) -> Matrix:
        with float64():
            at_slopes = influence_at_slopes(self.search, self.arranged_copies, self.estimate)
        return self.bread @ self.layout.collect(np.asarray(at_slopes))

    @property
    def predictor_units(self) -> Float[np.ndarray, " terms"]:
        is_shift = (self.terms.get_level_values("part") == "latency") & (self.scale == "identity")
        return np.where(is_shift, self.time[self.layout.problem.exact[: len(self.time)]].std(), 1.0)

    @property
    def jackknife_doubts(self) -> tuple[str, ...]:
        return (
            "A rank estimate moves in steps, and one row moves it by no more than its precision, so the "
            "delete-one jackknife is unreliable. Pass groups=, such as 20, or bootstrap.",
        )

    @property
    def why_no_drift(self) -> str:
        return "its covariates stretch time, and do not multiply a hazard. Use fit.check()."

    def of_replicate(self, solutions: Solutions) -> "FittedRanks":
        """Enough of a replicate to predict from. Its slots are those that jump."""
        (solution,) = solutions
        time, stratum = _slots(self.search.regression, solution.estimate.coefficients["latency"])
        jumps: Any = solution.jumps[: len(time)]
        kept = np.isinf(time) | (jumps > 0)
        layout = replace(self.layout, slot_time=time[kept], slot_stratum=stratum[kept])
        return replace(self, layout=layout, solutions=(solution._replace(jumps=jumps[kept]),))

    @property
    def doubts(self) -> tuple[str, ...]:
        doubts = list(super().doubts)
        if self.status > Status.DIVERGED:
            return tuple(doubts)
        is_said = any(doubt.startswith(TOO_SHORT) for doubt in doubts)
        if self.specification.has_cure and not is_said and self.posterior("incidence").min() > 0:
            doubts.append(too_short("on the axis of residuals, no subject is followed past the last event"))
        if self.crossing.jump > _LARGE_JUMP:
            doubts.append(
                f"The estimating function jumps by {self.crossing.jump:.2g} standard deviations or more at "
                "the estimate, as it does with few events or many tied times. The estimate sticks to such "
                "jumps, and its standard errors and intervals are unreliable."
            )
        return tuple(doubts)

    @property
    def rounding(self) -> float:
        """How well a residual is known."""
        return _ROUNDING * float(np.abs(self.search.regression.outcome).max())

    def refit(self, whole: bool = True) -> Refit:
        return Refit(solve_ranked, self.search, (self.layout.problem,))

    def posterior(self, part: str) -> Float[np.ndarray, " rows"]:
        return np.clip(self.crossing.kept.susceptible[: len(self.labels)], 0.0, 1.0)

    def on_scale(self, scale: str) -> "FittedRanks":
        outcome: Any = self.layout.arrange(_on_scale(self.time, scale))
        regression = self.search.regression._replace(outcome=outcome)
        method = Method(int(self.search.method))
        return replace(
            self, scale=scale, **_solve(self.layout, regression, self.copies, self.predictors, method)
        )


def fit_ranked(
    sample: Sample, outcome: Outcome, specification: Specification, scale: str, method: Method
) -> FittedRanks:
    predictors, designs = learn_predictors(specification.parts, sample)
    if not predictors["latency"].terms:
        raise ValueError("The latency part has no covariate, so there is no slope. Use MixtureCure('1').")
    time = sample.response.time
    layout, regression = _lay_out_residuals(sample, _on_scale(time, scale), designs, specification.row)
    del designs
    return FittedRanks(
        **describe(sample, outcome, specification, predictors),
        **_solve(layout, regression, sample.copies, predictors, method),
        scale=scale,
        time=time,
    )


def _on_scale(time: Float[np.ndarray, " rows"], scale: str) -> Float[np.ndarray, " rows"]:
    return np.log(time) if scale == "log" else time


def _solve(
    layout: Layout,
    regression: Regression,
    copies: Float[np.ndarray, " rows"],
    predictors: dict[str, Predictor],
    method: Method,
) -> dict[str, Any]:
    """The fields of a fit that solving gives."""

    def solve() -> tuple[Any, ...]:
        with float64():
            search, *others = solve_ranks(regression, layout.arrange(copies), predictors, method)
        return tuple(search[1:]), *others

    reached, crossing, solution, bread = recorded(SOLVES, solve)
    search = Search(regression, *reached)
    slot_time, slot_stratum = _slots(regression, search.start)
    return {
        "layout": replace(layout, slot_time=slot_time, slot_stratum=slot_stratum),
        "solutions": (solution,),
        "search": search,
        "crossing": crossing,
        "bread": bread,
    }


def _slots(
    regression: Regression, slopes: Slopes
) -> tuple[Float[np.ndarray, " slots"], Int[np.ndarray, " slots"]]:
    """Each slot's residual and stratum."""
    with float64():
        axis = _axis(regression, slopes)
    slots = int(regression.unsorted.exact.sum()) + len(regression.strata)
    opens, time = np.asarray(axis.problem.opens)[:slots], np.asarray(axis.time)[:slots]
    return np.where(opens, -np.inf, time), np.cumsum(opens) - 1


def _lay_out_residuals(
    sample: Sample,
    outcome: Float[np.ndarray, " sample"],
    designs: dict[str, Float[np.ndarray, "sample _terms"]],
    row: RowLikelihood,
) -> tuple[Layout, Regression]:
    """For a linear model, in which the latency covariates move a row along the axis, and not its hazard."""
    exact, covariates = sample.response.exact, designs["latency"]
    layout = lay_out_without_steps(sample.weight, exact, designs | {"latency": covariates[:, :0]}, {}, row)
    rows, strata = len(layout.final), np.arange(len(sample.strata))
    seats = np.concatenate([np.flatnonzero(exact), rows + strata])
    room = padded_slots(len(seats), rows)
    problem = replace(layout.problem, opens=pad(np.ones(0, bool), room), stepped=True)
    regression = Regression(
        problem,
        pad(outcome, rows),
        pad(covariates, rows),
        pad(sample.stratum, rows),
        pad(seats, room, rows + len(strata)),
        pad(strata, len(strata)),
    )
    return replace(layout, problem=problem), regression
