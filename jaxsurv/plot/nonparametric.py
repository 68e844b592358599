"""The estimate of a distribution function that assumes no model, for each kind of outcome."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.near_ties import TIE_TOLERANCE, distinct_times
from ..data.outcome import Outcome, Response
from ..data.outcomes import DoublyTruncated
from ..models.truncation.npmle import efron_petrosian
from .turnbull import turnbull

PerRow = Float[np.ndarray, " rows"]
PerTime = Float[np.ndarray, " times"]


class ObservedCurve(NamedTuple):
    """A step function. Each value holds from its time to the next, and the data say nothing outside them."""

    name: str
    time: PerTime
    cdf: PerTime
    # If a value may have been reached sooner, the time after which.
    after: PerTime | None = None


def estimate(outcome: Outcome, rows: pd.DataFrame, weight: PerRow, cause: str = "event") -> ObservedCurve:
    """With competing risks it is the cumulative incidence of ``cause``."""
    if outcome.is_windowed:
        lifetime = efron_petrosian(rows, cast(DoublyTruncated, outcome), weights=weight).lifetime
        return _from(0.0, "Efron-Petrosian", lifetime["time"].to_numpy(), lifetime["cdf"].to_numpy())
    response = outcome.read(rows)
    if outcome.side == "either":
        after, times, cdf = turnbull(response, weight)
        ends = [0.0 if response.entry is None else response.entry.min()], [response.end.max()]
        times, after = (np.concatenate([ends[0], each, ends[1]]) for each in (times, after))
        return ObservedCurve("Turnbull", times, np.concatenate([[0.0], cdf, cdf[-1:]]), after)
    times, place = distinct_times(response.time)
    exact, total = np.bincount(place, weight * response.exact), np.bincount(place, weight)
    if outcome.side == "left":
        # A value below a limit is below a detected value equal to that limit, so it is at risk there.
        factors = 1 - exact / np.cumsum(total)
        return ObservedCurve("reverse Kaplan-Meier", times, np.append(np.cumprod(factors[:0:-1])[::-1], 1.0))
    at_risk = _at_risk(response, weight, times, total)
    competing = np.bincount(place, weight * (0 if response.competing is None else response.competing))
    neither = np.append(1.0, np.cumprod(np.maximum(1 - (exact + competing) / at_risk, 0.0))[:-1])
    cdf = np.cumsum(neither * (exact if cause == "event" else competing) / at_risk)
    name = "Aalen-Johansen" if outcome.causes else "Kaplan-Meier"
    return _from(0.0 if response.entry is None else response.entry.min(), name, times, cdf)


def _at_risk(response: Response, weight: PerRow, times: PerTime, leaving: PerTime) -> PerTime:
    at_risk = np.cumsum(leaving[::-1])[::-1]
    if response.entry is None:
        return at_risk
    missed = np.searchsorted(times, response.entry * (1 + TIE_TOLERANCE), side="right")
    entering = np.bincount(missed, weight, len(times) + 1)
    return np.maximum(at_risk - np.cumsum(entering[:0:-1])[::-1], leaving)


def _from(start: float, name: str, times: PerTime, cdf: PerTime) -> ObservedCurve:
    return ObservedCurve(name, np.append(min(start, times[0]), times), np.append(0.0, cdf))
