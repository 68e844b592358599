"""Read measurements of which some are beyond a limit, however the table says so."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..errors import warn
from .cells import as_text, holds_labels, is_missing, name_rows, read_flags, read_times, refuse
from .decimals import Convention, WrittenNumbers
from .qualifiers import refuse_unknown_flags, refuse_unknown_qualifiers
from .spellings import NONDETECT, UNQUANTIFIED, matches

Values = Float[np.ndarray, " rows"]
Rows = Bool[np.ndarray, " rows"]

_AT_LEAST, _OVER_RANGE = "(?:>=|≥).*", r"(?i:> *[a-z]+|alq|tntc)"
_UNDETERMINED = r"(?i:undet(?:ermined|\.)?|no (?:c[tq]|amp(?:lification)?))"


class Limits(NamedTuple):
    detection: pd.Series | float | None
    quantification: pd.Series | float | None
    # Whether a flagged cell's own number is only a stand-in.
    substituted: bool


class Measurements(NamedTuple):
    # Or a censored row's limit.
    value: Values
    below: Rows
    # Those of them whose limit is one of quantification, and each row's detection limit, or NaN.
    unquantified: Rows
    detection_limit: Values
    above: Rows
    # Those of them that may equal their limit.
    at_least: Rows


def read_censored_flags(flags: pd.Series, flags_detects: bool) -> Rows:
    refuse_unknown_flags(flags)
    worded = _says(flags, f"{UNQUANTIFIED}|>")
    plain = flags.astype(object).mask(worded, str(not flags_detects)) if worded.any() else flags
    return read_flags(plain) != flags_detects


def read_measurements(
    cells: pd.Series, flags: pd.Series | None, limits: Limits, *, flags_detects: bool, signed: bool
) -> Measurements:
    (value, censored), above = _read_cells(cells, signed), _says(cells, "[>≥].*")
    limit = np.full(len(cells), np.nan)
    flagged_only, unquantified = np.zeros(len(cells), bool), _says(cells, UNQUANTIFIED)
    if flags is not None:
        is_marked = _says(flags, ">")
        refuse(
            cells, is_marked & (censored | np.isnan(value)), f"no limit for the '>' in column {flags.name!r}"
        )
        refuse(cells, above & _says(flags, UNQUANTIFIED), f"a '>' that column {flags.name!r} denies")
        above = above | is_marked
        flagged = read_censored_flags(flags, flags_detects) & ~above
        denied = censored & ~flagged
        advice = "" if flags_detects else "If it is true for the detected values, pass it as detected=."
        refuse(cells, denied & ~np.isnan(value), f"a '<' that column {flags.name!r} does not flag", advice)
        refuse(cells, denied, f"a non-detect that column {flags.name!r} does not flag", advice)
        flagged_only, censored = flagged & ~censored, flagged
        unquantified = unquantified | _says(flags, UNQUANTIFIED)
        advice = f"Column {flags.name!r} does not flag it as censored."
        refuse(cells, np.isnan(value) & ~censored, "no value", advice)
        if limits.substituted:
            value[flagged_only] = np.nan
    own = unquantified & (limits.quantification is not None)
    if limits.quantification is not None:
        upper, source = _limit_of(limits.quantification, "quantification_limit", own)
        value = _with_limits(cells, value, own, flagged_only, upper, source)
    if limits.detection is None:
        advice = "Give left_censored a limit=, as a column or a number, or write the limit as in '<0.5'."
        refuse(cells, np.isnan(value), "a non-detect with no limit", advice)
    else:
        limit, source = _limit_of(limits.detection, "limit", censored & ~own)
        if limits.quantification is None:
            _require_two_kinds_of_limit(cells, limit, source)
        value = _with_limits(cells, value, ~own, flagged_only, limit, source)
        if (low := ~censored & ~above & (value < limit * (1 - 1e-6))).any():
            warn(
                f"Column {cells.name!r} has values below {source} in {name_rows(cells, low)}. "
                "Nothing marks them as censored, so they count as exact."
            )
    advice = "A censored row must hold its detection limit, and no value is below 0."
    refuse(cells, censored & (value == 0) & (not signed), "a limit of 0", advice)
    return Measurements(value, censored, unquantified, limit, above, _says(cells, _AT_LEAST))


def _says(cells: pd.Series, pattern: str) -> Rows:
    if not holds_labels(cells):
        return np.zeros(len(cells), bool)
    codes, distinct = pd.factorize(cells)
    return np.append(matches(as_text(pd.Series(distinct)), pattern), False)[codes]


def _read_cells(cells: pd.Series, signed: bool = False) -> tuple[Values, Rows]:
    """The numbers, NaN where a cell is empty or says only "ND", and the cells that are below a limit."""
    numbers, given = np.full(len(cells), np.nan), ~is_missing(cells)
    if not holds_labels(cells):
        numbers[given] = read_times(cells[given], signed=signed)
        return numbers, np.zeros(len(cells), bool)
    text, doubtful = WrittenNumbers(as_text(cells)).rewrite(Convention())
    advice = "Write it without a thousands mark, or read the file by read_table with decimal=."
    refuse(cells, doubtful, "a number that could be read two ways", advice)
    advice = "Write the upper limit in its cell, as in '>1000'."
    refuse(cells, matches(text, _OVER_RANGE), "a value above the range with no limit", advice)
    advice = (
        "Such a reaction needed more cycles than were run, so it is right-censored. Put the last cycle in "
        "its cell, flag the row, and use right_censored."
    )
    refuse(cells, matches(text, _UNDETERMINED), "text for a cycle that was never reached", advice)
    worded = matches(text, NONDETECT)
    refuse_unknown_qualifiers(cells, text)
    given = given & ~worded
    numbers[given] = read_times(
        cells[given], text[given].str.replace("^(?:<|>=?|≥)", "", regex=True).str.strip(), signed=signed
    )
    return numbers, worded | matches(text, "<.*")


def _limit_of(given: pd.Series | float, argument: str, needed: Rows) -> tuple[Values, str]:
    """Each row's limit, and what a message calls it."""
    if isinstance(given, pd.Series):
        return _read_limits(given, needed), f"column {given.name!r}"
    return np.full(len(needed), given), f"{argument}={given:g}"


