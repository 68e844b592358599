"""Cox regression for right-censored times when some subjects never have the event."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool
from scipy.special import expit, logit

from ..data.outcomes import Outcome, RightCensored
from ..data.sample import Sample
from ..errors import require_choice
from ..likelihood.completion import UnknownGroup
from ..likelihood.hazards import cumulative_hazard
from ..likelihood.problem import Observation, Scalar
from ..likelihood.start import among_susceptible
from ..results.fit import CureFit
from ..specification import Specification, Values, hazard_part, logistic_part
from .base import SingleModel, warn_of_empty_strata
from .cox import without_mixture

# The share of censored subjects that the start takes to be susceptible.
_START_SUSCEPTIBLE = 0.3


def row(predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
    susceptible, cured = jax.nn.sigmoid(predictors["incidence"]), jax.nn.sigmoid(-predictors["incidence"])
    hazard = cumulative_hazard(predictors["latency"], baseline, observation)
    still_to_come = susceptible * jnp.where(observation.in_tail, 0.0, jnp.exp(-hazard))
    chance = jnp.where(observation.exact, susceptible, cured + still_to_come)
    return jnp.log(chance) + jnp.where(observation.exact, predictors["latency"] - hazard, 0.0)


def survival(predictors: dict[str, Values], hazard: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    return 1 - expit(predictors["incidence"]) * np.where(in_tail, 1.0, -np.expm1(-hazard))


@dataclass(frozen=True)
class MixtureCure(SingleModel[CureFit]):
    """The mixture cure model with proportional hazards (Kor 2010, chapter 4).

    A subject is susceptible with chance ``pi = expit(z @ gamma)``, and then follows Cox's model::

        P(T > t) = 1 - pi + pi * exp(-Lambda(t) * exp(x @ beta))

    Subjects censored after the last event count as cured.

    Parameters
    ----------
    formula : str
        The covariates of the part ``latency``, for the time to the event among the susceptible.
    incidence : str
        The covariates of the part ``incidence``, for the chance of being susceptible.
    transform : {"ph"}
        Proportional hazards.
    """

    formula: str
    incidence: str = "1"
    transform: str = "ph"

    _outcomes = (RightCensored,)
    _fit_type = CureFit

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("transform", self.transform, ("ph",))

    def _formulas(self) -> tuple[str, ...]:
        return self.incidence, self.formula

    def _has_em(self, outcome: Outcome) -> bool:
        return isinstance(outcome, RightCensored) and outcome.entry is None

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        time, event, _ = sample.response
        last = "of their stratum" if len(sample.strata) > 1 else f"({time[event].max():g})"
        susceptible = np.average(np.where(event, 1.0, _START_SUSCEPTIBLE), weights=sample.frequency)
        specification = Specification(
            title="Mixture cure regression, proportional hazards",
            parts=(
                logistic_part(
                    "incidence",
                    self.incidence,
                    "a higher chance of being susceptible, so a lower chance of cure",
                    chance="the chance of cure",
                    start_intercept=logit(susceptible),
                ),
                hazard_part(
                    "latency", self.formula, "a higher hazard, so earlier events among the susceptible"
                ),
            ),
            row=row,
            survival=survival,
            start=among_susceptible,
            completion=UnknownGroup("incidence", "latency"),
            notes=(f"Subjects censored after the last event {last} count as cured.",),
        )
        warn_of_empty_strata(sample, "cured")
        return without_mixture(specification, outcome) if event.all() else specification
