"""The outcome whose rows each have two bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from .cells import is_missing, read_bounds, read_times, refuse
from .near_ties import TIE_TOLERANCE
from .outcome import Arrays, Outcome, Response, dates_since, require_names


@dataclass(frozen=True)
class IntervalCensored(Outcome):
    lower: str
    upper: str
    entry: str | None = None

    side = "either"
    has_intervals = True

    @property
    def columns(self) -> list[str]:
        return [name for name in (self.lower, self.upper, self.entry, self.since) if name is not None]

    @property
    def time_columns(self) -> list[str]:
        return self.columns[: 2 + (self.entry is not None)]

    @property
    def name(self) -> str:
        return f"({self.lower}, {self.upper}]"

    def needed(self, frame: pd.DataFrame) -> list[pd.Series]:
        """A missing bound says that there is none."""
        return [frame[name] for name in self.columns[2:]]

    def read(self, frame: pd.DataFrame) -> Response:
        times = [_with_gaps(self.times_in(frame, name)) for name in (self.lower, self.upper)]
        times += [] if self.entry is None else [read_times(self.times_in(frame, self.entry))]
        return self._response(
            lambda name, *fault: refuse(frame[name], *fault), np, *self.merged(np.stack(times))
        )

    def read_arrays(self, arrays: Arrays) -> Response:
        times = [arrays.bound(self.lower), arrays.bound(self.upper)]
        times += [] if self.entry is None else [arrays.time(self.entry)]
        xp = np if all(isinstance(each, np.ndarray) for each in times) else jnp
        return self._response(
            lambda name, bad, fault, *_: arrays.refuse(bad, f"{name!r} has {fault}"), xp, *times
        )

    def _response(
        self, refuse: Callable[..., None], xp: Any, lower: Any, upper: Any, entry: Any = None
    ) -> Response:
        left, right = ~(lower > -np.inf), ~(upper < np.inf)
        refuse(self.lower, left & right, f"no bound, and nor has {self.upper!r},", "Leave out such rows.")
        refuse(self.lower, lower == np.inf, "an infinite lower bound", "Give the last time that was seen.")
        for name, bound in (self.lower, xp.where(left, 0.0, lower)), (self.upper, upper):
            advice = "Leave a cell empty where there is no bound."
            refuse(name, (bound == -np.inf) | ((bound < 0) & (not self.signed)), "negative values", advice)
        time, until = xp.where(left, upper, lower), xp.where(right, lower, upper)
        rounding = TIE_TOLERANCE * xp.abs(until)
        advice = f"Leave {self.upper!r} empty where the event was not seen."
        refuse(self.lower, time > until + rounding, f"a lower bound above {self.upper!r}", advice)
        exact = ~left & ~right & (until - time <= rounding)
        if entry is not None:
            is_late, advice = entry > 0, "A subject is known to be free of the event at entry."
            refuse(self.entry, is_late & (entry > lower + rounding), f"an entry after {self.lower!r}", advice)
            is_over = is_late & (entry >= upper - rounding)
            refuse(self.entry, is_over, f"an entry at or after {self.upper!r}", advice)
            time, left = xp.where(left & is_late, entry, xp.maximum(time, entry)), left & ~is_late
            # One who was never seen again says nothing, and must not cut the time axis.
            time, entry = (xp.where(right & (time == entry), 0.0, each) for each in (time, entry))
        return Response(time, exact, left, entry, until=xp.where(exact | right, time, until))

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        exact = response.exact | (response.left & (response.time == 0) & (not self.signed))
        kinds = {
            "exact": exact,
            "left-censored": response.left & ~exact,
            "in an interval": response.spans,
            "right-censored": response.right,
        }
        kinds |= {} if response.entry is None else {"with delayed entry": response.entry > 0}
        return {kind: rows for kind, rows in kinds.items() if rows.any()}


def interval_censored(
    lower: str,
    upper: str,
    entry: str | None = None,
    *,
    since: str | None = None,
    date_format: str | None = None,
) -> IntervalCensored:
    """A time or a value that lies in ``(lower, upper]``. Equal bounds are one recorded value.

    Parameters
    ----------
    lower : str
        The column of lower bounds. An empty cell is left-censored, and in a model with zeros may be a true
        zero. A bound of 0 says that the value is none, unless ``upper`` is 0 too.
    upper : str
        The column of upper bounds. An empty or infinite cell is right-censored.
    entry : str, optional
        The column of delayed entry times, none after ``lower``.
    since, date_format : str, optional
        For bounds that are dates, as in `right_censored`.
    """
    require_names({"lower": lower, "upper": upper}, entry=entry)
    return IntervalCensored(lower, upper, entry, **dates_since(since, date_format))


def _with_gaps(cells: pd.Series) -> Float[np.ndarray, " rows"]:
    bounds, given = np.full(len(cells), np.nan), ~is_missing(cells)
    bounds[given] = read_bounds(cells if given.all() else cells[given])
    return bounds
