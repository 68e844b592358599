"""Proportional reversed hazards for left-censored values of which some are true zeros."""

from dataclasses import dataclass, field, replace

from ...data.intervals import IntervalCensored
from ...data.measurements import LeftCensored
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored
from ...data.sample import Sample
from ...engine.likelihood.completion import UnknownGroup
from ...engine.likelihood.law import Predictors, ProportionalHazards
from ...engine.likelihood.problem import Scalar
from ...fitting.baselines.choice import choose_baseline, titled
from ...fitting.baselines.spline import SplineBaseline
from ...fitting.declaration import Formula
from ...fitting.specification import Specification, declare
from ...fitting.tie_rules import RULES
from ..cure.law import Cure
from ..effects import reversed_hazard_effects
from ..outcome_model import OutcomeModel
from .model import ZEROS, ZeroInflatedFit, as_zeros_allow, without_zeros, zero_effects


class ReversedZeroInflated(Cure):
    """Seen from large values down, a true zero is a cured subject."""

    has_cure = False

    def log_odds(self, eta: Predictors) -> Scalar:
        return -eta["zero"]


@dataclass(frozen=True)
class ZeroInflatedReversedCox(OutcomeModel[ZeroInflatedFit]):
    """The zero-inflated proportional reversed hazard model of Paroissin and Pereda Vivo.

    A value is exactly zero with chance ``pi = expit(z @ gamma)``, and otherwise::

        P(Y <= y | Y > 0) = exp(-R(y) * exp(x @ beta))

    where ``R(y)`` sums a jump at each detected value above ``y``.

    Parameters
    ----------
    formula : str or Network
        The covariates of the part ``reversed_hazard``, for the non-zero values.
    zero : str or Network
        The covariates of the part ``zero``, for the chance of a true zero.
    ties : {"auto", "breslow", "grouped"}
        Whether a recorded value has a density or a probability. ``"auto"`` groups if ties could matter.
    baseline : {"nonparametric", "weibull", "spline"} or SplineBaseline
        A step function, or a smooth one. A `SplineBaseline` sets the spline's ``df``.
    """

    formula: Formula
    zero: Formula = "1"
    ties: str = field(default="auto", kw_only=True)
    baseline: str | SplineBaseline = field(default="nonparametric", kw_only=True)

    _formula_fields = "zero", "formula"
    _outcomes = (LeftCensored, DoublyCensored, IntervalCensored)
    _fit_type = ZeroInflatedFit

    def __post_init__(self) -> None:
        super().__post_init__()
        choose_baseline(self.baseline, "reversed_hazard", reversed=True)
        self._require_rule(RULES)

    def _reads_zeros(self, outcome: Outcome) -> bool:
        return True

    def _has_em(self, outcome: Outcome) -> bool:
        return self.baseline == "nonparametric"

    def _declare(self, outcome: Outcome) -> Specification:
        baseline = choose_baseline(self.baseline, "reversed_hazard", reversed=True)
        specification = declare(
            ReversedZeroInflated(ProportionalHazards("reversed_hazard")),
            zero_effects(self.zero) | reversed_hazard_effects(self.formula, "larger non-zero values"),
            [baseline],
            outcome,
            titled("Zero-inflated reversed hazard regression", baseline),
            mixture=ZEROS,
        )
        return replace(specification, completion=UnknownGroup("zero", "reversed_hazard"))

    def _without_mixture(self, outcome: Outcome) -> Specification:
        return without_zeros(self._declare(outcome), outcome)

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        return as_zeros_allow(self._declare(outcome), sample, outcome)
