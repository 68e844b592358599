"""Outcomes: which columns hold the response, and how it was censored."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from .cells import as_text, holds_labels, read_flags, read_numbers, refuse

# Times closer than this fraction are tied, so that 0.1 + 0.2 is 0.3.
TIE_TOLERANCE = 1e-13


class Response(NamedTuple):
    time: Float[np.ndarray, " rows"]
    exact: Bool[np.ndarray, " rows"]
    entry: Float[np.ndarray, " rows"] | None = None


@dataclass(frozen=True)
class RightCensored:
    time: str
    event: str
    entry: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.time, self.event, self.entry) if name is not None]

    def read(self, frame: pd.DataFrame) -> Response:
        time = _read_times(frame[self.time])
        event = read_flags(frame[self.event])
        if self.entry is None:
            return Response(time, event)
        entry = _read_times(frame[self.entry])
        too_late = entry >= time * (1 - TIE_TOLERANCE)
        refuse(frame[self.entry], too_late, f"entry at or after the exit time in {self.time!r}")
        return Response(time, event, entry)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        kinds = {"events": response.exact, "right-censored": ~response.exact}
        return kinds if response.entry is None else {**kinds, "with delayed entry": response.entry > 0}


@dataclass(frozen=True)
class LeftCensored:
    value: str
    censored: str | None = None

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.value, self.censored) if name is not None]

    def read(self, frame: pd.DataFrame) -> Response:
        cells = frame[self.value]
        censored, text = np.zeros(len(cells), bool), None
        if holds_labels(cells):
            text = as_text(cells)
            censored = text.str.startswith("<").to_numpy(bool)
            text = text.str.removeprefix("<").str.strip()
        value = _read_times(cells, text)
        if self.censored is not None:
            flagged = read_flags(frame[self.censored])
            refuse(cells, censored & ~flagged, f"a '<' that column {self.censored!r} does not flag")
            censored = flagged
        advice = "A censored row must hold its detection limit, and no value is below 0."
        refuse(cells, censored & (value == 0), "a limit of 0", advice)
        return Response(value, ~censored)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""
        zero = response.time == 0
        kinds = {"detected": response.exact & ~zero, "below a limit": ~response.exact & ~zero}
        return {**kinds, "exactly zero": zero} if zero.any() else kinds


Outcome = RightCensored | LeftCensored


def right_censored(time: str, event: str, entry: str | None = None, id: str | None = None) -> RightCensored:
    """A time to an event, where a censored subject's event comes after ``time`` or never.

    Parameters
    ----------
    time : str
        The column of event or censoring times, none negative.
    event : str
        The column that is true, or 1, where the event was seen.
    entry : str, optional
        The column of delayed entry times. A subject is at risk in ``(entry, time]``.
    id : None
        No model takes several rows of one subject, so a column here is refused.
    """
    if id is not None:
        raise ValueError("id= is not available: each row must be a subject of its own.")
    _require_names(time=time, event=event, **({} if entry is None else {"entry": entry}))
    return RightCensored(time, event, entry)


def left_censored(value: str, censored: str | None = None) -> LeftCensored:
    """A measurement with detection limits, where a censored row's true value is strictly below ``value``.

    Parameters
    ----------
    value : str
        The column of measured values, which holds the limit in a censored row.
    censored : str, optional
        The column that is true, or 1, in censored rows. Without it, cells such as ``<0.5`` carry the flag.
    """
    _require_names(value=value, **({} if censored is None else {"censored": censored}))
    return LeftCensored(value, censored)


def _require_names(**arguments: object) -> None:
    for argument, name in arguments.items():
        if not isinstance(name, str):
            raise TypeError(f"{argument}= must be the name of a column, not {type(name).__name__}.")


def _read_times(cells: pd.Series, text: pd.Series | None = None) -> Float[np.ndarray, " rows"]:
    refuse(cells, np.full(len(cells), cells.dtype.kind == "b"), "flags in place of numbers")
    times = read_numbers(cells, text)
    refuse(cells, times < 0, "negative values")
    return times