def _with_limits(
    cells: pd.Series, value: Values, rows: Rows, flagged_only: Rows, limit: Values, source: str
) -> Values:
    # Beside a flag, a 0 only fills the cell.
    lacking = rows & (np.isnan(value) | (flagged_only & (value == 0)))
    refuse(cells, lacking & np.isnan(limit), f"a non-detect with no limit in {source}", "Fill it in.")
    refuse(cells, lacking & (limit == 0), f"a limit of 0 in {source}")
    differs = rows & flagged_only & ~lacking & ~np.isnan(limit) & ~np.isclose(value, limit, rtol=1e-6, atol=0)
    advice = "If the cell is the limit, leave out limit=. If it is a substitute, pass substituted=True."
    refuse(cells, differs, f"a censored value that differs from {source}", advice)
    return np.where(lacking, limit, value)


def _read_limits(limits: pd.Series, censored: Bool[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """A detected row needs no limit, so its cell may hold a dash or a word."""
    if holds_labels(limits):
        limits = limits.where(censored | WrittenNumbers(as_text(limits)).is_value)
    refuse(limits, _says(limits, "[>≥].*") & censored, "a limit that is itself a lower bound")
    return _read_cells(limits)[0]


def _require_two_kinds_of_limit(cells: pd.Series, limit: Float[np.ndarray, " rows"], source: str) -> None:
    """A column with both "ND" and "<LOQ" cannot take all its limits from a column of detection limits."""
    if not holds_labels(cells):
        return
    text = as_text(cells)
    unquantified = matches(text, UNQUANTIFIED)
    if np.isin(limit[unquantified], limit[matches(text, NONDETECT) & ~unquantified]).all():
        advice = (
            f"By {source} both are the same. Give the other as quantification_limit=, "
            "or if they are the same, spell the cells one way."
        )
        refuse(cells, unquantified, "a limit of quantification beside limits of detection", advice)
