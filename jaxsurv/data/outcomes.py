"""The outcomes that record one time for each row, and the functions that make them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .cells import read_bounds, read_flags, read_times, refuse
from .codes import read_codes
from .intervals import IntervalCensored
from .measurements import LeftCensored
from .near_ties import TIE_TOLERANCE
from .outcome import Arrays, Outcome, Response, dates_since, require_names
from .status import read_causes, read_events


@dataclass(frozen=True)
class RightCensored(Outcome):
    time: str
    event: str | None
    entry: str | None = None
    id: str | None = None
    censored: str | None = None

    @property
    def columns(self) -> list[str]:
        names = self.time, self.event, self.censored, self.entry, self.id, self.since
        return [name for name in names if name is not None]

    @property
    def flags(self) -> dict[str, str]:
        return {"censored" if self.event is None else "event": self.columns[1]}

    def read(self, frame: pd.DataFrame) -> Response:
        (time, entry), flags = self.interval(frame, self.time, self.entry), frame[self.columns[1]]
        exact = read_events(flags, self.codes, flags_censoring=self.event is None)
        return Response(time, exact, np.zeros_like(exact), entry)

    def read_arrays(self, arrays: Arrays) -> Response:
        exact = arrays.time(self.columns[1]) == 0 if self.event is None else arrays.flag(self.event)
        return _followed(self, arrays, exact)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        return _count_follow_up({"events": response.exact}, response, self.id)


@dataclass(frozen=True)
class CompetingRisks(Outcome):
    time: str
    event: str
    competing: str
    entry: str | None = None
    id: str | None = None

    @property
    def columns(self) -> list[str]:
        names = self.time, self.event, self.competing, self.entry, self.id, self.since
        return [name for name in names if name is not None]

    @property
    def causes(self) -> tuple[str, ...]:
        return self.event, self.competing

    @property
    def flags(self) -> dict[str, str]:
        return {"event": self.event}

    def read(self, frame: pd.DataFrame) -> Response:
        time, entry = self.interval(frame, self.time, self.entry)
        if self.event == self.competing:
            event, competing = read_causes(frame[self.event], self.codes)
        else:
            event, competing = read_events(frame[self.event]), read_events(frame[self.competing])
        advice = "Only the first of the two events can be seen."
        refuse(frame[self.competing], event & competing, f"a flag that {self.event!r} has too", advice)
        return Response(time, event, np.zeros_like(event), entry, competing=competing)

    def read_arrays(self, arrays: Arrays) -> Response:
        event, competing = map(arrays.flag, self.causes)
        arrays.refuse(event & competing, f"{self.event!r} and {self.competing!r} are both set")
        return _followed(self, arrays, event)._replace(competing=competing)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        assert response.competing is not None
        ends = {"events": response.exact, "competing events": response.competing}
        return _count_follow_up(ends, response, self.id)


@dataclass(frozen=True)
class DoublyCensored(Outcome):
    time: str
    left: str
    right: str

    side = "either"

    @property
    def columns(self) -> list[str]:
        return [self.time, self.left, self.right]

    def read(self, frame: pd.DataFrame) -> Response:
        left, right = read_flags(frame[self.left]), read_flags(frame[self.right])
        advice = "An event is either at or before its row's time, or after it."
        refuse(frame[self.right], left & right, f"a flag that {self.left!r} has too", advice)
        return Response(self.interval(frame, self.time, None)[0], ~left & ~right, left)

    def read_arrays(self, arrays: Arrays) -> Response:
        time, left, right = (
            arrays.time(self.time, self.signed),
            arrays.flag(self.left),
            arrays.flag(self.right),
        )
        arrays.refuse(left & right, f"{self.left!r} and {self.right!r} are both set")
        return Response(time, ~left & ~right, left)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        exact = response.exact | (response.left & (response.time == 0))
        return {"exact": exact, "left-censored": response.left & ~exact, "right-censored": response.right}


@dataclass(frozen=True)
class DoublyTruncated(Outcome):
    time: str
    lower: str | None = None
    upper: str | None = None

    is_windowed = True

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, self.lower, self.upper) if name is not None]

    def read(self, frame: pd.DataFrame) -> Response:
        time = read_times(frame[self.time], signed=self.signed)
        lower, upper = (
            np.full(len(time), default) if name is None else read_bounds(frame[name])
            for name, default in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        time, lower, upper = self.merged(np.stack([time, lower, upper]))
        rounding = TIE_TOLERANCE * np.abs(time)
        advice = "A row is seen only if lower <= time <= upper. Check the units, and which bound is which."
        refuse(frame[self.time], lower > time + rounding, f"times below {self.lower!r}", advice)
        refuse(frame[self.time], upper < time - rounding, f"times above {self.upper!r}", advice)
        return Response(
            time, np.ones(len(time), bool), np.zeros(len(time), bool), window=np.stack([lower, upper])
        )

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        assert response.window is not None
        below, above = np.isfinite(response.window)
        kinds = {
            "doubly truncated": below & above,
            "left-truncated": below & ~above,
            "right-truncated": ~below & above,
            "not truncated": ~below & ~above,
        }
        return {kind: rows for kind, rows in kinds.items() if rows.any()}


KINDS = RightCensored, CompetingRisks, LeftCensored, DoublyCensored, IntervalCensored, DoublyTruncated


def right_censored(
    time: str,
    event: str | None = None,
    entry: str | None = None,
    id: str | None = None,
    *,
    censored: str | None = None,
    codes: Mapping[Any, str] | None = None,
    since: str | None = None,
    date_format: str | None = None,
) -> RightCensored:
    """A time to an event, where a censored subject's event comes after ``time`` or never.

    Parameters
    ----------
    time : str
        The column of event or censoring times, none negative.
    event : str
        The column that is true, 1 or a word such as ``Dead`` where the event was seen.
    entry : str, optional
        The column of delayed entry times. A subject is at risk in ``(entry, time]``.
    id : str, optional
        The column that names subjects. A subject's rows are then its intervals ``(entry, time]``, in each of
        which its covariates are constant.
    censored : str, optional
        In place of ``event``, the column that is true, or any positive code, where the time is censored.
    codes : dict, optional
        From a word or a number in that column to ``"event"``, ``"censored"`` or ``"missing"``.
    since : str, optional
        The column of the dates from which time counts. The other times are then dates too, and the fit is in
        days.
    date_format : str, optional
        How the dates are written, such as ``"%d/%m/%Y"``, if they could be read two ways.
    """
    require_names({"time": time}, event=event, entry=entry, id=id, censored=censored)
    if (event is None) == (censored is None):
        raise TypeError("right_censored needs one column of flags: event=, or else censored=.")
    own = read_codes(codes, ("event", "censored", "missing"))
    return RightCensored(time, event, entry, id, censored, codes=own, **dates_since(since, date_format))


def competing_risks(
    time: str,
    event: str,
    competing: str,
    entry: str | None = None,
    id: str | None = None,
    *,
    codes: Mapping[Any, str] | None = None,
    since: str | None = None,
    date_format: str | None = None,
) -> CompetingRisks:
    """A time to the first of two events. A row with neither flag is censored.

    Parameters
    ----------
    time, event, entry, id, since, date_format : str
        As in `right_censored`.
    competing : str
        The column that is true, or 1, where the competing event came first.
    codes : dict, optional
        If ``event`` and ``competing`` are one column: from each of its codes to ``"event"``, ``"competing"``,
        ``"censored"`` or ``"missing"``.
    """
    require_names({"time": time, "event": event, "competing": competing}, entry=entry, id=id)
    if bool(own := read_codes(codes, ("event", "competing", "censored", "missing"))) != (event == competing):
        raise TypeError("For two events in one column, give it as both event= and competing=, with codes=.")
    return CompetingRisks(time, event, competing, entry, id, codes=own, **dates_since(since, date_format))


def doubly_censored(time: str, left: str, right: str) -> DoublyCensored:
    """A time that is exact, or only known to be on one side of ``time``. A row with neither flag is exact.

    Parameters
    ----------
    time : str
        The column of event or inspection times, none negative.
    left : str
        The column that is true, or 1, where the event came at or before ``time``.
    right : str
        The column that is true, or 1, where the event comes after ``time`` or never.
    """
    require_names({"time": time, "left": left, "right": right})
    return DoublyCensored(time, left, right)


def doubly_truncated(time: str, lower: str | None = None, upper: str | None = None) -> DoublyTruncated:
    """An exact time that is in the sample only because ``lower <= time <= upper``.

    Parameters
    ----------
    time : str
        The column of event times. For a regression none may be negative.
    lower, upper : str, optional
        The columns of each row's bounds, which may be negative or infinite. One that is left out is infinite.
    """
    require_names({"time": time}, lower=lower, upper=upper)
    if lower is None and upper is None:
        raise TypeError("doubly_truncated needs lower=, upper= or both.")
    return DoublyTruncated(time, lower, upper)


def _followed(outcome: Outcome, arrays: Arrays, exact: Any) -> Response:
    name, entry = outcome.columns[0], arrays.time(outcome.entry) if outcome.entry else None
    time = arrays.time(name, outcome.signed and entry is None)
    if entry is not None:
        arrays.refuse(entry >= time, f"{outcome.entry!r} is at or after {name!r}")
    return Response(time, exact, exact & False, entry)


def _count_follow_up(
    ends: dict[str, Bool[np.ndarray, " rows"]], response: Response, id: str | None
) -> dict[str, Bool[np.ndarray, " rows"]]:
    kinds = ends | {"right-censored" if id is None else "without an event": ~np.any([*ends.values()], axis=0)}
    return (
        kinds
        if response.entry is None or id is not None
        else kinds | {"with delayed entry": response.entry > 0}
    )
