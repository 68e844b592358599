"""Proportional reversed hazards for left-censored values of which some are true zeros."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool
from scipy.special import expit

from ..data.layout import Rules
from ..data.outcomes import LeftCensored, Outcome
from ..data.sample import Sample
from ..likelihood.completion import UnknownGroup
from ..likelihood.problem import Observation, Scalar
from ..likelihood.start import among_susceptible
from ..results.fit import ZeroInflatedFit
from ..specification import Specification, Values, hazard_part
from . import mixture_cure
from .base import SingleModel, warn_of_empty_strata
from .cox import without_mixture
from .zero_inflated import below_the_smallest, zero_part


def row(predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
    """Seen from large values down, a true zero is a cured subject."""
    mirrored = {"incidence": -predictors["zero"], "latency": predictors["reversed_hazard"]}
    return mixture_cure.proportional_hazards_row(mirrored, baseline, observation)


def survival(predictors: dict[str, Values], hazard: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    return -expit(-predictors.get("zero", -np.inf)) * np.expm1(-hazard)


@dataclass(frozen=True)
class ZeroInflatedReversedCox(SingleModel[ZeroInflatedFit]):
    """The zero-inflated proportional reversed hazard model of Paroissin and Pereda Vivo.

    A value is exactly zero with chance ``pi = expit(z @ gamma)``, and otherwise::

        P(Y <= y | Y > 0) = exp(-R(y) * exp(x @ beta))

    where ``R(y)`` sums a jump at each detected value above ``y``.

    Parameters
    ----------
    formula : str
        The covariates of the part ``reversed_hazard``, for the non-zero values.
    zero : str
        The covariates of the part ``zero``, for the chance of a true zero.
    """

    formula: str
    zero: str = "1"

    _outcomes = (LeftCensored,)
    _fit_type = ZeroInflatedFit
    _has_zeros = True

    def _formulas(self) -> tuple[str, ...]:
        return self.zero, self.formula

    def _has_em(self, outcome: Outcome) -> bool:
        return True

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        meaning = "a higher reversed hazard, so larger non-zero values"
        specification = Specification(
            title="Zero-inflated reversed hazard regression",
            parts=(zero_part(self.zero, sample), hazard_part("reversed_hazard", self.formula, meaning)),
            row=row,
            survival=survival,
            start=among_susceptible,
            rules=Rules(mirrored=True),
            notes=(below_the_smallest(sample),),
            completion=UnknownGroup("zero", "reversed_hazard"),
        )
        warn_of_empty_strata(sample, "true zeros")
        return (
            without_mixture(specification, outcome, survival)
            if sample.response.exact.all()
            else specification
        )
