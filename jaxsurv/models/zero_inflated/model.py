"""Cox regression for left-censored values of which some are true zeros."""

from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import pandas as pd

from ...data.outcome import Outcome
from ...data.outcomes import LeftCensored
from ...data.sample import Sample
from ...engine.likelihood.law import Law, LawRow, Predictors, ProportionalHazards
from ...engine.likelihood.problem import Observation, Scalar
from ...engine.likelihood.start import among_all
from ...engine.special import log_sigmoid
from ...errors import ConvergenceWarning, require_choice, warn
from ...fitting.declaration import Effects, Formula, StepBaseline, WeibullBaseline
from ...fitting.options import Request
from ...fitting.specification import Mixture, Specification, declare
from ...fitting.tie_rules import RULES
from ...results.outcome_fit import FitWithZeros
from ..effects import hazard_effects, logistic_effects
from ..model import OutcomeModel, warn_of_empty_strata
from . import approximated


class ZeroInflated(Law):
    """``P(Y > y) = (1 - pi) * exp(-Lambda(y) * exp(x @ beta))``."""

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return log_sigmoid(-eta["zero"]) - jnp.exp(eta["hazard"]) * baseline

    def mean_rate(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        return jnp.exp(eta["hazard"])


class ZeroInflatedFit(FitWithZeros):
    def posterior_zero(self) -> pd.Series:
        """For each row of the fit, the chance that it is a true zero given its limit. It is 0 if detected."""
        return pd.Series(self._posterior("zero", apart_is_modelled=True), self._fitted.labels, name="zero")


@dataclass(frozen=True)
class ZeroInflatedCox(OutcomeModel[ZeroInflatedFit]):
    """The zero-inflated Cox model of Grouwels (2015, chapter 2).

    A value is exactly zero with chance ``pi = expit(z @ gamma)``, and otherwise follows Cox's model::

        P(Y <= y) = pi + (1 - pi) * (1 - exp(-Lambda(y) * exp(x @ beta)))

    A row below the limit ``c`` contributes ``P(Y < c)``. A row recorded as exactly 0 contributes ``pi``.

    Parameters
    ----------
    formula : str or Network
        The covariates of the part ``hazard``, for the non-zero values.
    zero : str or Network
        The covariates of the part ``zero``, for the chance of a true zero.
    method : {"ml", "mal"}
        Maximum likelihood, or the maximum approximated likelihood of chapter 3, which needs a step function.
    baseline : {"nonparametric", "weibull"}
        A step function with a jump at each detected value, or ``Lambda(y) = (y / scale) ** shape``.
    ties : {"auto", "breslow", "grouped"}
        Whether a recorded value has a density or a probability. ``"auto"`` groups if ties could matter.
    """

    formula: Formula
    zero: Formula = "1"
    method: str = "ml"
    baseline: str = "nonparametric"
    ties: str = field(default="auto", kw_only=True)

    _formula_fields = "zero", "formula"
    _outcomes = (LeftCensored,)
    _fit_type = ZeroInflatedFit

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method", self.method, ("ml", "mal"))
        require_choice("baseline", self.baseline, ("nonparametric", "weibull"))
        if self.method == "mal" and self.baseline == "weibull":
            raise ValueError(
                "method='mal' approximates a step function, so it cannot go with baseline='weibull'."
            )
        require_choice("ties", self.ties, RULES)
        if self.ties == "grouped" and (obstacle := self._instead_of_grouping(Request())):
            raise ValueError(f"ties='grouped' cannot be honoured: {obstacle}")

    def _instead_of_grouping(self, request: Request) -> str:
        if self.baseline == "weibull":
            return "baseline='weibull' has no grouped form. Use baseline='nonparametric'."
        return "method='mal' has no grouped form. Use method='ml'." if self.method == "mal" else ""

    def _reads_zeros(self, outcome: Outcome) -> bool:
        return True

    def _has_em(self, outcome: Outcome) -> bool:
        return self.method == "mal"

    def _declare(self, outcome: Outcome) -> Specification:
        is_weibull = self.baseline == "weibull"
        exact = declare(
            ZeroInflated(),
            zero_effects(self.zero)
            | hazard_effects("hazard", self.formula, "a higher hazard, so smaller non-zero values"),
            [WeibullBaseline("hazard") if is_weibull else StepBaseline("hazard")],
            outcome,
            f"Zero-inflated {'Weibull' if is_weibull else 'Cox'} regression",
            mixture=Mixture("zero", 1),
        )
        if self.method == "ml":
            return exact
        title = f"{exact.title}, approximated likelihood"
        return replace(exact, title=title, readers=approximated.readers, completion=approximated.complete)

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        note = "True zeros are told from small values only by the Weibull law's shape below the limits."
        if self.baseline != "weibull":
            warn_of_empty_strata(sample, "true zeros")
            note = below_the_smallest(sample)
        specification = replace(self._declare(outcome), notes=(note,))
        return without_mixture(specification, outcome) if sample.response.exact.all() else specification


def below_the_smallest(sample: Sample) -> str:
    value, exact = sample.response.time, sample.response.exact
    smallest = "of its stratum" if len(sample.strata) > 1 else f"({value[exact].min():g})"
    return (
        f"Mass below the smallest detected value {smallest} cannot be told from a true zero, "
        "and counts as zero."
    )


def without_mixture(mixture: Specification, outcome: Outcome) -> Specification:
    """The plain Cox model that is left of a mixture when no row is censored."""
    logistic, hazard = mixture.parts
    reason = (
        f"No row of {outcome.columns[0]!r} is censored, so the {logistic.name} part cannot be estimated. "
        f"This is the plain {'Weibull' if any(mixture.weibulls) else 'Cox'} fit of the {hazard.name} part."
    )
    warn(reason, ConvergenceWarning)
    law = ProportionalHazards(hazard.name)
    return replace(
        mixture,
        parts=(hazard,),
        row=LawRow(law, hazard.name, "right"),
        curve=replace(mixture.curve, law=law),
        start=among_all,
        notes=(reason,),
        mixture=None,
        readers=None,
        completion=None,
    )


def zero_effects(formula: Formula) -> dict[str, Effects]:
    return {"zero": logistic_effects(formula, "a higher chance of a true zero", "a true zero")}
