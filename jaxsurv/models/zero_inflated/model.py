"""Cox regression for left-censored values of which some are true zeros."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool
from scipy.special import expit

from ...data.outcomes import LeftCensored, Outcome
from ...data.sample import Sample
from ...engine.likelihood.hazards import cumulative_hazard
from ...engine.likelihood.problem import Observation, Scalar
from ...errors import require_choice
from ...fitting.declaration import Formula, StepBaseline, WeibullBaseline
from ...fitting.specification import Mixture, Specification, Values
from ..cox.model import without_mixture
from ..effects import hazard_effects, zero_effects
from ..model import OutcomeModel, warn_of_empty_strata
from ..row_model.model import RowModel
from . import approximated
from .fit import ZeroInflatedFit


def row(predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
    zero, positive = jax.nn.sigmoid(predictors["zero"]), jax.nn.sigmoid(-predictors["zero"])
    hazard = cumulative_hazard(predictors["hazard"], baseline, observation)
    chance = jnp.where(observation.exact, positive, zero - positive * jnp.expm1(-hazard))
    return jnp.log(chance) + jnp.where(observation.exact, predictors["hazard"] - hazard, 0.0)


def survival(predictors: dict[str, Values], hazard: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    return expit(-predictors["zero"]) * np.exp(-hazard)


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
    """

    formula: Formula
    zero: Formula = "1"
    method: str = "ml"
    baseline: str = "nonparametric"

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

    def _formulas(self) -> tuple[Formula, ...]:
        return self.zero, self.formula

    def _reads_zeros(self, outcome: Outcome) -> bool:
        return True

    def _has_em(self, outcome: Outcome) -> bool:
        return self.method == "mal"

    def _declare(self, outcome: Outcome) -> Specification:
        is_weibull = self.baseline == "weibull"
        model = RowModel(
            row,
            zero_effects(self.zero)
            | hazard_effects("hazard", self.formula, "a higher hazard, so smaller non-zero values"),
            WeibullBaseline("hazard") if is_weibull else StepBaseline("hazard"),
            title=f"Zero-inflated {'Weibull' if is_weibull else 'Cox'} regression",
        )
        exact = model._built_in(outcome, survival, Mixture("zero", 1))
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
