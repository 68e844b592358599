"""Transformation models for censored times when some subjects never have the event."""

from dataclasses import dataclass, field, replace

from ...data.intervals import IntervalCensored
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored, RightCensored
from ...data.sample import Sample
from ...engine.likelihood.completion import UnknownGroup
from ...errors import DataError, require_choice
from ...fitting.baselines.choice import choose_baseline, titled
from ...fitting.baselines.spline import SplineBaseline
from ...fitting.declaration import Formula
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.specification import Specification
from ...fitting.tie_rules import RULES
from ..model import refuse_networks
from ..outcome_model import NO_ONE_LIKELIHOOD, OutcomeModel
from ..start_stop import along_paths, check_subjects
from .declaring import as_data_allow, declare_transformed, transformed_effects, without_incidence
from .fit import MixtureCureFit
from .lu_ying import FittedLuYing, from_likelihood
from .transforms import Transform, choose


@dataclass(frozen=True)
class MixtureCure(OutcomeModel[MixtureCureFit]):
    """The mixture cure model with a transformation model for the susceptible (Kor 2010, chapters 4 and 5).

    A subject is susceptible with chance ``pi = expit(z @ gamma)``, and::

        P(T > t) = 1 - pi + pi * exp(-G(Lambda(t) * exp(x @ beta)))

    Under a step baseline, subjects censored after the last event count as cured.

    Parameters
    ----------
    formula : str or Network
        The covariates of the part ``latency``, for the time to the event among the susceptible.
    incidence : str, Network or None
        The covariates of the part ``incidence``, for the chance of being susceptible. With None, all are.
    transform : {"ph", "po"}, Logarithmic, BoxCox or function
        ``G``: proportional hazards or odds, a member of a family, or an increasing JAX function of one
        number with ``G(0) = 0``.
    ties : {"auto", "breslow", "grouped"}
        Whether a recorded time has a density or a probability. ``"auto"`` groups if ties could matter, or
        if the transformation is estimated.
    baseline : {"nonparametric", "weibull", "spline"} or SplineBaseline
        A step function, or a smooth one. A `SplineBaseline` sets the spline's ``df``.
    method : {"likelihood", "lu_ying"}
        The second solves the martingale equations of Lu and Ying, for comparison. It needs right-censored
        times, a known transformation and a step baseline.
    """

    formula: Formula
    incidence: Formula | None = "1"
    transform: Transform = "ph"
    ties: str = field(default="auto", kw_only=True)
    baseline: str | SplineBaseline = field(default="nonparametric", kw_only=True)
    method: str = field(default="likelihood", kw_only=True)

    _formula_fields = "incidence", "formula"
    _outcomes = (RightCensored, DoublyCensored, IntervalCensored)
    _fit_type = MixtureCureFit
    _without_mixture = without_incidence

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("transform", self.transform)
        choose_baseline(self.baseline, "latency")
        require_choice("method", self.method, ("likelihood", "lu_ying"))
        self._require_rule(RULES)
        if self._by_equations:
            refuse_networks(self)
            if not self._has_known_steps:
                raise ValueError(
                    "method='lu_ying' needs baseline='nonparametric', and a transform that is not estimated."
                )

    @property
    def _by_equations(self) -> bool:
        return self.method == "lu_ying"

    @property
    def _fitted_type(self) -> type[FittedOutcome]:  # type: ignore[override]
        return FittedLuYing if self._by_equations else FittedOutcome

    @property
    def _why_no_arrays(self) -> str:  # type: ignore[override]
        return NO_ONE_LIKELIHOOD if self._by_equations else ""

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        (own,) = super()._read_outcomes(outcome, request)
        if self._by_equations:
            request.refuse(self, "method='lu_ying' maximises no likelihood")
            if own.side != "right" or own.id:
                raise DataError("method='lu_ying' needs an outcome made by right_censored(...), without id=.")
        return (own,)

    def _instead_of_grouping(self, request: Request) -> str:
        if self._by_equations:
            return "method='lu_ying' has no grouped form. Use method='likelihood'."
        return super()._instead_of_grouping(request)

    @property
    def _has_known_steps(self) -> bool:
        choice = choose("transform", self.transform)
        return (choice.parameter is None or choice.value is not None) and self.baseline == "nonparametric"

    def _has_em(self, outcome: Outcome) -> bool:
        return self._has_known_steps and outcome.entry is None and not self._by_equations

    def _declare(self, outcome: Outcome) -> Specification:
        choice, baseline = choose("transform", self.transform), choose_baseline(self.baseline, "latency")
        kind = "Transformation" if self.incidence is None else "Mixture cure"
        by = ", by the equations of Lu and Ying" * self._by_equations
        specification = declare_transformed(
            self.incidence,
            transformed_effects("latency", self.formula, choice),
            outcome,
            titled(f"{kind} regression, {choice.title}{by}", baseline),
            {"transform": choice},
            baseline,
        )
        logistic = None if self.incidence is None else "incidence"
        return replace(specification, completion=UnknownGroup(logistic, "latency", choice.kernel.has_frailty))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        check_subjects(sample)
        return along_paths(as_data_allow(self, sample, outcome), sample)

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        fitted = super()._estimate(checked, outcome, request)
        return from_likelihood(fitted, request.state) if self._by_equations else fitted
