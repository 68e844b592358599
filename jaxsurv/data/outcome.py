"""What every outcome gives: for each row, the set of values that it stands for."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from .cells import read_times, refuse
from .codes import Codes, meanings_of
from .dates import in_days, since_origin
from .near_ties import TIE_TOLERANCE, merge_near_ties


class Response(NamedTuple):
    """A row stands for its ``time`` if it is exact, for all before if it is left, and else for all after.

    A row that spans an interval stands for those values after its time that are not after ``until``.
    """

    time: Float[np.ndarray, " rows"]
    exact: Bool[np.ndarray, " rows"]
    left: Bool[np.ndarray, " rows"]
    # The row is in the sample only because its value is after this, or within these two bounds.
    entry: Float[np.ndarray, " rows"] | None = None
    window: Float[np.ndarray, "2 rows"] | None = None
    # The rows that another event ended, whose own event so comes after their time.
    competing: Bool[np.ndarray, " rows"] | None = None
    # The non-detects that are marked as below a limit of quantification.
    unquantified: Bool[np.ndarray, " rows"] | None = None
    # It equals the time in the rows that span no interval.
    until: Float[np.ndarray, " rows"] | None = None

    @property
    def end(self) -> Float[np.ndarray, " rows"]:
        """Each row's last finite bound."""
        return self.time if self.until is None else self.until

    @property
    def spans(self) -> Bool[np.ndarray, " rows"]:
        return self.end > self.time

    @property
    def right(self) -> Bool[np.ndarray, " rows"]:
        return ~(self.exact | self.left | self.spans)

    def along(self, mirrored: bool) -> tuple[Any, Any, Any]:
        """Each row's first and last bound, and the left rows, on an axis that may run downwards."""
        return (self.end, self.time, self.right) if mirrored else (self.time, self.end, self.left)

    @property
    def crosses_zero(self) -> Any:
        """Whether there are negative values or a limit of 0, so that 0 is a value like any other."""
        return ((self.time < 0) | ((self.end == 0) & ~self.exact)).any()

    def with_true_zeros(self, wanted: Any = True) -> "Response":
        """A recorded 0 then stands for all that is below every jump, which has the chance of a zero."""
        zero = self.exact & (self.time == 0) & wanted
        return self._replace(exact=self.exact & ~zero, left=self.left | zero)


class Arrays(Protocol):
    """Columns that JAX may be tracing."""

    def time(self, name: str, signed: bool = False) -> Any: ...

    def bound(self, name: str) -> Any: ...

    def flag(self, name: str) -> Any: ...

    def refuse(self, bad: Any, fault: str) -> None: ...


class _WithoutFollowUp:
    # The columns of entry times and of subjects. They are fields of the outcomes that can have them.
    entry: str | None = None
    id: str | None = None


