"""Fit a pair: in two stages, and from there jointly."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Bool, Float

from ...data.design import Encoding
from ...data.layout import Layout
from ...data.sample import Sample
from ...engine.bounds import FREE
from ...engine.inference.coefficients import Coefficients
from ...engine.inference.estimator import Estimator
from ...engine.inference.information import loglik_at
from ...engine.inference.maximum_likelihood import MaximumLikelihood
from ...engine.likelihood.problem import ParameterValues, Problem
from ...engine.runtime import float64
from ...engine.solvers.newton import maximise
from ...engine.solvers.solution import Solutions, Status, Stopping
from ...fitting.estimate import Terms, describe_sample
from ...fitting.fitted_model import FittedModel
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.leverage import Columns
from ...fitting.options import FitState, Request
from ...fitting.predictor import saved_encodings
from ...fitting.small_samples import Errors, at_least
from .association import Association
from .estimator import (
    TwoStageEstimator,
    solve_second_stage,
    two_stage_covariance,
)
from .likelihood import Dependence, JointRow, by_margin, with_suffixes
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
            yield Columns(name, predictor, self.layout.problem.designs[name], self.layout)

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
        with float64():
            problem = self.operands.holding(self.solutions, self.arranged_copies)
        return MaximumLikelihood(problem, (self.association.start,))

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
            tuple(FirstStage(*each) for each in margins), self.layout.problem, self.association.start
        )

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
        copies, last = self.arranged_copies, self.solutions[-1]
        return [
            (loglik_at(self.operands.holding(self.solutions, copies), copies, last.estimate), last.loglik)
        ]

    @property
    def has_sandwich(self) -> bool:
        return self.units.robust

    def _covariance(self) -> Float[np.ndarray, "terms terms"]:
        if self.is_likelihood or self.has_sandwich:
            return super()._covariance()
        return two_stage_covariance(self.operands, self.stages, self.arranged_copies)


@dataclass(frozen=True)
class JointlyFittedPair(FittedPair):
    """It has one solution. Its margins hold their shares of that estimate, to predict from."""

    joint: Problem
    start: ParameterValues

    is_likelihood = True

    def of_margins(self, solutions: Solutions) -> Solutions:
        ((estimate, *_),), status = solutions, solutions[0].status
        own = (
            estimate._replace(coefficients=by_margin(estimate.coefficients, each.suffix))
            for each in self.margins
        )
        return tuple(
            each.solution._replace(estimate=share, status=status)
            for each, share in zip(self.margins, own, strict=True)
        )

    def read(self, solutions: Solutions) -> list[Coefficients]:
        (solution,) = solutions
        coefficients = solution.estimate.coefficients
        groups = [
            group.with_suffix(margin.suffix)
            for margin in self.margins
            for group in margin.report(by_margin(coefficients, margin.suffix))
        ]
        return [Coefficients(groups + self.association.report(coefficients), solution)]

    @property
    def rivals(self) -> dict[int, Coefficients]:
        return {}

    @property
    def estimator(self) -> Estimator:
        start = self.solutions[0].estimate if self.status == Status.CONVERGED else self.start
        return MaximumLikelihood(self.joint, (start,))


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


def fit_jointly(pair: FittedPair, request: Request) -> JointlyFittedPair:
    """For margins without step functions, whose rows are in the pair's order."""
    own, problems = pair.layout.problem, [margin.layout.problem for margin in pair.margins]
    assert isinstance(own.row, Dependence)
    joint = replace(
        own,
        designs=own.designs | with_suffixes(*(each.designs for each in problems)),
        data=own.data | with_suffixes(*(each.data | {"exact": each.exact} for each in problems)),
        row=JointRow(tuple(each.row for each in problems), own.row),
    )
    last = pair.solutions[-1].estimate if pair.status == Status.CONVERGED else pair.association.start
    margins = with_suffixes(*(margin.warm_starts[0].coefficients for margin in pair.margins))
    start = ParameterValues(last.coefficients | margins, last.log_rates)
    copies: Any = pair.layout.arrange(pair.copies)
    with float64():
        solver, saved = request.optax_solver or maximise, request.state.solved.get("joint")
        solution = saved or jax.device_get(solver(joint, copies, start, Stopping()))

    kept: dict[str, Any] = {field.name: getattr(pair, field.name) for field in fields(pair)}
    changed: dict[str, Any] = {"title": pair.title.replace("two stages", "joint"), "solutions": (solution,)}
    changed |= {"solved": pair.solved | {"joint": solution}}
    fitted = JointlyFittedPair(**kept | changed, joint=joint, start=start)
    shares = zip(pair.margins, fitted.of_margins((solution,)), strict=True)
    return replace(fitted, margins=tuple(replace(margin, solutions=(own,)) for margin, own in shares))
