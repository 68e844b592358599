"""Whether the survival curve ends in a plateau, without which cure cannot be told from late events."""

import numpy as np

from ...data.event_spread import EventSpread
from ...data.risk_sets import RiskSets
from ...data.sample import Sample

# The curve should have made all but this share of its fall before the last third of follow-up.
_LATE_FALL, _LATE = 0.075, 2 / 3
# This share of the subjects, or so many, do not count if their follow-up is so many times the others'.
_FEW, _AT_LEAST, _FAR_LONGER = 0.05, 2, 1.3
# Turnbull's curve drops to 0 if the subject who was seen last had the event, however long before.
_ERRATIC = 0.02
TOO_SHORT = "Follow-up looks too short to tell cure from late events"


def short_follow_up(sample: Sample) -> tuple[str, ...]:
    """A doubt, or none. The curve is of all strata together."""
    response, weight = sample.response, sample.frequency
    time, event, left, entry, *_ = response
    if (left | response.spans).any():
        name, (times, _, hazard) = "Turnbull", EventSpread.of(response, weight)
        hazard = np.where(times <= _last_steady_time(sample, times[0]), hazard, 0.0)
    elif (last_event := time[event].max()) == time.max():
        return (too_short(f"no subject is followed past the last event ({last_event:g})"),)
    else:
        sets = RiskSets.of(time, event, weight, entry, np.zeros(len(time), int), sample.by_time, weight)
        name, times, hazard = "Kaplan-Meier", sets.time, sets.events / sets.at_risk
    fall = 1 - np.cumprod(1 - hazard)
    origin = 0.0 if entry is None else entry.min()
    end = _end_for_most(sample, origin)
    turn = origin + _LATE * (end - origin)
    late = 1 - fall[times <= turn].max(initial=0.0) / fall[-1]
    if late <= _LATE_FALL:
        return ()
    few = f", but for the few who are followed up to {time.max():g}" if time.max() > 1.1 * end else ""
    reason = f"the {name} curve makes {late:.0%} of its fall in the last third of follow-up"
    return (too_short(f"{reason} ({turn:g} to {end:g}{few})"),)


def _last_steady_time(sample: Sample, first: float) -> float:
    seen = sample.response.end
    order = np.argsort(seen)
    passed = np.cumsum(sample.frequency[order])
    return max(first, float(seen[order[np.searchsorted(passed, (1 - _ERRATIC) * passed[-1])]]))


def _end_for_most(sample: Sample, origin: float) -> float:
    """A few subjects who are followed far longer than the rest make no plateau."""
    latest = sample.by_time[sample.final[sample.by_time]][::-1]
    lengths, weight = sample.response.time[latest] - origin, sample.frequency[latest]
    few = max(_FEW * weight.sum(), min(_AT_LEAST * weight.min(), 2 * _FEW * weight.sum()))
    apart = np.flatnonzero((lengths[:-1] > _FAR_LONGER * lengths[1:]) & (np.cumsum(weight)[:-1] <= few))
    return origin + float(lengths[apart[-1] + 1 if len(apart) else 0])


def too_short(reason: str) -> str:
    return (
        f"{TOO_SHORT}: {reason}, so there is no clear plateau. "
        "Read the incidence part as the chance of an event during follow-up."
    )
