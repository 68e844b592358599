"""A fit in stages, whose criterion is no likelihood of the whole."""

from dataclasses import dataclass

from ..engine.inference.estimator import Estimator
from .fitted_outcome import FittedOutcome


@dataclass(frozen=True)
class StagedFitted(FittedOutcome):
    # It starts at the estimate, if that is finite.
    staged: Estimator

    is_likelihood = False

    @property
    def estimator(self) -> Estimator:
        return self.staged
