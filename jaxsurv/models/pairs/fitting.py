"""The fit of a pair in two stages."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ...data.design import Encoding
from ...data.layout import Layout
from ...data.sample import Sample
from ...engine.bounds import FREE
from ...engine.cellwise import cellwise
from ...engine.inference.coefficients import Coefficients
from ...engine.inference.estimator import Estimator
from ...engine.inference.information import loglik_at
from ...engine.inference.maximum_likelihood import MaximumLikelihood
from ...engine.likelihood.problem import ParameterValues, Problem
from ...engine.runtime import float64
from ...engine.solvers.solution import Solutions, Stopping
from ...fitting.estimate import Terms, describe_sample
from ...fitting.fitted_model import FittedModel
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.leverage import Columns
from ...fitting.options import FitState, Request
from ...fitting.predictor import saved_encodings
from ...fitting.small_samples import Errors, at_least
from ...results.curves import log_odds
from .association import Association
from .estimator import (
    TwoStageEstimator,
    solve_second_stage,
    two_stage_covariance,
)
from .likelihood import NEVER, ZeroTable, zero_cells
from .stages import FirstStage, Stages


@dataclass(frozen=True)
class FittedPair(FittedModel):
    """Its solutions are the two margins' and the dependence's, whose log-likelihoods add up to the pair's."""

    margins: tuple[FittedOutcome, ...]
    association: Association

    is_likelihood = False

    @property
    def outcome_fits(self) -> tuple[FittedOutcome, ...]:
        return self.margins

    @property
    def in_stages(self) -> "FittedPair":
        """The two-stage fit of its rows, whose layout is the dependence's own."""
        return self

    def margin(self, number: int) -> FittedOutcome:
        """With the errors that it has in this fit."""
        return self.margins[number]

    @property
    def parts(self) -> Terms:
        return self.margins[0].parts | self.margins[1].parts | self.association.parts

    @property
    def coefficients(self) -> dict[str, Any]:
        """The dependence's, in the solver's units."""
        return self.solutions[-1].estimate.coefficients

    @property
    def encodings(self) -> dict[str, Encoding]:
        return super().encodings | {name: each.encoding for name, each in self.association.predictors.items()}

    def columns(self) -> Iterator[Columns]:
        for margin in self.margins:
            yield from margin.columns()
        for name, predictor in self.association.predictors.items():
            layout = self.in_stages.layout
            yield Columns(name, predictor, layout.problem.designs[name], layout)

    @property
    def bounded_terms(self) -> list[int]:
        pairs = enumerate(zip(self.terms, self.bounds, strict=True))
        return [place for place, ((part, _), bounds) in pairs if part == "dependence" and bounds != FREE]

    @property
    def sandwiched_terms(self) -> Bool[np.ndarray, " terms"]:
        """After two stages a margin keeps the errors that it has alone."""
        if self.is_likelihood:
            return super().sandwiched_terms
        return np.arange(len(self.bounds))[::-1] < len(self.stages[-1].values)

    @property
    def curvature_df(self) -> Float[np.ndarray, " terms"]:
        own = [margin.curvature_df for margin in self.margins]
        return np.concatenate([*own, super().curvature_df[sum(map(len, own)) :]])

    def _corrected(
        self, plain: Float[np.ndarray, "terms terms"], chosen: Bool[np.ndarray, " terms"]
    ) -> Errors:
        errors = super()._corrected(plain, chosen)
        if self.has_sandwich:
            return errors
        return errors._replace(covariance=at_least(plain, np.sqrt(np.diag(errors.covariance)) * chosen))

    @property
    def last_likelihood(self) -> MaximumLikelihood:
        if self.is_likelihood:
            return self.likelihood
        return MaximumLikelihood(self.second_stage[0], (self.association.start,))

    def remembering(self) -> Self:
        own = {name: each.remembering() for name, each in self.association.predictors.items()}
        margins = tuple(each.remembering() for each in self.margins)
        return replace(self, margins=margins, association=replace(self.association, predictors=own))

    def of_replicate(self, solutions: Solutions, copies: Float[np.ndarray, " rows"]) -> Self:
        pairs = zip(self.margins, self.of_margins(solutions), strict=True)
        margins = tuple(margin.of_replicate((own,), copies) for margin, own in pairs)
        return replace(super().of_replicate(solutions, copies), margins=margins)

    def of_margins(self, solutions: Solutions) -> Solutions:
        return solutions[:-1]

    @property
    def operands(self) -> Stages:
        # The dependence starts afresh: under other margins a negative Clayton theta may rule a row out.
        margins: Any = [
            (each.layout.problem, each.warm_starts, *each.layout.places()) for each in self.margins
        ]
        return Stages(
            tuple(FirstStage(*each) for each in margins),
            self.in_stages.layout.problem,
            self.association.start,
        )

    @property
    def second_stage(self) -> tuple[Problem, Any, ParameterValues]:
        """The dependence's problem with the margins in its data, its copies and its estimate."""
        operands, copies = self.operands, self.in_stages.arranged_copies
        with float64():
            problem = operands.holding(tuple(each.solution for each in self.margins), copies)
        own = {part: self.coefficients[part] for part in problem.designs}
        return problem, copies, operands.start._replace(coefficients=own)

    def zero_table(self, frame: pd.DataFrame) -> ZeroTable:
        """For complete rows."""
        odds = (log_odds(margin, "zero", frame, NEVER) for margin in self.margins)
        log_psi = np.log(self.association.at("psi", frame, self.coefficients))
        return ZeroTable(*cellwise(zero_cells, *odds, log_psi))

    def read(self, solutions: Solutions) -> list[Coefficients]:
        owners: list[FittedOutcome | Association] = [*self.margins, self.association]
        pairs = zip(owners, solutions, strict=True)
        return [Coefficients(owner.report(each.estimate.coefficients), each) for owner, each in pairs]

    @property
    def doubts(self) -> tuple[str, ...]:
        own = (
            f"{doubt} (This is of {each.outcome_name}.)"
            for each in self.margins
            for doubt in each.specification.doubts
        )
        return *own, *super().doubts

    @property
    def rivals(self) -> dict[int, Coefficients]:
        return {stage: margin.rivals[0] for stage, margin in enumerate(self.margins) if margin.rivals}

    @property
    def estimator(self) -> Estimator:
        return TwoStageEstimator(self.operands)

    @property
    def state(self) -> FitState:
        own = saved_encodings(self.association.predictors.values())
        first, second = (margin.state.encodings for margin in self.margins)
        return FitState(first | second | own, solved=self.solved)

    def recomputed(self) -> list[tuple[Any, Any]]:
        if self.is_likelihood:
            return super().recomputed()
        return [(loglik_at(*self.second_stage), self.solutions[-1].loglik)]

    @property
    def has_sandwich(self) -> bool:
        return self.units.robust

    def _covariance(self) -> Float[np.ndarray, "terms terms"]:
        if self.is_likelihood or self.has_sandwich:
            return super()._covariance()
        return two_stage_covariance(self.operands, self.stages, self.arranged_copies)


