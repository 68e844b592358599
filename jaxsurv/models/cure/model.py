"""Transformation models for right-censored times when some subjects never have the event."""

from dataclasses import dataclass, field, replace

from ...data.outcome import Outcome
from ...data.outcomes import RightCensored
from ...data.sample import Sample
from ...engine.likelihood.completion import UnknownGroup
from ...errors import require_choice
from ...fitting.declaration import Formula
from ...fitting.specification import Specification
from ...fitting.tie_rules import RULES
from ..model import OutcomeModel
from ..start_stop import along_paths, check_subjects
from .declaring import as_data_allow, declare_transformed, transformed_effects
from .fit import MixtureCureFit
from .transforms import Transform, choose


@dataclass(frozen=True)
class MixtureCure(OutcomeModel[MixtureCureFit]):
    """The mixture cure model with a transformation model for the susceptible (Kor 2010, chapters 4 and 5).

    A subject is susceptible with chance ``pi = expit(z @ gamma)``, and::

        P(T > t) = 1 - pi + pi * exp(-G(Lambda(t) * exp(x @ beta)))

    Subjects censored after the last event count as cured.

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
    """

    formula: Formula
    incidence: Formula | None = "1"
    transform: Transform = "ph"
    ties: str = field(default="auto", kw_only=True)

    _formula_fields = "incidence", "formula"
    _outcomes = (RightCensored,)
    _fit_type = MixtureCureFit

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("transform", self.transform)
        require_choice("ties", self.ties, RULES)

    def _has_em(self, outcome: Outcome) -> bool:
        choice = choose("transform", self.transform)
        is_known = choice.parameter is None or choice.value is not None
        return is_known and outcome.entry is None

    def _declare(self, outcome: Outcome) -> Specification:
        choice = choose("transform", self.transform)
        specification = declare_transformed(
            self.incidence,
            transformed_effects("latency", self.formula, choice),
            outcome,
            f"{'Transformation' if self.incidence is None else 'Mixture cure'} regression, {choice.title}",
            {"transform": choice},
        )
        logistic = None if self.incidence is None else "incidence"
        return replace(specification, completion=UnknownGroup(logistic, "latency", choice.kernel.has_frailty))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        check_subjects(sample)
        return along_paths(as_data_allow(self, sample, outcome), sample)
