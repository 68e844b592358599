"""A test of sufficient follow-up, on the statistic of Maller and Zhou: the events just before the plateau."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ...data.near_ties import TIE_TOLERANCE
from ...data.strata import Strata
from ...errors import DataError
from ...fitting.fitted_outcome import FittedOutcome

PerRow = Float[np.ndarray, " rows"]

_COLUMNS = ["last_event", "last_time", "events", "at_risk_before", "at_risk_after", "p_value"]


def follow_up_table(
    fitted: FittedOutcome, rows: pd.DataFrame, by: str | Sequence[str] | None
) -> pd.DataFrame:
    if fitted.outcome.side != "right":
        raise ValueError("The test of follow-up needs the events' own times, so right-censored rows.")
    if fitted.units.clustered:
        raise ValueError("The test of follow-up takes events as independent, so it cannot honour cluster=.")
    columns = fitted.strata.columns if by is None else [by] if isinstance(by, str) else list(by)
    if unknown := [name for name in columns if name not in rows or name in fitted.outcome.columns]:
        raise DataError(f"by= must name covariates or strata of the fit, which {unknown[0]!r} is not.")
    response, weight = fitted.outcome.read(rows), fitted.copies * fitted.weight_of_copy
    entry = np.zeros(len(rows)) if response.entry is None else response.entry
    # A sampling weight makes no event more certain.
    count = fitted.copies if fitted.units.sampled else weight
    per_row = entry, response.time, response.exact, count, weight
    lines = {"(all)": _test(*per_row)}
    if columns:
        groups, group = Strata.of(rows, list(dict.fromkeys(columns)))
        for number, own in enumerate(np.split(np.argsort(group), np.bincount(group).cumsum()[:-1])):
            lines[groups.name(number)] = _test(*(each[own] for each in per_row))
    return pd.DataFrame(list(lines.values()), pd.Index(list(lines), name="group"), _COLUMNS)


def _test(
    entry: PerRow, time: PerRow, event: Bool[np.ndarray, " rows"], count: PerRow, weight: PerRow
) -> tuple[float, ...]:
    """At a steady hazard, an event would fall in either stretch by its share of the time at risk."""
    end = time.max()
    if not event.any():
        return np.nan, end, 0.0, np.nan, np.nan, np.nan
    last = time[event].max()
    start = 2 * last - end
    events = count[event & (time > start + TIE_TOLERANCE * last)].sum()
    before, after = (
        weight @ (np.minimum(time, high) - np.maximum(entry, low)).clip(min=0.0)
        for low, high in ((start, last), (last, end))
    )
    # The last event marks the stretches off, so it is no evidence.
    p_value = (before / (before + after)) ** max(events - 1, 0.0) if after > 0 else 1.0
    return last, end, events, before, after, p_value
