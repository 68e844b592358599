"""Transformation models for right-censored times when some subjects never have the event."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp

from ...data.outcomes import Outcome, RightCensored
from ...data.sample import Sample
from ...engine.likelihood.completion import UnknownGroup
from ...engine.likelihood.problem import Observation, Scalar
from ...engine.likelihood.transformations import IdentityKernel, Transformed
from ...fitting.declaration import Formula
from ...fitting.specification import Specification
from ..model import OutcomeModel
from ..start_stop import along_paths, check_subjects
from . import declaring as cure
from .fit import MixtureCureFit
from .transforms import Transform, choose


@dataclass(frozen=True)
class CureRow:
    latency: Transformed

    def __call__(self, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
        hazard, log_rate = self.latency(predictors, baseline, observation)
        if "incidence" not in predictors:
            return log_rate - hazard
        susceptible, cured = jax.nn.sigmoid(predictors["incidence"]), jax.nn.sigmoid(-predictors["incidence"])
        still_to_come = susceptible * jnp.where(observation.in_tail, 0.0, jnp.exp(-hazard))
        chance = jnp.where(observation.exact, susceptible, cured + still_to_come)
        return jnp.log(chance) + jnp.where(observation.exact, log_rate - hazard, 0.0)


proportional_hazards_row = CureRow(Transformed("latency", IdentityKernel()))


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
    """

    formula: Formula
    incidence: Formula | None = "1"
    transform: Transform = "ph"

    _outcomes = (RightCensored,)
    _fit_type = MixtureCureFit

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("transform", self.transform)

    def _formulas(self) -> tuple[Formula, ...]:
        return (self.formula,) if self.incidence is None else (self.incidence, self.formula)

    def _has_em(self, outcome: Outcome) -> bool:
        choice = choose("transform", self.transform)
        is_known = choice.parameter is None or choice.value is not None
        return is_known and isinstance(outcome, RightCensored) and outcome.entry is None

    def _declare(self, outcome: Outcome) -> Specification:
        choice = choose("transform", self.transform)
        specification = cure.declare_transformed(
            CureRow(cure.transformed("latency", choice, "transform")),
            self.incidence,
            cure.transformed_effects("latency", self.formula, choice),
            outcome,
            f"{'Transformation' if self.incidence is None else 'Mixture cure'} regression, {choice.title}",
            {"transform": choice},
        )
        logistic = None if self.incidence is None else "incidence"
        return replace(specification, completion=UnknownGroup(logistic, "latency", choice.kernel.has_frailty))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        check_subjects(sample)
        return along_paths(cure.as_data_allow(self, sample, outcome), sample)
