"""The outcome of a laboratory's measurements, some of which are known only by their limits."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ..errors import DataError, require_choice
from .cells import is_missing, refuse, require_columns
from .codes import read_codes
from .concentrations import commonest_unit, factors_to
from .frames import as_frame
from .near_ties import TIE_TOLERANCE
from .nondetects import Limits, Measurements, read_censored_flags, read_measurements
from .outcome import Arrays, Outcome, Response, require_names, with_columns
from .qualifiers import MEANINGS, spell_out_flags, spell_out_values


@dataclass(frozen=True)
class LeftCensored(Outcome):
    value: str
    censored: str | None = None
    limit: str | float | None = None
    detected: str | None = None
    quantification_limit: str | float | None = None
    substituted: bool = False
    # The column of units, and the one to which all values are converted.
    unit: str | None = field(default=None, kw_only=True, repr=False)
    in_unit: str | None = field(default=None, kw_only=True, repr=False)

    side = "left"
    is_measured = True

    @property
    def flag(self) -> str | None:
        return self.detected if self.censored is None else self.censored

    @property
    def columns(self) -> list[str]:
        names = self.value, self.flag, self.limit, self.quantification_limit, self.unit
        return [name for name in names if isinstance(name, str)]

    @property
    def name(self) -> str:
        return self.value if self.in_unit is None else f"{self.value} ({self.in_unit})"

    @property
    def flags(self) -> dict[str, str]:
        return {} if self.flag is None else {"detected" if self.censored is None else "censored": self.flag}

    @property
    def names_limits(self) -> bool:
        return self.limit is not None

    def settled(self, frame: pd.DataFrame) -> Self:
        if self.unit is None or self.in_unit is not None:
            return self
        require_columns(frame := as_frame(frame, [self.unit]), [self.unit])
        return replace(self, in_unit=commonest_unit(frame[self.unit]))

    def with_plain_cells(self, frame: pd.DataFrame) -> pd.DataFrame:
        given = frame[self.value]
        values = spell_out_values(given, self.codes, has_flags=self.flag is not None)
        changed = [] if values is given else [values]
        if self.flag is not None and frame[self.flag].dtype != bool:
            changed.append(spell_out_flags(frame[self.flag], values, self.codes, self.detected is not None))
        return with_columns(frame, changed)

    def needed(self, frame: pd.DataFrame) -> list[pd.Series]:
        """A flagged row without a value is a non-detect."""
        cells = frame[self.value]
        if self.flag is None:
            return [cells]
        flags = frame[self.flag]
        if (flagged := is_missing(cells) & ~is_missing(flags)).any():
            flagged[flagged] = read_censored_flags(flags[flagged], self.detected is not None)
        return [cells.astype(object).mask(flagged, "ND") if flagged.any() else cells, flags]

    def read(self, frame: pd.DataFrame) -> Response:
        found = self._measurements(frame)
        exact = ~found.below & ~found.above
        return Response(self.merged(found.value), exact, found.below, unquantified=found.unquantified)

    def as_sets(self, frame: pd.DataFrame, response: Response) -> Outcome:
        """Where every non-detect is "BLQ", it may be a zero."""
        assert response.unquantified is not None
        undetected = (response.left & ~response.unquantified) | (response.time == 0)
        is_seen = self.reads_sets and response.unquantified.any() and undetected.any()
        if not (is_seen or response.right.any()):
            return self
        limits = response.time[undetected & response.left]
        lowest = float(limits.min()) if len(limits) else 0.0
        return MeasuredSets(**vars(self), lowest_limit=lowest if is_seen else None)

    def _measurements(self, frame: pd.DataFrame) -> Measurements:
        flags = None if self.flag is None else frame[self.flag]
        given = (
            frame[each] if isinstance(each, str) else each for each in (self.limit, self.quantification_limit)
        )
        limits = Limits(next(given), next(given), self.substituted)
        found = read_measurements(
            frame[self.value], flags, limits, flags_detects=self.detected is not None, signed=self.signed
        )
        if self.unit is None or self.in_unit is None:
            return found
        factors = factors_to(self.in_unit, frame[self.unit])
        if (factors != 1).any() and float in map(type, (self.limit, self.quantification_limit)):
            raise DataError(f"Column {self.unit!r} has several units, so a limit must be a column too.")
        return found._replace(value=found.value * factors, detection_limit=found.detection_limit * factors)

    def read_arrays(self, arrays: Arrays) -> Response:
        if self.columns != [self.value, self.flag] or self.substituted:
            raise DataError("On arrays, left_censored(...) takes a value and a flag, and nothing else.")
        value = arrays.time(self.value, self.signed)
        censored = arrays.flag(self.columns[1]) == (self.detected is None)
        arrays.refuse(censored & (value == 0) & (not self.signed), f"{self.value!r} has a limit of 0")
        return Response(value, ~censored, censored)

    def count(self, response: Response) -> dict[str, Bool[np.ndarray, " rows"]]:
        zero = (response.end == 0) & ~response.right & (not self.signed)
        others = {"between two limits": response.spans, "above a limit": response.right, "exactly zero": zero}
        kinds = {"detected": response.exact & ~zero, "below a limit": response.left & ~zero}
        return kinds | {kind: rows for kind, rows in others.items() if rows.any()}


@dataclass(frozen=True)
class MeasuredSets(LeftCensored):
    """The same columns, where some cells lie between two limits or above one."""

    # For a "<LOQ" without a detection limit of its own. None if no other row shows that such cells were seen.
    lowest_limit: float | None = None

    side = "either"
    has_intervals = True

    def read(self, frame: pd.DataFrame) -> Response:
        found = self._measurements(frame)
        seen = found.unquantified & (self.lowest_limit is not None)
        floor = np.where(found.detection_limit < found.value, found.detection_limit, self.lowest_limit or 0.0)
        floor, value = self.merged(
            np.stack([np.where(seen & (floor < found.value), floor, 0.0), found.value])
        )
        # A set holds its upper bound and not its lower, so a bound that is the other way moves down a little.
        floor, value = _just_below(floor), np.where(found.below | found.at_least, _just_below(value), value)
        exact = ~found.below & ~found.above
        return Response(np.where(seen, floor, value), exact, found.below & ~seen, until=value)


def refuse_lower_bounds(frame: pd.DataFrame, outcome: Outcome, response: Response) -> None:
    """For a fit that reads every censored row as below its limit."""
    advice = "Only a fit of one outcome by maximum likelihood and Newton's method can be given such rows."
    refuse(frame[outcome.columns[0]], response.right, "a value above a limit", advice)


def _just_below(values: np.ndarray) -> np.ndarray:
    return values - 4 * TIE_TOLERANCE * np.abs(values)


def left_censored(
    value: str,
    censored: str | None = None,
    *,
    limit: str | float | None = None,
    detected: str | None = None,
    quantification_limit: str | float | None = None,
    substituted: bool = False,
    codes: Mapping[Any, str] | None = None,
    unit: str | None = None,
) -> LeftCensored:
    """A measurement with detection limits, where a censored row's true value is strictly below ``value``.

    A cell such as ``>1E7`` is above its number. Beside ``ND``, a ``<LOQ`` lies between the two limits.

    Parameters
    ----------
    value : str
        The column of measured values, which holds the limit in a censored row.
    censored : str, optional
        The column that is true, 1, ``<`` or ``U`` in censored rows. Without it, cells such as ``<0.5`` or
        ``0.5 U`` say so.
    limit : str or float, optional
        The column of limits, or the one limit, for censored cells that hold no number: ``ND``, ``<LOD``, or
        an empty cell that is flagged. It censors no row by itself.
    detected : str, optional
        In place of ``censored``, the column that is true, or 1, in the rows that were detected.
    quantification_limit : str or float, optional
        The limit that ``<LOQ``, ``BLQ`` and ``<RL`` refer to. By default that is ``limit`` too.
    substituted : bool
        Whether flagged cells hold a stand-in, such as half the limit. They are then read as below ``limit``.
    codes : dict, optional
        From a qualifier, or a fill value such as -9999, to ``"below"``, ``"above"``, ``"detected"`` or
        ``"missing"``. It need not list ``U``, ``UJ`` and ``ND``, which are below, or ``J`` and ``E``,
        which are detected.
    unit : str, optional
        The column of units. Values and limits are converted to the commonest, or refused if they cannot be.
    """
    require_names({"value": value}, censored=censored, detected=detected, unit=unit)
    require_choice("substituted", substituted, (False, True))
    if censored is not None and detected is not None:
        raise TypeError("Give left_censored censored= or detected=, not both.")
    if substituted and (limit is None or (censored is None and detected is None)):
        raise TypeError("substituted=True needs limit=, and censored= or detected= to flag the stand-ins.")
    limit = _name_or_limit("limit", limit)
    quantification_limit = _name_or_limit("quantification_limit", quantification_limit)
    return LeftCensored(
        value,
        censored,
        limit,
        detected,
        quantification_limit,
        bool(substituted),
        codes=read_codes(codes, MEANINGS),
        unit=unit,
    )


def _name_or_limit(argument: str, limit: str | float | None) -> str | float | None:
    if limit is None or isinstance(limit, str):
        return limit
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real):
        raise TypeError(f"{argument}= must be the name of a column or a number, not {type(limit).__name__}.")
    if not 0 < limit < math.inf:
        raise ValueError(f"{argument}= must be positive and finite; found {limit}.")
    return float(limit)