def fit_two_stage(
    sample: Sample,
    margins: tuple[FittedOutcome, ...],
    kinds: dict[str, Bool[np.ndarray, " rows"]],
    association: Association,
    layout: Layout,
    request: Request,
) -> FittedPair:
    notes = [f"For {margin.outcome_name}: {note}" for margin in margins for note in margin.notes]
    notes += [f"{name} is held at {value:g}." for name, value in association.held.items() if name == "psi"]
    unsolved = FittedPair(
        title=f"Bivariate zero-inflated regression, {association.copula!r} copula, two stages".replace(
            "()", ""
        ),
        outcome_name=" and ".join(f"{each.outcome_name} (parts {each.suffix})" for each in margins),
        notes=tuple(notes),
        **describe_sample(sample, kinds),
        layout=layout,
        solutions=tuple(margin.solution for margin in margins),
        solved=margins[0].solved | margins[1].solved,
        margins=margins,
        association=association,
    )
    with float64():
        inputs = unsolved.operands, unsolved.solutions, unsolved.arranged_copies, Stopping()
        last = request.state.solved.get("dependence") or jax.device_get(
            solve_second_stage(*inputs, request.optax_solver)
        )
    return replace(
        unsolved, solutions=(*unsolved.solutions, last), solved=unsolved.solved | {"dependence": last}
    )
