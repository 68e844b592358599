"""The fit of a model of one outcome."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ..data.near_ties import TIE_TOLERANCE
from ..data.outcome import Outcome
from ..data.span import Span
from ..engine.bounds import FREE, Squared
from ..engine.inference.coefficients import Coefficients, Reported
from ..engine.inference.estimator import Estimator
from ..engine.inference.information import posterior
from ..engine.inference.maximum_likelihood import MaximumLikelihood
from ..engine.likelihood.networks import NO_NETWORKS
from ..engine.likelihood.problem import LEFT, OFFSET, TIME, UNTIL, ParameterValues
from ..engine.likelihood.transformations import IdentityKernel
from ..engine.programs.program import program
from ..engine.runtime import float64
from ..engine.solvers.solution import Solution, Solutions, Status
from .baselines.smooth import Centring, Smooth, SmoothAxis
from .baselines.step import Steps
from .estimate import Terms
from .fitted_model import FittedModel
from .leverage import MOST_ROWS_BY_KIND, Columns, overdue
from .network import NetworkPredictor
from .options import FitState, Request
from .predictor import Predictor, saved_encodings
from .setup import LEARNT, Setup, with_constants
from .small_samples import df_by_leverage
from .solving import solved_fields
from .specification import Part, Specification, is_hidden

# The square root of a parameter has a stationary point at 0, so no replicate starts there.
_SMALLEST_START_ROOT = 0.5
_MILESTONES = 33
# With a larger share of exact values, a step baseline inflates the slopes by next to nothing.
_FEW_EXACT = 0.1
_penalty_at = program(lambda penalty, coefficients: penalty(coefficients))


@dataclass(frozen=True)
class FittedOutcome(FittedModel):
    specification: Specification
    outcome: Outcome
    predictors: dict[str, Predictor]
    span: Span
    _: KW_ONLY
    # By the number of their baseline.
    axes: dict[int, SmoothAxis] = field(default_factory=dict)
    starts: tuple[ParameterValues, ...] = ()
    # The best of the other ends that those starts led to.
    rival: Solution | None = None
    # Added to the names of its parts when it is a margin of a pair.
    suffix: str = ""

    # Whether its baseline is known to be a cumulative hazard.
    baseline_is_hazard: ClassVar[bool] = True
    # The fields of a subclass that a fit without its rows needs too.
    kept_fields: ClassVar[tuple[str, ...]] = ()

    @property
    def outcome_fits(self) -> tuple["FittedOutcome", ...]:
        return (self,)

    @property
    def landmarks(self) -> Float[np.ndarray, " times"] | None:
        """Times around which its curves change, unless they are those of its baseline."""
        if self.on_baselines:
            return None
        if self.digest:
            return self.digest.milestones
        problem = self.layout.problem
        return np.asarray(problem.data.get(UNTIL, problem.data[TIME]))[np.asarray(problem.weight) > 0]

    @cached_property
    def milestones(self) -> Float[np.ndarray, " times"]:
        """Evenly spaced quantiles of the times at which its curves change."""
        if self.digest:
            return self.digest.milestones
        slots = self.layout.slot_time[self.layout.slot_time > 0]
        own = [slots, *(each.extent.time for each in self.axes.values())]
        times = np.concatenate(own) if self.landmarks is None else self.landmarks
        times = times[np.isfinite(times)]
        return np.quantile(times if len(times) else np.ones(1), np.linspace(0, 1, _MILESTONES))

    @property
    def has_cure(self) -> bool:
        return (mixture := self.specification.mixture) is not None and not mixture.of_zeros

    def remembering(self) -> Self:
        return replace(self, predictors={name: each.remembering() for name, each in self.predictors.items()})

    @property
    def solution(self) -> Solution:
        return self.solutions[0]

    @property
    def coefficients(self) -> dict[str, Any]:
        """In the solver's units."""
        return self.solution.estimate.coefficients

    @property
    def parameters(self) -> dict[str, Any]:
        """The estimated ones, on their free scales."""
        return {name: self.coefficients[name] for name in self.specification.estimated}

    @property
    def on_baseline(self) -> Predictor:
        return self.on_baselines[0]

    @property
    def on_baselines(self) -> list[Predictor]:
        return [self.predictors[part] for part in self.specification.scaling]

    @property
    def baseline_names(self) -> list[str]:
        """For tables of two baselines."""
        scaling = self.specification.scaling
        return [f"baseline_{k + 1}" if is_hidden(part) else part for k, part in enumerate(scaling)]

    def first_jump(self, baseline: int) -> int:
        """Where a step function's jumps begin among the solution's."""
        return self.specification.smooth[:baseline].count(None) * len(self.layout.problem.opens)

    def steps(self, baseline: int = 0, finite: bool = False) -> Steps:
        """With ``finite``, an infinite jump is left out, as it is from what the fit's rows read."""
        jumps = np.asarray(self.solution.jumps)[self.first_jump(baseline) :]
        # A slot may be another baseline's alone, or a replicate may lack its events.
        kept = None if self.specification.rules.loose_jumps and not self.is_replicate else jumps != 0
        jumps = np.where(np.isinf(jumps), 0.0, jumps) if finite else jumps
        return Steps.of(self.layout, jumps, self.specification.rules.mirrored, kept)

    def slots_read(
        self, stratum: int, times: Float[np.ndarray, " columns"], baseline: int
    ) -> tuple[Int[np.ndarray, " columns"], Float[np.ndarray, " columns"]]:
        """The slot whose cumulative value a curve reads at each time, and that value."""
        own, count = self.layout.jumps_until(stratum, times, self.specification.rules.mirrored)
        sums = np.cumsum(np.asarray(self.solution.jumps)[(offset := self.first_jump(baseline)) :][own])[count]
        is_early = (count == 0) & (times * (1 + TIE_TOLERANCE) < self.layout.slot_time[own.start])
        return offset + own.start + count, np.where(is_early, 0.0, sums)

    def baseline(self, number: int = 0) -> Steps | Smooth:
        return Smooth(self.axes[number], self.coefficients) if number in self.axes else self.steps(number)

    @property
    def networks(self) -> dict[str, NetworkPredictor]:
        return {name: each for name, each in self.predictors.items() if isinstance(each, NetworkPredictor)}

    @property
    def why_no_errors(self) -> str:
        reason = "a network's weights are no regular estimate, and to take them as known would mislead."
        return super().why_no_errors or (reason if self.networks else "")

    @cached_property
    def penalty(self) -> float | None:
        if (penalty := self.layout.problem.penalty) is None:
            return self.digest.penalty if self.digest else None
        with float64():
            return float(_penalty_at(penalty, self.coefficients))

    @property
    def doubts(self) -> tuple[str, ...]:
        return *self.specification.doubts, *super().doubts

    @property
    def bootstrap_doubts(self) -> tuple[str, ...]:
        doubt = (
            "A resample's repeated rows are ties, which pull an estimated transformation, and the slopes "
            "with it, further than in the fit. Percentile intervals are off centre; prefer fit.conf_int."
        )
        return (doubt,) if self.specification.leans else ()

    @property
    def parts(self) -> Terms:
        parts = {each.part: each.terms for name, each in self.predictors.items() if not is_hidden(name)}
        for each in self.specification.estimated.values():
            parts.setdefault(each.part, {})[each.term] = each.bounds
        for axis in self.axes.values():
            name = axis.form.part(len(self.on_baselines))
            parts[Part(name, None, axis.meaning, axis.runaway, is_nuisance=axis.is_nuisance)] = axis.terms(
                self.strata
            )
        return {replace(part, name=part.name + self.suffix): terms for part, terms in parts.items()}

    @property
    def bounded_terms(self) -> list[int]:
        own = self.specification.estimated.values()
        bounded = {(each.part.name + self.suffix, each.term) for each in own if each.bounds != FREE}
        return [place for place, term in enumerate(self.terms) if term in bounded]

    @property
    def curvature_df(self) -> Float[np.ndarray, " terms"]:
        """Wald's test errs the other way in a logistic part, and on intervals. Cox's own stays as in R."""
        if self.why_no_errors or self.has_sandwich or self.is_plain_cox or self.outcome.side == "either":
            return super().curvature_df
        df = {each.term: df_by_leverage(each, self.units) for each in self.leverages if each.of_all}
        return np.where(self._hazard_terms, [df.get(term, np.inf) for term in self.terms], np.inf)

    @property
    def _hazard_terms(self) -> Bool[np.ndarray, " terms"]:
        names = {each.part.name + self.suffix for each in self.on_baselines}
        return np.array([part in names for part, _ in self.terms], bool)

    @property
    def inflation(self) -> Float[np.ndarray, " terms"]:
        """A step baseline chooses its jumps among many intervals, and that freedom inflates the slopes."""
        if is_inflated := self.layout.slot_earliest is not None:
            steps = self.steps()
            exact = ((steps.time <= steps.after) & (steps.jump > 0)).sum()
            is_inflated = self.has_many_intervals and exact < _FEW_EXACT * self.copies.sum()
        return np.where(self._hazard_terms & is_inflated, self.estimates, 0.0)

    @property
    def has_many_intervals(self) -> bool:
        """Whether its step function could jump in more intervals than the rows can tell apart."""
        steps = self.steps()
        return bool((np.bincount(steps.stratum, steps.time > steps.after) ** 2).sum() > self.solution.mass)

    def columns(self) -> Iterator[Columns]:
        problem = self.layout.problem
        exact = np.reshape(problem.exact, (len(problem.weight), -1))
        events = exact.any(axis=1) | problem.data.get(LEFT, False)
        for name, predictor in self.predictors.items():
            own = Columns(name + self.suffix, predictor, self.design_of(name), self.layout)
            if predictor.part.on_baseline:
                yield own._replace(kinds=(events,), overdue=self._overdue(name))
            else:
                yield own._replace(kinds=(events, ~events))

    def design_of(self, part: str) -> Any:
        """In the order of the problem's rows."""
        return self.layout.problem.designs[part]

    @property
    def row_keys(self) -> Float[np.ndarray, " rows"]:
        """Numbers that order the rows by what they hold."""
        problem, linear = self.layout.problem, sum(map(self.linear, self.predictors))
        keys: Any = problem.slot + np.log1p(0 if problem.since is None else problem.since) / 16
        keys = keys + problem.data.get(LEFT, 0) / 8 + np.tanh(linear).round(4) / 32
        return self.layout.collect(keys[None])[0]

    def linear(self, part: str) -> Float[np.ndarray, " rows"]:
        """Its predictor, in the order of the problem's rows."""
        offset = self.layout.problem.data.get(OFFSET.format(part), 0.0)
        return np.asarray(self.design_of(part) @ self.coefficients[part] + offset)

    def _overdue(self, part: str) -> Float[np.ndarray, " rows"] | None:
        """A sandwich shows such rows by itself, and under a transformation the baseline is no hazard."""
        problem = self.layout.problem
        if (
            self.has_sandwich
            or self.axes
            or any(each.kernel != IdentityKernel() for each in self.specification.transforms)
            or problem.exact.ndim > 1
            or len(problem.weight) > MOST_ROWS_BY_KIND
        ):
            return None
        return overdue(self.layout, self.solution.jumps, self.linear(part)) * (
            problem.exact | self.is_plain_cox
        )

    def report(self, coefficients: dict[str, Any]) -> list[Reported]:
        groups = [predictor.report(coefficients) for predictor in self.predictors.values()]
        groups += [
            Reported(each.unit * coefficients[name], {name: each.unit * np.eye(1)})
            for name, each in self.specification.estimated.items()
        ]
        for number, axis in self.axes.items():
            scaling = self.on_baselines[number]
            slopes = scaling.whitening.centre @ scaling.whitening.basis
            groups += axis.report(
                coefficients, Centring(scaling.part.name, scaling.at_centre(coefficients), slopes)
            )
        return groups

    def read(self, solutions: Solutions) -> list[Coefficients]:
        return [Coefficients(self.report(each.estimate.coefficients), each) for each in solutions]

    @property
    def rivals(self) -> dict[int, Coefficients]:
        return {} if self.rival is None else {0: self.read((self.rival,))[0]}

    @property
    def estimator(self) -> Estimator:
        return MaximumLikelihood(self.layout.problem, self.warm_starts)

    @property
    def state(self) -> FitState:
        encodings = saved_encodings(self.predictors.values(), self.suffix)
        encodings |= {
            LEARNT.format(k) + self.suffix: each.saved
            for k, each in self.axes.items()
            if each.saved is not None
        }
        weights = jax.tree.leaves({name: each.packed.weights for name, each in self.networks.items()})
        return FitState(encodings, weights or None, None, self.solved)

    @property
    def are_strata_apart(self) -> bool:
        """Whether their baselines depend on each other only through the coefficients."""
        return self.is_likelihood and self.layout.problem.reader is None

    @property
    def is_plain_cox(self) -> bool:
        """Whether it is of proportional hazards on right-censored rows, whose likelihood is concave."""
        outcome = self.outcome
        return self.specification.curve.law.is_linear and outcome.side == "right" and not outcome.is_windowed

    @property
    def why_no_residuals(self) -> str:
        """Nothing, if it has them."""
        scaling = self.specification.scaling
        return "" if scaling and not any(map(is_hidden, scaling)) else "no part multiplies its baseline."

    @property
    def why_no_drift(self) -> str:
        """Why an effect that changes with time cannot be tested. Nothing, if it can."""
        if obstacle := self.why_no_errors or self.why_no_residuals:
            return obstacle
        if self.penalty is not None:
            return "a penalty biases its scores."
        if self.axes:
            return "its baseline is parametric. Check the model with baseline='nonparametric'."
        if self.specification.rules.paths:
            return "its covariates change with time. Add a product with time to the rows, and test that term."
        return (
            "its likelihood is approximated. Check it with method='ml'." if self.layout.problem.reader else ""
        )

    @property
    def warm_starts(self) -> tuple[ParameterValues, ...]:
        """For a replicate: the fit itself, unless it ran off, and all starts if their ends differed."""
        if self.status != Status.CONVERGED:
            return self.starts if self.rival else self.starts[:1]
        # An origin that jumps in a resample alone keeps its first guess.
        estimate = self.solution.estimate
        log_rates: Any = np.where(self.solution.jumps > 0, estimate.log_rates, self.starts[0].log_rates)
        bounds = {name: each.bounds for name, each in self.specification.estimated.items()}
        bounds |= {name: each.form.bounds for each in self.axes.values() for name in each.form.shapes}
        roots: Any = {
            name: np.maximum(np.abs(estimate.coefficients[name]), _SMALLEST_START_ROOT)
            for name, each in bounds.items()
            if isinstance(each, Squared)
        }
        return ParameterValues(estimate.coefficients | roots, log_rates), *(self.starts if self.rival else ())

    def posterior(self, part: str) -> Float[np.ndarray, " rows"]:
        """Each row's chance of the outcome that a logistic part models, given its subject's data so far."""
        layout, chances = self.layout, np.empty(len(self.labels))
        with float64():
            arranged = posterior(layout.problem, self.arranged_copies, self.solution.estimate, part)
        stops = np.flatnonzero(layout.problem.weight > 0)
        chances[layout.source[stops]] = np.asarray(arranged)[stops]
        return chances

    def holding(self, name: str, value: float) -> "FittedOutcome":
        """The same rows, fitted with a held or an estimated parameter at this value."""
        self.require_errors("profile or sweep")
        old, problem = self.specification, self.layout.problem
        estimated = {other: each for other, each in old.estimated.items() if other != name}
        specification = replace(old, held=old.held | {name: value}, estimated=estimated)
        designs = {part: design for part, design in problem.designs.items() if part != name}
        layout = replace(self.layout, problem=with_constants(problem.but(designs=designs), specification))
        start = {part: self.starts[0].coefficients[part] for part in designs}
        setup = Setup(specification, layout, self.predictors, self.axes, NO_NETWORKS, start)
        return replace(self, **solved_fields(setup, self.copies, Request(suffix=self.suffix)))
