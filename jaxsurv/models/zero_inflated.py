"""Cox regression for left-censored values of which some are true zeros."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool
from scipy.special import expit, logit

from ..data.layout import Rules
from ..data.outcomes import LeftCensored, Outcome
from ..data.sample import Sample
from ..errors import require_choice
from ..likelihood.hazards import cumulative_hazard
from ..likelihood.problem import Observation, Scalar
from ..likelihood.start import among_exact
from ..results.fit import ZeroInflatedFit
from ..specification import Part, Specification, Values
from .base import Model, warn_of_empty_strata
from .cox import without_mixture


def row(predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
    zero, positive = jax.nn.sigmoid(predictors["zero"]), jax.nn.sigmoid(-predictors["zero"])
    hazard = cumulative_hazard(predictors["hazard"], baseline, observation)
    chance = jnp.where(observation.exact, positive, zero - positive * jnp.expm1(-hazard))
    return jnp.log(chance) + jnp.where(observation.exact, predictors["hazard"] - hazard, 0.0)


def survival(predictors: dict[str, Values], hazard: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    return expit(-predictors["zero"]) * np.exp(-hazard)


@dataclass(frozen=True)
class ZeroInflatedCox(Model[ZeroInflatedFit]):
    """The zero-inflated Cox model of Grouwels (2015, chapter 2).

    A value is exactly zero with chance ``pi = expit(z @ gamma)``, and otherwise follows Cox's model::

        P(Y <= y) = pi + (1 - pi) * (1 - exp(-Lambda(y) * exp(x @ beta)))

    A row below the limit ``c`` contributes ``P(Y < c)``. A row recorded as exactly 0 contributes ``pi``.

    Parameters
    ----------
    formula : str
        The covariates of the part ``hazard``, for the non-zero values.
    zero : str
        The covariates of the part ``zero``, for the chance of a true zero.
    method : {"ml"}
        Maximum likelihood.
    baseline : {"nonparametric"}
        A step function with a jump at each detected value.
    """

    formula: str
    zero: str = "1"
    method: str = "ml"
    baseline: str = "nonparametric"

    _outcomes = (LeftCensored,)
    _fit_type = ZeroInflatedFit

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("method", self.method, ("ml",))
        require_choice("baseline", self.baseline, ("nonparametric",))

    def _formulas(self) -> tuple[str, ...]:
        return self.zero, self.formula

    def _adjust(self, sample: Sample) -> Sample:
        # A row below every jump contributes the chance of a zero, which is what a recorded 0 does.
        response = sample.response
        return replace(sample, response=response._replace(exact=response.exact & (response.time > 0)))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        value, exact, _ = sample.response
        smallest = "of its stratum" if len(sample.strata) > 1 else f"({value[exact].min():g})"
        specification = Specification(
            title="Zero-inflated Cox regression",
            parts=(
                Part(
                    "zero",
                    self.zero,
                    "a higher chance of a true zero",
                    probability="the chance of a true zero",
                    start_intercept=logit(np.average(~exact, weights=sample.frequency)),
                ),
                Part("hazard", self.formula, "a higher hazard, so smaller non-zero values"),
            ),
            row=row,
            survival=survival,
            start=among_exact,
            rules=Rules(left_censored=True),
            notes=(
                f"Mass below the smallest detected value {smallest} cannot be told from a true zero, "
                "and counts as zero.",
            ),
        )
        warn_of_empty_strata(sample, "true zeros")
        return without_mixture(specification) if exact.all() else specification
