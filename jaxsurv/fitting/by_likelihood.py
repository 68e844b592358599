"""The path from a sample and a specification to the fit of one outcome."""

from collections.abc import Callable, Iterator
from typing import Any

from ..data.outcome import Outcome
from ..data.sample import Sample
from ..data.span import Span
from ..engine.solvers.solution import Solution, Status
from .estimate import describe_sample
from .fitted_outcome import FittedOutcome
from .options import Optimizer, Request
from .predictor import Predictor
from .setup import Setup, set_up
from .solving import solved_fields
from .specification import Specification


def fit_by_likelihood(
    sample: Sample,
    outcome: Outcome,
    specification: Specification,
    request: Request,
    kind: Callable[..., FittedOutcome] = FittedOutcome,
    start: dict[str, Any] | None = None,
) -> Any:
    """``start`` has some of the solver's coefficients, in place of the usual ones."""
    if any(part.network for part in specification.parts):
        _require_trainable(specification, request.solver)
    setup = set_up(sample, specification, request)
    setup.start.update(start or {})
    fields = describe(sample, outcome, specification, setup.predictors) | solved_fields(
        setup, sample.copies, request
    )
    fields["notes"] += (*_notes(setup, request), *_notes_on_intervals(setup, outcome, *fields["solutions"]))
    return kind(**fields, suffix=request.suffix)


def describe(
    sample: Sample, outcome: Outcome, specification: Specification, predictors: dict[str, Predictor]
) -> dict[str, Any]:
    """The fields of a fit that are known before it is solved."""
    return {
        "title": specification.title,
        "outcome": outcome,
        "span": Span.of(sample, outcome.is_measured or specification.rules.has_zeros),
        "outcome_name": outcome.name,
        "specification": specification,
        "predictors": predictors,
        "notes": sum((each.notes for each in predictors.values()), specification.notes),
        **describe_sample(sample, outcome.count(sample.response)),
    }


def _require_trainable(specification: Specification, solver: str | Optimizer) -> None:
    if not isinstance(solver, Optimizer):
        raise ValueError("A network needs an optax optimizer, such as solver=optax.adam(0.01).")
    if specification.readers is not None:
        raise ValueError("A network cannot go with method='mal', or with a subject's covariates that change.")


def _notes_on_intervals(setup: Setup, outcome: Outcome, solution: Solution) -> Iterator[str]:
    layout = setup.layout
    if layout.slot_earliest is None or not outcome.has_intervals or solution.status != Status.CONVERGED:
        return
    is_wide, has_mass = layout.slot_time > layout.slot_earliest, solution.jumps[: len(layout.slot_time)] > 0
    if is_wide.any():
        count = f"{(is_wide & has_mass).sum():,} of Turnbull's {is_wide.sum():,} intervals"
        count = count if is_wide.sum() > 1 else "one interval" if has_mass[is_wide].any() else "no interval"
        yield (
            f"The baseline meets the conditions for a maximum, with mass in {count}. The data do not say "
            "where in its interval a mass lies, and curves put it at the end. The standard errors are from "
            "the profile likelihood."
        )


def _notes(setup: Setup, request: Request) -> Iterator[str]:
    if setup.specification.leans:
        yield (
            "An estimated transformation leans towards a low r or a high rho in small samples and with "
            "tied times. The slopes lean with it, and intervals then cover too seldom."
        )
    if setup.networks.packed and (optax_solver := request.optax_solver):
        yield (
            f"The networks were trained for {optax_solver.training_steps:,} steps, and then held while the "
            "rest converged. No standard error would be valid. Judge the fit by predict_loglik on other data."
        )
    elif request.penalty is not None:
        yield (
            "The estimates are penalised, and the log-likelihood is shown without the penalty. Intervals and "
            "p-values do not allow for the bias that a penalty brings."
        )
