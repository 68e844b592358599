"""Say in words what is doubtful about a fit, naming the coefficients."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ..engine.bounds import Squared
from ..engine.inference.coefficients import Coefficients
from ..engine.solvers.multistart import AS_LIKELY
from ..engine.solvers.solution import Status
from ..fitting.estimate import natural_scale
from ..fitting.fitted_model import FittedModel
from .deciders import decided_by_few

# Per standard deviation of a covariate. Between two equal groups that is 5, and an interval of 8 decades.
_WEAK_ERROR = 2.5
# In standard errors. Two maxima so close differ in the last steps of their baselines alone.
_SAME_ESTIMATE = 0.25
_FLAT = "the likelihood is flat there, as when a covariate does not vary among those who are compared"


def name_coefficients(terms: Iterable[tuple[str, str]]) -> str:
    return ", ".join(f"{part}[{term}]" for part, term in terms)


def find_doubts(fitted: FittedModel, naming_rows: bool = True) -> list[str]:
    if fitted.digest:
        return list(fitted.digest.doubts)
    return [*fitted.doubts, *doubts_of_solution(fitted), *decided_by_few(fitted, naming_rows)]


def doubts_of_solution(fitted: FittedModel) -> list[str]:
    """Those that can change when the same rows are fitted again under another assumption."""
    doubts: list[str] = []
    first, terms, rivals, errors = 0, fitted.terms, fitted.rivals, fitted.largest_errors
    runaways = {
        (part.name, term): part.runaway if isinstance(part.runaway, str) else part.runaway[position]
        for part, own_terms in fitted.parts.items()
        for position, term in enumerate(own_terms)
    }
    matters = np.array(
        [not part.is_nuisance for part, own_terms in fitted.parts.items() for _ in own_terms], bool
    )
    for number, stage in enumerate(fitted.stages):
        own = slice(first, first + len(stage.values))
        doubts += _stage_doubts(stage, terms[own], runaways, fitted.why_unsettled)
        # One outlier can stretch the predictor's scale while the other rows pin the coefficient down.
        is_wide = errors[own] > _WEAK_ERROR * stage.unit * fitted.predictor_units[own]
        if (weak := matters[own] & is_wide & (np.abs(stage.estimates) < 2 * errors[own])).any():
            doubts.append(
                f"The data say almost nothing about {name_coefficients(terms[own][weak])}: the likelihood "
                "is nearly flat there, and the standard error is huge. Do not rely on the estimate or its "
                "interval."
            )
        if number in rivals and stage.status == Status.CONVERGED:
            doubts += _rival_doubts(stage, rivals[number], terms[own])
        first += len(stage.values)
    natural = natural_scale(fitted.bounds, fitted.estimates)
    lowest = matters & (natural == [bounds.lower for bounds in fitted.bounds])
    reachable = np.array([isinstance(bounds, Squared) for bounds in fitted.bounds], bool)
    if (lowest & reachable).any():
        doubts.append(
            f"The likelihood is highest with {name_coefficients(terms[lowest & reachable])} on its "
            "boundary, 0. It has an interval but no standard error, and the others take it as known."
        )
    overflown = np.isinf(natural) | (lowest & ~reachable)
    if overflown.any():
        doubts.append(
            f"{name_coefficients(terms[overflown])} overflows or underflows, being at covariates of 0, far "
            "from the data. Centre the covariates. Predictions are not affected."
        )
    return doubts


def _stage_doubts(
    stage: Coefficients, terms: pd.Index, runaways: dict[tuple[str, str], str], explained: str
) -> Iterator[str]:
    if stage.status != Status.CONVERGED:
        unsettled = terms[stage.unsettled]
        if stage.status == Status.DIVERGED and len(unsettled):
            # Only a coefficient that was still on its way is evidence of separation.
            causes = dict.fromkeys(runaways[term] for term in terms[stage.moving]) or {_FLAT: None}
            why = explained or (
                f"{'; '.join(causes)}. Any other estimates are their limits. "
                "Merge rare levels, check for wild values, or fit fewer terms."
            )
            yield f"No finite estimate was found for {name_coefficients(unsettled)}, shown as NaN: {why}"
        else:
            yield (
                f"The fit did not converge ({stage.status.label} after {stage.solution.evaluations} "
                f"evaluations). Not settled: {name_coefficients(unsettled if len(unsettled) else terms)}. "
                "Coefficients without an estimate are NaN. The solver did not show why. Check for "
                "wild values, and fit fewer terms to find the one at fault."
            )


def _rival_doubts(stage: Coefficients, rival: Coefficients, terms: pd.Index) -> Iterator[str]:
    lead = float(stage.solution.loglik - rival.solution.loglik)
    if lead >= (AS_LIKELY if rival.status == Status.CONVERGED else 0):
        return
    distance = np.abs(rival.values - stage.values) / np.sqrt(np.diag(stage.covariance))
    if rival.status == Status.CONVERGED and (distance < _SAME_ESTIMATE).all():
        return
    names = name_coefficients(terms[~(distance < min(1, np.nanmax(distance)))])
    if rival.status == Status.CONVERGED:
        found = (
            f"The likelihood has another maximum, only {lead:.2g} lower in its logarithm, which differs in"
        )
    else:
        found = (
            f"This maximum is local: the log-likelihood is {-lead:.2g} higher on a boundary, which differs in"
        )
    yield f"{found} {names}. The intervals do not allow for that. Fit fewer terms in one part, or bootstrap."
