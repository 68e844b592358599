"""Read columns of dates. One that could be read two ways is refused."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from ..errors import DataError
from .cells import as_text, is_missing, refuse

_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_DAYS = (
    *(
        mark.join(order)
        for mark in "/.-"
        for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"), ("%Y", "%m", "%d"))
    ),
    *("%d%b%Y", "%d-%b-%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%Y%m%d"),
)
_FORMATS = ("ISO8601", *map("".join, product(_DAYS, _CLOCKS)))
_ADVICE = "Give its form, as in date_format='%d/%m/%Y' for the day first, or '%m/%d/%Y' for the month first."


def since_origin(columns: Sequence[pd.Series], origin: pd.Series, date_format: str | None) -> list[pd.Series]:
    """Durations. A column that holds those already is left out."""
    if not (columns := [each for each in columns if each.dtype.kind != "m"]):
        return []
    *dates, start = read_dates([*columns, origin], date_format)
    return [pd.Series(each - start, name=each.name) for each in dates]


def in_days(durations: pd.Series, origin: str) -> pd.Series:
    days = pd.Series(durations.to_numpy() / np.timedelta64(1, "D"), durations.index, name=durations.name)
    refuse(days, days.to_numpy() < 0, f"a date before that of {origin!r}, by so many days,")
    return days


def read_dates(columns: Sequence[pd.Series], date_format: str | None = None) -> list[pd.Series]:
    """A column that leaves the order of day and month open follows those that show it."""
    readings = [_readings(each, date_format) for each in columns]
    shown = {next(iter(each))[:5] for each in readings if len(each) == 1}
    dates = []
    for cells, own in zip(columns, readings, strict=True):
        first, *others = [each for form, each in own.items() if form[:5] in shown] or own.values()
        for other in others:
            differs = (first != other).to_numpy() & first.notna().to_numpy()
            refuse(cells, differs, "a date that could be read two ways", _ADVICE)
        dates.append(first)
    if len({form[:2] for form in shown if form[:2] + form[3:] in ("%d%m", "%m%d")}) > 1:
        raise DataError(f"Some columns of dates have the day first, and others the month. {_ADVICE}")
    return dates


def _readings(cells: pd.Series, date_format: str | None) -> dict[str, pd.Series]:
    """By each form that all of its cells have."""
    given = ~is_missing(cells)
    if cells.dtype.kind == "M" or not given.any():
        return {"": pd.to_datetime(cells.where(given), utc=True)}
    text = as_text(cells).str.replace(r"^([0-9]+)\.0$", r"\1", regex=True).where(given)
    sample = text.dropna().iloc[:1]
    forms = (
        [date_format] if date_format else [each for each in _FORMATS if _parsed(sample, each).notna().all()]
    )
    # A year alone, or a month, is no date.
    whole = text.where(text.str.len() >= (0 if date_format else 8))
    tried = {form: _parsed(whole, form) for form in forms}
    if fitting := {form: each for form, each in tried.items() if each[given].notna().all()}:
        return fitting
    unread = min((each.isna().to_numpy() & given for each in tried.values()), key=sum, default=given)
    refuse(cells, unread, "text that is no date of the column's form", _ADVICE)
    raise AssertionError


def _parsed(text: pd.Series, form: str) -> pd.Series:
    return pd.to_datetime(text, format=form, errors="coerce", utc=True)
