"""Fit a model whose baseline is explicit, as that of Bordes et al. is."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from ...data.layout import lay_out
from ...data.outcomes import Outcome
from ...data.sample import Sample
from ...engine.bounds import Share
from ...engine.inference.coefficients import Coefficients, Reported
from ...engine.likelihood.problem import LEFT
from ...engine.runtime import float64
from ...engine.solvers.solution import Solutions, Status
from ...fitting.fitted_model import Terms
from ...fitting.fitted_outcome import describe
from ...fitting.predictor import learn_predictors
from ...fitting.solving import STOPPING
from ...fitting.specification import Part, Specification
from ...fitting.staged import StagedFitted
from ...tape import SOLVES, recorded
from .criterion import SEEN, WITHIN
from .estimator import SHARE, ExplicitEstimator, share_influence

_SHARE_PART = Part(SHARE, None, "the chance that an event's time is known", "no time is exact")


@dataclass(frozen=True)
class FittedModifiedCox(StagedFitted):
    # The current-status rows that the criterion leaves out because no exact time comes before them.
    too_early: int

    @property
    def parts(self) -> Terms:
        return super().parts | {_SHARE_PART: {"p": Share(0.0, 1.0)}}

    def read(self, solutions: Solutions) -> list[Coefficients]:
        share = Reported(np.asarray(solutions[1].estimate.coefficients[SHARE]), {SHARE: np.eye(1)})
        return [*super().read(solutions[:1]), Coefficients.of([share], solutions[1])]

    def solver_influence(self) -> Float[np.ndarray, "terms rows"]:
        with float64():
            on_share = np.asarray(share_influence(self.layout.problem, self.arranged_copies))
        return np.vstack([super().solver_influence(), self.layout.collect(on_share[None])])


def fit_modified(
    sample: Sample,
    outcome: Outcome,
    specification: Specification,
    status_only: Bool[np.ndarray, " rows"],
    within: Bool[np.ndarray, " rows"] | None,
    too_early: int,
) -> FittedModifiedCox:
    """``within`` marks the rows within the threshold, if one was chosen."""
    predictors, designs = learn_predictors(specification.parts, sample)
    seen = sample.response.exact
    jumping = replace(
        sample, response=sample.response._replace(exact=seen if within is None else seen & within)
    )
    layout = lay_out(jumping, designs, specification.row, specification.rules)
    flags = {LEFT: status_only, SEEN: seen} | ({} if within is None else {WITHIN: within})
    data: Any = {name: layout.arrange(values.astype(float)) > 0 for name, values in flags.items()}
    layout = replace(layout, problem=replace(layout.problem, data=data))

    (predictor,) = predictors.values()
    start: Any = predictor.start(0.0)
    with float64():
        estimator, copies = ExplicitEstimator(layout.problem, start), layout.arrange(sample.copies)
        solutions = recorded(SOLVES, lambda: jax.device_get(estimator.solve(copies, STOPPING)))
    if solutions[0].status == Status.CONVERGED:
        (start,) = solutions[0].estimate.coefficients.values()
    return FittedModifiedCox(
        **describe(sample, outcome, specification, predictors),
        layout=layout,
        solutions=solutions,
        staged=ExplicitEstimator(layout.problem, start),
        too_early=too_early,
    )
