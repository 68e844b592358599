"""Refuse rows that cannot fix a baseline, or tell one model from another."""

from typing import Any

import numpy as np

from ..data.cells import listed, name_rows
from ..data.event_spread import distinct_bounds
from ..data.near_ties import TIE_TOLERANCE
from ..data.outcome import Outcome
from ..data.sample import Sample
from ..errors import DataError, warn
from ..fitting.specification import Specification


def require_exact_value(sample: Sample, outcome: Outcome) -> None:
    exact = sample.response.exact
    if not exact.any():
        columns = " and ".join(map(repr, outcome.columns[:2]))
        kind = "censored or zero" if (sample.response.time == 0).any() else "censored"
        rows = name_rows(sample.frame[outcome.columns[0]], ~exact, values=False)
        lead = "Nothing was detected. " * (outcome.is_measured and bool(sample.response.left.all()))
        raise DataError(
            f"{lead}There is no exact value at all: by {columns}, every row is {kind} ({rows})."
            + " Check that the flag is not reversed." * bool(outcome.flags)
        )


def strata_without_exact_value(sample: Sample, like_exact: Any = False) -> str:
    """Their names, or nothing if every stratum has an exact value, or one of these other rows."""
    exact_values = np.bincount(sample.stratum, sample.response.exact | like_exact, len(sample.strata))
    return listed(sample.strata.name(int(stratum)) for stratum in np.flatnonzero(exact_values == 0))


def warn_of_empty_strata(sample: Sample, specification: Specification, consequence: str) -> None:
    never_apart = ~specification.may_be_apart(sample.response) & (specification.side == "either")
    if names := strata_without_exact_value(sample, never_apart):
        warn(f"These strata have no exact value, so all their rows count as {consequence}: {names}.")


def require_exact_in_each_stratum(sample: Sample) -> None:
    if names := strata_without_exact_value(sample):
        raise DataError(f"These strata have no exact value, so no baseline: {names}. Merge or drop them.")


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
