"""Regression for times that are in the sample only because they fell within a window."""

from dataclasses import dataclass, field, replace
from typing import cast

from ...data.outcome import Outcome
from ...data.outcomes import DoublyTruncated
from ...data.sample import Sample
from ...errors import require_choice
from ...fitting.options import Request
from ...fitting.specification import Specification
from ...fitting.tie_rules import RULES
from ..cox.model import declare_cox
from ..cure.declaring import declare_transformed, transformed_effects
from ..cure.transforms import Transform, choose
from ..model import refuse_networks
from ..outcome_model import NO_ONE_LIKELIHOOD, OutcomeModel
from .fit import FittedTruncatedCox, TruncatedFit, fit_truncated
from .laws import NAMES, TruncationLaw

_METHODS = {"likelihood": "pseudo-likelihood", "em": "EM fixed point", "ipw": "inverse probability weights"}
_SANDWICH = (
    "The standard errors are a sandwich that allows for the estimation of the truncation law. Times that no "
    "window could hold are taken not to occur."
)
_SAME_MAXIMUM = "With grouped times the EM algorithm ends at the pseudo-likelihood's maximum, which this is."


@dataclass(frozen=True)
class DoublyTruncatedCox(OutcomeModel[TruncatedFit]):
    """Proportional hazards under double truncation (Cho 2016; Mandel et al. 2018).

    The windows are independent of the times and the covariates. Their law is estimated first, which gives
    ``K(t)``, the chance that a window holds ``t``. A subject is then in the sample with chance::

        alpha = sum_j K(t_j) * (S(t_j-) - S(t_j)),    S(t) = exp(-Lambda(t) * exp(x @ beta))

    Parameters
    ----------
    formula : str
        The covariates of the part ``hazard``.
    method : {"likelihood", "em", "ipw"}
        Maximise the chances of the times, each over its ``alpha``; find the fixed point of Cho's EM
        algorithm; or weight each row by ``1 / K`` in a Cox fit.
    truncation : {"nonparametric", "exponential", "weibull", "uniform"} or TruncationLaw
        The law of the windows. A parametric one is that of the lower bound, or of the upper if there is no
        lower.
    ties : {"auto", "breslow", "grouped"}
        Whether a recorded time has a density or a probability. ``"auto"`` groups if ties could matter.
        ``method="likelihood"`` is always grouped, and the grouped fixed point of ``"em"`` is its maximum.
    transform : {"ph", "po"}, Logarithmic, BoxCox or function
        ``G`` in ``S(t) = exp(-G(Lambda(t) * exp(x @ beta)))``, as in `MixtureCure`. A family needs a value of
        its parameter, and ``method="em"`` needs ``"ph"``.
    """

    formula: str
    method: str = "likelihood"
    truncation: str | TruncationLaw = "nonparametric"
    ties: str = field(default="auto", kw_only=True)
    transform: Transform = field(default="ph", kw_only=True)

    _outcomes = (DoublyTruncated,)
    _why_no_arrays = NO_ONE_LIKELIHOOD
    _fit_type = TruncatedFit
    _fitted_type = FittedTruncatedCox

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_networks(self)
        require_choice("method", self.method, tuple(_METHODS))
        require_choice("ties", self.ties, RULES)
        if not isinstance(self.truncation, TruncationLaw):
            require_choice("truncation", self.truncation, ("nonparametric", *NAMES))
        choice = choose("transform", self.transform)
        if choice.parameter and choice.value is None:
            raise ValueError(
                f"Under truncation {choice.parameter} is not estimated. Give it a value, and compare the "
                "fits of several by their loglik."
            )
        if self.method == "em" and self.transform != "ph":
            raise ValueError("method='em' is for proportional hazards. Use method='likelihood' or 'ipw'.")

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        why = "method='em' maximises nothing" if self.method == "em" else "it is fitted in two stages"
        request.refuse(self, why, optimizer=self.method == "em")
        return super()._read_outcomes(outcome, request)

    def _declare(self, outcome: Outcome) -> Specification:
        law = self.truncation if isinstance(self.truncation, str) else "your own"
        how = f"doubly truncated: {_METHODS[self.method]}, {law} truncation law"
        if self.transform == "ph":
            own = declare_cox(self.formula, outcome, f"Cox regression, {how}")
        else:
            choice = choose("transform", self.transform)
            effects, title = transformed_effects("hazard", self.formula, choice), f"{choice.title}, {how}"
            own = declare_transformed(None, effects, outcome, f"Regression, {title}", {"transform": choice})
        return replace(own, notes=(_SANDWICH,))

    @property
    def _ties(self) -> tuple[str, ...]:
        return ("grouped" if self.method == "likelihood" else self.ties,)

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedTruncatedCox:
        own, method = self._specified(checked, outcome, request), self.method
        if method == "em" and own.rules.ties == "grouped":
            own, method = replace(own, notes=(*own.notes, _SAME_MAXIMUM)), "likelihood"
        return fit_truncated(checked, cast(DoublyTruncated, outcome), own, method, self.truncation, request)
