"""Say in words what is doubtful about a fit, naming the coefficients."""

from collections.abc import Iterable

import numpy as np

from ..fitting import Fitted
from ..solvers.solution import Status

# A standard error above this, on the scale of the linear predictor, gives an interval of over 8 decades.
_WEAK_ERROR = 5.0


def name_coefficients(terms: Iterable[tuple[str, str]]) -> str:
    return ", ".join(f"{part}[{term}]" for part, term in terms)


def find_doubts(fitted: Fitted) -> list[str]:
    solution, scale, terms = fitted.solution, fitted.scale, fitted.terms
    doubts = []
    if fitted.status != Status.CONVERGED:
        unsettled = terms[scale.unsettled(solution)]
        if fitted.status == Status.DIVERGED and len(unsettled):
            doubts.append(_divergence(fitted, list(unsettled)))
        else:
            doubts.append(
                f"The fit did not converge ({fitted.status.label} after {solution.evaluations} evaluations). "
                f"Not settled: {name_coefficients(unsettled) or 'the baseline'}. "
                "Coefficients without an estimate are NaN. Look for a covariate that separates or orders "
                "the outcomes or has a wild value, or fit fewer terms."
            )
    errors = np.sqrt(np.diag(scale.covariance(solution)))
    # One outlier can stretch the predictor's scale while the other rows pin the coefficient down.
    weak = (errors > _WEAK_ERROR * scale.unit) & (np.abs(scale.estimates(solution)) < 2 * errors)
    if weak.any():
        doubts.append(
            f"The data say almost nothing about {name_coefficients(terms[weak])}: the likelihood is nearly "
            "flat there, as it is near separation or a boundary. Do not rely on the estimate or its interval."
        )
    return doubts


def _divergence(fitted: Fitted, unsettled: list[tuple[str, str]]) -> str:
    causes = []
    for part in fitted.specification.parts:
        if not any(name == part.name for name, _ in unsettled):
            continue
        if part.on_baseline:
            causes.append(f"a {part.name} covariate separates the outcomes or does not vary where it matters")
        else:
            causes.append(f"{part.probability} is on the boundary (0 or 1) for some or all rows (separation)")
    return (
        f"No finite estimate was found for {name_coefficients(unsettled)}, shown as NaN: "
        f"{'; '.join(causes)}. Any other estimates are their limits. "
        "Merge rare levels, check for wild values, or fit fewer terms."
    )
