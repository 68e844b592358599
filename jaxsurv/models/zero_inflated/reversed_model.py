"""Proportional reversed hazards for left-censored values of which some are true zeros."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool
from scipy.special import expit

from ...data.outcomes import LeftCensored, Outcome
from ...data.sample import Sample
from ...engine.likelihood.completion import UnknownGroup
from ...engine.likelihood.problem import Observation, Scalar
from ...fitting.declaration import Formula, StepBaseline
from ...fitting.specification import Mixture, Specification, Values
from ..cox.model import without_mixture
from ..cure import model as mixture_cure
from ..effects import reversed_hazard_effects, zero_effects
from ..model import OutcomeModel, warn_of_empty_strata
from ..row_model.model import RowModel
from .fit import ZeroInflatedFit
from .model import below_the_smallest


def row(predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
    """Seen from large values down, a true zero is a cured subject."""
    mirrored = {"incidence": -predictors["zero"], "latency": predictors["reversed_hazard"]}
    return mixture_cure.proportional_hazards_row(mirrored, baseline, observation)


def survival(predictors: dict[str, Values], hazard: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    return -expit(-predictors.get("zero", -np.inf)) * np.expm1(-hazard)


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
    """

    formula: Formula
    zero: Formula = "1"

    _outcomes = (LeftCensored,)
    _fit_type = ZeroInflatedFit

    def _formulas(self) -> tuple[Formula, ...]:
        return self.zero, self.formula

    def _reads_zeros(self, outcome: Outcome) -> bool:
        return True

    def _has_em(self, outcome: Outcome) -> bool:
        return True

    def _declare(self, outcome: Outcome) -> Specification:
        model = RowModel(
            row,
            zero_effects(self.zero) | reversed_hazard_effects(self.formula, "larger non-zero values"),
            StepBaseline("reversed_hazard", reversed=True),
            title="Zero-inflated reversed hazard regression",
        )
        completion = UnknownGroup("zero", "reversed_hazard")
        return model._built_in(outcome, survival, Mixture("zero", 1), completion=completion)

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        specification = replace(self._declare(outcome), notes=(below_the_smallest(sample),))
        warn_of_empty_strata(sample, "true zeros")
        return (
            without_mixture(specification, outcome, survival)
            if sample.response.exact.all()
            else specification
        )
