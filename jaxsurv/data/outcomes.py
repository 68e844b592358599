"""Outcomes: which columns hold the response, and how it was censored."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..errors import require_choice
from .cells import is_missing, read_bounds, read_censoring_codes, read_flags, read_times, refuse
from .near_ties import TIE_TOLERANCE, merge_near_ties
from .nondetects import Limits, read_censored_flags, read_measurements


class Response(NamedTuple):
    time: Float[np.ndarray, " rows"]
    exact: Bool[np.ndarray, " rows"]
    entry: Float[np.ndarray, " rows"] | None = None
    competing: Bool[np.ndarray, " rows"] | None = None
    # Among rows that are censored on either side, those whose event came at or before their time.
    left: Bool[np.ndarray, " rows"] | None = None
    # The lower and upper bounds between which each time had to fall to be seen.
    window: Float[np.ndarray, "2 rows"] | None = None
    # The non-detects that are marked as below a limit of quantification.
    unquantified: Bool[np.ndarray, " rows"] | None = None


@dataclass(frozen=True, kw_only=True)
class _Times:
    """How times are read. Neither is the user's choice."""

    # Set by a model whose law has values below 0.
    signed: bool = field(default=False, repr=False)
    # False only for a fit that was saved with its near ties apart.
    merges: bool = field(default=True, repr=False)

    def merged(self, times: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        return merge_near_ties(times) if self.merges else times

    def interval(
        self, frame: pd.DataFrame, time: str, entry: str | None
    ) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"] | None]:
        """Each row's stop, and its start if that has a column."""
        if entry is None:
            return self.merged(read_times(frame[time], signed=self.signed)), None
        stop, start = self.merged(np.stack([read_times(frame[time]), read_times(frame[entry])]))
        is_empty = start >= stop * (1 - TIE_TOLERANCE)
        refuse(frame[entry], is_empty, f"entry at or after the exit time in {time!r}")
        return stop, start


@dataclass(frozen=True)
class RightCensored(_Times):
    time: str
    event: str | None
    entry: str | None = None
    id: str | None = None
    censored: str | None = None

    @property
    def columns(self) -> list[str]:
        names = self.time, self.event, self.censored, self.entry, self.id
        return [name for name in names if name is not None]

    def read(self, frame: pd.DataFrame) -> Response:
        (time, entry), flags = self.interval(frame, self.time, self.entry), frame[self.columns[1]]
        return Response(
            time, ~read_censoring_codes(flags) if self.event is None else read_flags(flags), entry
        )

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        return _count_follow_up({"events": response.exact}, response, self.id)


@dataclass(frozen=True)
class CompetingRisks(_Times):
    time: str
    event: str
    competing: str
    entry: str | None = None
    id: str | None = None

    @property
    def columns(self) -> list[str]:
        names = self.time, self.event, self.competing, self.entry, self.id
        return [name for name in names if name is not None]

    def read(self, frame: pd.DataFrame) -> Response:
        time, entry = self.interval(frame, self.time, self.entry)
        event, competing = read_flags(frame[self.event]), read_flags(frame[self.competing])
        advice = "Only the first of the two events can be seen."
        refuse(frame[self.competing], event & competing, f"a flag that {self.event!r} has too", advice)
        return Response(time, event, entry, competing)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        assert response.competing is not None
        ends = {"events": response.exact, "competing events": response.competing}
        return _count_follow_up(ends, response, self.id)


@dataclass(frozen=True)
class LeftCensored(_Times):
    value: str
    censored: str | None = None
    limit: str | float | None = None
    detected: str | None = None
    quantification_limit: str | float | None = None
    substituted: bool = False
    id = None

    @property
    def flag(self) -> str | None:
        return self.detected if self.censored is None else self.censored

    @property
    def columns(self) -> list[str]:
        names = self.value, self.flag, self.limit, self.quantification_limit
        return [name for name in names if isinstance(name, str)]

    def needed(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The cells that a row cannot lack. A flagged row without a value is a non-detect."""
        cells = frame[self.value]
        if self.flag is None:
            return [cells]
        flags = frame[self.flag]
        if (flagged := is_missing(cells) & ~is_missing(flags)).any():
            flagged[flagged] = read_censored_flags(flags[flagged], self.detected is not None)
        return [cells.astype(object).mask(flagged, "ND") if flagged.any() else cells, flags]

    def read(self, frame: pd.DataFrame) -> Response:
        flags = None if self.flag is None else frame[self.flag]
        given = (
            frame[each] if isinstance(each, str) else each for each in (self.limit, self.quantification_limit)
        )
        limits = Limits(next(given), next(given), self.substituted)
        value, censored, unquantified = read_measurements(
            frame[self.value], flags, limits, flags_detects=self.detected is not None, signed=self.signed
        )
        return Response(self.merged(value), ~censored, unquantified=unquantified)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        zero = (response.time == 0) & (not self.signed)
        kinds = {"detected": response.exact & ~zero, "below a limit": ~response.exact & ~zero}
        return {**kinds, "exactly zero": zero} if zero.any() else kinds


@dataclass(frozen=True)
class DoublyCensored(_Times):
    time: str
    left: str
    right: str
    id = None

    @property
    def columns(self) -> list[str]:
        return [self.time, self.left, self.right]

    def read(self, frame: pd.DataFrame) -> Response:
        left, right = read_flags(frame[self.left]), read_flags(frame[self.right])
        advice = "An event is either at or before its row's time, or after it."
        refuse(frame[self.right], left & right, f"a flag that {self.left!r} has too", advice)
        return Response(self.interval(frame, self.time, None)[0], ~left & ~right, left=left)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        exact, left = response.exact, response.left
        assert left is not None
        return {"exact": exact, "left-censored": left, "right-censored": ~exact & ~left}


@dataclass(frozen=True)
class DoublyTruncated(_Times):
    time: str
    lower: str | None = None
    upper: str | None = None
    id = None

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
        return Response(time, np.ones(len(time), bool), window=np.stack([lower, upper]))

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        assert response.window is not None
        below, above = np.isfinite(response.window)
        kinds = {
            "doubly truncated": below & above,
            "left-truncated": below & ~above,
            "right-truncated": ~below & above,
            "not truncated": ~below & ~above,
        }
        return {kind: rows for kind, rows in kinds.items() if rows.any()}


Outcome = RightCensored | CompetingRisks | LeftCensored | DoublyCensored | DoublyTruncated


def right_censored(
    time: str,
    event: str | None = None,
    entry: str | None = None,
    id: str | None = None,
    *,
    censored: str | None = None,
) -> RightCensored:
    """A time to an event, where a censored subject's event comes after ``time`` or never.

    Parameters
    ----------
    time : str
        The column of event or censoring times, none negative.
    event : str
        The column that is true, or 1, where the event was seen.
    entry : str, optional
        The column of delayed entry times. A subject is at risk in ``(entry, time]``.
    id : str, optional
        The column that names subjects. A subject's rows are then its intervals ``(entry, time]``, in each of
        which its covariates are constant.
    censored : str, optional
        In place of ``event``, the column that is true, or any positive code, where the time is censored.
    """
    _require_names({"time": time}, event=event, entry=entry, id=id, censored=censored)
    if (event is None) == (censored is None):
        raise TypeError("right_censored needs one column of flags: event=, or else censored=.")
    return RightCensored(time, event, entry, id, censored)


def competing_risks(
    time: str, event: str, competing: str, entry: str | None = None, id: str | None = None
) -> CompetingRisks:
    """A time to the first of two events. A row with neither flag is censored.

    Parameters
    ----------
    time, event, entry, id : str
        As in `right_censored`.
    competing : str
        The column that is true, or 1, where the competing event came first.
    """
    _require_names({"time": time, "event": event, "competing": competing}, entry=entry, id=id)
    return CompetingRisks(time, event, competing, entry, id)


def left_censored(
    value: str,
    censored: str | None = None,
    *,
    limit: str | float | None = None,
    detected: str | None = None,
    quantification_limit: str | float | None = None,
    substituted: bool = False,
) -> LeftCensored:
    """A measurement with detection limits, where a censored row's true value is strictly below ``value``.

    Parameters
    ----------
    value : str
        The column of measured values, which holds the limit in a censored row.
    censored : str, optional
        The column that is true, 1 or ``<`` in censored rows. Without it, cells such as ``<0.5`` say so.
    limit : str or float, optional
        The column of limits, or the one limit, for censored cells that hold no number: ``ND``, ``<LOD``, or
        an empty cell that is flagged. It censors no row by itself.
    detected : str, optional
        In place of ``censored``, the column that is true, or 1, in the rows that were detected.
    quantification_limit : str or float, optional
        The limit that ``<LOQ``, ``BLQ`` and ``<RL`` refer to. By default that is ``limit`` too.
    substituted : bool
        Whether flagged cells hold a stand-in, such as half the limit. They are then read as below ``limit``.
    """
    _require_names({"value": value}, censored=censored, detected=detected)
    require_choice("substituted", substituted, (False, True))
    if censored is not None and detected is not None:
        raise TypeError("Give left_censored censored= or detected=, not both.")
    if substituted and (limit is None or (censored is None and detected is None)):
        raise TypeError("substituted=True needs limit=, and censored= or detected= to flag the stand-ins.")
    limit = _name_or_limit("limit", limit)
    quantification_limit = _name_or_limit("quantification_limit", quantification_limit)
    return LeftCensored(value, censored, limit, detected, quantification_limit, bool(substituted))


def _name_or_limit(argument: str, limit: str | float | None) -> str | float | None:
    if limit is None or isinstance(limit, str):
        return limit
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real):
        raise TypeError(f"{argument}= must be the name of a column or a number, not {type(limit).__name__}.")
    if not 0 < limit < math.inf:
        raise ValueError(f"{argument}= must be positive and finite; found {limit}.")
    return float(limit)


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
    _require_names({"time": time, "left": left, "right": right})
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
    _require_names({"time": time}, lower=lower, upper=upper)
    if lower is None and upper is None:
        raise TypeError("doubly_truncated needs lower=, upper= or both.")
    return DoublyTruncated(time, lower, upper)


def crosses_zero(time: Any, exact: Any) -> Any:
    return ((time < 0) | ((time == 0) & ~exact)).any()


def _count_follow_up(
    ends: dict[str, Bool[np.ndarray, " rows"]], response: Response, id: str | None
) -> dict[str, Bool[np.ndarray, " rows"]]:
    kinds = ends | {"right-censored" if id is None else "without an event": ~np.any([*ends.values()], axis=0)}
    return (
        kinds
        if response.entry is None or id is not None
        else kinds | {"with delayed entry": response.entry > 0}
    )


def _require_names(required: dict[str, object], **optional: object) -> None:
    for argument, name in (required | optional).items():
        if not (isinstance(name, str) or (name is None and argument in optional)):
            raise TypeError(f"{argument}= must be the name of a column, not {type(name).__name__}.")
