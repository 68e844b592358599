"""Refuse rows, censored on either side or in intervals, that cannot tell one model from another."""

import numpy as np

from ..data.event_spread import distinct_bounds
from ..data.near_ties import TIE_TOLERANCE
from ..data.outcome import Outcome
from ..data.sample import Sample
from ..errors import DataError
from ..fitting.specification import Specification


def require_order(sample: Sample, outcome: Outcome) -> None:
    """If one value is in every row's set, a step from 0 to 1 there explains all at any coefficients."""
    response, latest = sample.response, np.full(len(sample.strata), -np.inf)
    begins = np.where(response.exact, response.time * (1 - 3 * TIE_TOLERANCE) - 1e-300, response.time)
    np.maximum.at(latest, sample.stratum[~response.left], begins[~response.left])
    if not (~response.right & (response.end * (1 - TIE_TOLERANCE) <= latest[sample.stratum])).any():
        columns = " and ".join(map(repr, outcome.columns))
        raise DataError(
            f"By {columns}, no row's value is known to come before another's"
            f"{' in its stratum' if len(latest) > 1 else ''}. Any coefficients fit such data perfectly. "
            "Check the flags or the bounds."
        )


def doubts_of_sets(sample: Sample, specification: Specification) -> tuple[str, ...]:
    """It refuses a mixture or a smooth baseline that the data show at too few times."""
    response, mixture = sample.response, specification.mixture
    if response.exact.any() or not specification.scaling or not (mixture or any(specification.smooth)):
        return ()
    bounds = distinct_bounds(response, np.ones_like(response.exact))
    group = "true zeros" if mixture and mixture.of_zeros else "cure"
    if len(bounds) < 1 + (mixture is not None) + any(specification.smooth):
        times = f"one time, {bounds[0]:g}" if len(bounds) == 1 else f"{len(bounds)} times"
        needs = f"tell {group} from the baseline" if mixture else "fix a smooth baseline"
        raise DataError(
            f"The data show the curve at {times} only, which cannot {needs}. Use Cox with its "
            "nonparametric baseline, or a binary regression."
        )
    if mixture is None or any(specification.smooth) or (response.spans & (response.time > 0)).any():
        return ()
    # On a few dates, each is a proportion with the usual error.
    if len(bounds) ** 2 <= sample.frequency.sum():
        return ()
    return (
        f"Each row was seen once, so the level of {group} rests on the "
        f"{'lowest' if mixture.of_zeros else 'latest'} few, where a step baseline is erratic. The "
        f"{mixture.part} part's intercept is then biased, and its interval too narrow. Use "
        "baseline='spline'.",
    )
