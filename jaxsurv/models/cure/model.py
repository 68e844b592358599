"""Transformation models for censored times when some subjects never have the event."""

from dataclasses import dataclass, field, replace

from ...data.intervals import IntervalCensored
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored, RightCensored
from ...data.sample import Sample
from ...engine.likelihood.completion import UnknownGroup
from ...fitting.baselines.choice import choose_baseline, titled
from ...fitting.baselines.spline import SplineBaseline
from ...fitting.declaration import Formula
from ...fitting.specification import Specification
from ...fitting.tie_rules import RULES
from ..outcome_model import OutcomeModel
from ..start_stop import along_paths, check_subjects
from .declaring import as_data_allow, declare_transformed, transformed_effects, without_incidence
from .fit import MixtureCureFit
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
    """

    formula: Formula
    incidence: Formula | None = "1"
    transform: Transform = "ph"
    ties: str = field(default="auto", kw_only=True)
    baseline: str | SplineBaseline = field(default="nonparametric", kw_only=True)

    _formula_fields = "incidence", "formula"
    _outcomes = (RightCensored, DoublyCensored, IntervalCensored)
    _fit_type = MixtureCureFit
    _without_mixture = without_incidence

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("transform", self.transform)
        choose_baseline(self.baseline, "latency")
        self._require_rule(RULES)

    def _has_em(self, outcome: Outcome) -> bool:
        choice = choose("transform", self.transform)
        is_known = choice.parameter is None or choice.value is not None
        return is_known and outcome.entry is None and self.baseline == "nonparametric"

    def _declare(self, outcome: Outcome) -> Specification:
        choice, baseline = choose("transform", self.transform), choose_baseline(self.baseline, "latency")
        kind = "Transformation" if self.incidence is None else "Mixture cure"
        specification = declare_transformed(
            self.incidence,
            transformed_effects("latency", self.formula, choice),
            outcome,
            titled(f"{kind} regression, {choice.title}", baseline),
            {"transform": choice},
            baseline,
        )
        logistic = None if self.incidence is None else "incidence"
        return replace(specification, completion=UnknownGroup(logistic, "latency", choice.kernel.has_frailty))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        check_subjects(sample)
        return along_paths(as_data_allow(self, sample, outcome), sample)
