"""Cox regression for left-censored values of which some are true zeros."""

from dataclasses import dataclass, field, replace

import jax.numpy as jnp
import pandas as pd

from ...data.intervals import IntervalCensored
from ...data.measurements import LeftCensored
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored
from ...data.sample import Sample
from ...engine.likelihood.law import Law, LawRow, Predictors, ProportionalHazards
from ...engine.likelihood.problem import Observation, Scalar
from ...engine.likelihood.start import among_all
from ...engine.special import chances, log_sigmoid
from ...errors import ConvergenceWarning, DataError, require_choice, warn
from ...fitting.baselines.choice import choose_baseline
from ...fitting.baselines.spline import SplineBaseline
from ...fitting.declaration import Effects, Formula
from ...fitting.options import Request
from ...fitting.specification import Mixture, Specification, declare
from ...fitting.tie_rules import RULES
from ...results.fit import needs_rows
from ...results.outcome_fit import FitWithZeros
from ..effects import hazard_effects, logistic_effects
from ..identification import warn_of_empty_strata
from ..outcome_model import OutcomeModel
from . import approximated

ZEROS = Mixture("zero", 1, of_zeros=True)


class ZeroInflated(Law):
    """``P(Y > y) = (1 - pi) * exp(-Lambda(y) * exp(x @ beta))``."""

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return log_sigmoid(-eta["zero"]) - jnp.exp(eta["hazard"]) * baseline

    def log_fallen(self, eta: Predictors, baseline: Scalar, log_survival: Scalar) -> Scalar:
        """Its slopes then take no logarithm."""
        other, zero = chances(-eta["zero"])
        return jnp.log(zero - other * jnp.expm1(-jnp.exp(eta["hazard"]) * baseline))

    def mean_rate(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        return jnp.exp(eta["hazard"])


class ZeroInflatedFit(FitWithZeros):
    @needs_rows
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
    baseline : {"nonparametric", "weibull", "spline"} or SplineBaseline
        A step function, or a smooth one. A `SplineBaseline` sets the spline's ``df``.
    ties : {"auto", "breslow", "grouped"}
        Whether a recorded value has a density or a probability. ``"auto"`` groups if ties could matter.
    """

    formula: Formula
    zero: Formula = "1"
    method: str = "ml"
    baseline: str | SplineBaseline = "nonparametric"
    ties: str = field(default="auto", kw_only=True)

    _formula_fields = "zero", "formula"
    _outcomes = (LeftCensored, DoublyCensored, IntervalCensored)
    _fit_type = ZeroInflatedFit

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method", self.method, ("ml", "mal"))
        if choose_baseline(self.baseline, "hazard")._is_smooth and self.method == "mal":
            raise ValueError(
                f"method='mal' approximates a step function, so it cannot go with baseline={self.baseline!r}."
            )
        self._require_rule(RULES)

    def _instead_of_grouping(self, request: Request) -> str:
        if self.method == "mal":
            return "method='mal' has no grouped form. Use method='ml'."
        return super()._instead_of_grouping(request)

    def _takes_intervals(self, request: Request) -> bool:
        return self.method == "ml"

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        (own,) = super()._read_outcomes(outcome, request)
        if self.method == "mal" and own.side != "left":
            raise DataError("method='mal' needs an outcome made by left_censored(...). Use method='ml'.")
        return (own,)

    def _reads_zeros(self, outcome: Outcome) -> bool:
        return True

    def _has_em(self, outcome: Outcome) -> bool:
        return self.method == "mal"

    def _declare(self, outcome: Outcome) -> Specification:
        baseline = choose_baseline(self.baseline, "hazard")
        exact = declare(
            ZeroInflated(),
            zero_effects(self.zero)
            | hazard_effects("hazard", self.formula, "a higher hazard, so smaller non-zero values"),
            [baseline],
            outcome,
            f"Zero-inflated {baseline._name if baseline._is_smooth else 'Cox'} regression",
            mixture=ZEROS,
        )
        if self.method == "ml":
            return exact
        title = f"{exact.title}, approximated likelihood"
        return replace(exact, title=title, readers=approximated.readers, completion=approximated.complete)

    def _without_mixture(self, outcome: Outcome) -> Specification:
        return without_zeros(self._declare(outcome), outcome)

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        return as_zeros_allow(self._declare(outcome), sample, outcome)


def as_zeros_allow(mixture: Specification, sample: Sample, outcome: Outcome) -> Specification:
    """With a note on what counts as zero, or without its zero part if no row can be one."""
    (smooth,), response = mixture.smooth, sample.response
    if not response.left.any():
        warn((plain := without_zeros(mixture, outcome)).notes[0], ConvergenceWarning)
        return plain
    if smooth:
        note = (
            f"True zeros are told from small values only by the {smooth._name} law's shape below the limits."
        )
        return replace(mixture, notes=(note,))
    warn_of_empty_strata(sample, mixture, "true zeros")
    smallest = "of its stratum" if len(sample.strata) > 1 else f"({response.time[~response.left].min():g})"
    bound = "detected value" if outcome.side == "left" else "value that a non-zero row allows"
    note = f"Mass below the smallest {bound} {smallest} cannot be told from a true zero, and counts as zero."
    return replace(mixture, notes=(note,))


def without_zeros(mixture: Specification, outcome: Outcome) -> Specification:
    """The plain Cox model that is left of a mixture."""
    (logistic, hazard), (smooth,), is_either = mixture.parts, mixture.smooth, outcome.side == "either"
    reason = (
        f"No row of {outcome.columns[0]!r} is {'left-' * is_either}censored, so the {logistic.name} part "
        f"cannot be estimated. This is the plain {smooth._name if smooth else 'Cox'} fit of the "
        f"{hazard.name} part."
    )
    reason += " A lower bound of 0 rules out a true zero, and an empty one does not." * outcome.has_intervals
    law = ProportionalHazards(hazard.name)
    return replace(
        mixture,
        parts=(hazard,),
        row=LawRow(law, hazard.name, "either" if is_either else "right"),
        curve=replace(mixture.curve, law=law),
        rules=replace(mixture.rules, has_zeros=False, levels_off=False),
        start=among_all,
        notes=(reason,),
        mixture=None,
        readers=None,
        completion=None,
    )


def zero_effects(formula: Formula) -> dict[str, Effects]:
    return {"zero": logistic_effects(formula, "a higher chance of a true zero", "a true zero")}