@dataclass(frozen=True, kw_only=True)
class Outcome(_WithoutFollowUp, ABC):
    """Which columns hold the response. Other code asks an outcome what it needs, and never for its type."""

    # Set by a model whose law has values below 0.
    signed: bool = field(default=False, repr=False)
    # False only for a fit that was saved with its near ties apart.
    merges: bool = field(default=True, repr=False)
    # False only for a fit that was saved before "<LOQ" was an interval, and before a user's law on doubly
    # censored rows could have zeros.
    reads_sets: bool = field(default=True, repr=False)
    # What the user says that some cells mean.
    codes: Codes = field(default=(), repr=False)
    # The column from which the times count if they are dates, and how those are written.
    since: str | None = field(default=None, repr=False)
    date_format: str | None = field(default=None, repr=False)

    # Where a censored row's set lies: "right" of its time, "left" of it, or on "either" side. A set that can
    # only be on the left is below a detection limit, and does not hold that limit.
    side: ClassVar[str] = "right"
    # Whether a row's set may be an interval. Its side is then "either".
    has_intervals: ClassVar[bool] = False
    # Whether it holds measurements, and not times.
    is_measured: ClassVar[bool] = False
    # Whether a row is seen only within a window.
    is_windowed: ClassVar[bool] = False

    @property
    @abstractmethod
    def columns(self) -> list[str]:
        """The first holds the times or the values."""

    @property
    def name(self) -> str:
        return self.columns[0] if self.since is None else f"days from {self.since} to {self.columns[0]}"

    @abstractmethod
    def read(self, frame: pd.DataFrame) -> Response: ...

    def read_arrays(self, arrays: Arrays) -> Response:
        raise TypeError(f"{type(self).__name__} cannot be read from arrays.")

    @abstractmethod
    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The kinds of row that a summary counts."""

    @property
    def causes(self) -> tuple[str, ...]:
        """The flags of events that compete. There are none unless there are two."""
        return ()

    @property
    def flags(self) -> dict[str, str]:
        """The column whose flag a user could give the wrong way round, by the argument that names it."""
        return {}

    @property
    def names_limits(self) -> bool:
        """Whether it is told detection limits apart from the values."""
        return False

    def as_sets(self, frame: pd.DataFrame, response: Response) -> "Outcome":
        """For a model that takes intervals: the outcome that reads all that these cells say."""
        return self

    def needed(self, frame: pd.DataFrame) -> list[pd.Series]:
        """The cells that a row cannot lack."""
        return [frame[name] for name in self.columns]

    @property
    def time_columns(self) -> list[str]:
        """Those that count from `since`."""
        return [name for name in (self.columns[0], self.entry) if name is not None]

    def settled(self, frame: pd.DataFrame) -> Self:
        """With whatever it learns from the table that is fitted, and must read new rows by too."""
        return self

    def with_plain_cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        """What a blank flag or a date means shows in the whole column, so it is settled before any row goes.

        To do it twice changes nothing.
        """
        changed = [
            frame[name].mask(meanings_of(frame[name], dict(self.codes)) == "missing")
            for name in (self.flags.values() if self.codes else ())
        ]
        return self.with_durations(with_columns(frame, changed))

    def with_durations(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self.since is None:
            return frame
        dates = [frame[name] for name in self.time_columns]
        return with_columns(frame, since_origin(dates, frame[self.since], self.date_format))

    def times_in(self, frame: pd.DataFrame, name: str) -> pd.Series:
        return frame[name] if self.since is None else in_days(self.with_durations(frame)[name], self.since)

    def merged(self, times: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
        return merge_near_ties(times) if self.merges else times

    def interval(
        self, frame: pd.DataFrame, time: str, entry: str | None
    ) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"] | None]:
        """Each row's stop, and its start if that has a column."""
        if entry is None:
            return self.merged(read_times(self.times_in(frame, time), signed=self.signed)), None
        stop, start = self.merged(
            np.stack([read_times(self.times_in(frame, time)), read_times(self.times_in(frame, entry))])
        )
        is_empty = start >= stop * (1 - TIE_TOLERANCE)
        refuse(frame[entry], is_empty, f"entry at or after the exit time in {time!r}")
        return stop, start


def with_columns(frame: pd.DataFrame, changed: Sequence[pd.Series]) -> pd.DataFrame:
    frame = frame.copy(deep=False) if changed else frame
    for cells in changed:
        frame[cells.name] = cells.array
    return frame


def dates_since(since: str | None, date_format: str | None) -> dict[str, Any]:
    """Those two fields."""
    require_names({}, since=since)
    if date_format is not None and (since is None or "%" not in str(date_format)):
        raise TypeError("date_format= needs since=, and a form such as '%d/%m/%Y'.")
    return {"since": since, "date_format": date_format}


def require_names(required: dict[str, object], **optional: object) -> None:
    for argument, name in (required | optional).items():
        if not (isinstance(name, str) or (name is None and argument in optional)):
            raise TypeError(f"{argument}= must be the name of a column, not {type(name).__name__}.")
