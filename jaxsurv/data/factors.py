"""Decide whether a covariate is a factor. Numbers never become one unnoticed."""

import unicodedata

import numpy as np
import pandas as pd

from ..errors import DataError, warn
from .cells import as_text, holds_labels, listed, parse_numbers, refuse
from .decimals import NUMBER
from .formula_text import quote
from .spellings import NO_VALUE, NONDETECT, matches, tidy

# An identifier taken for a factor would need a dense matrix of rows by rows.
MAX_LEVELS = 1000
# More labels than this, such as "12.5" or "31/01/2024", are more likely measurements than groups.
_MANY_LEVELS = 12
_DIGITS = "[-+]?[0-9][0-9.,/:]*"


def is_factor(cells: pd.Series, marked: bool) -> bool:
    """``marked`` says that the formula asks for a factor by ``C``."""
    if not (marked or holds_labels(cells)):
        return False
    distinct = pd.Series(cells.unique(), dtype=object)
    declared = marked or isinstance(cells.dtype, pd.CategoricalDtype)
    # The checks below take milliseconds, which a small fit can feel.
    may_be_numbers = not declared and not all(map(_is_word, distinct))
    if may_be_numbers and _holds_numbers(cells, distinct):
        return False
    if len(distinct) > MAX_LEVELS:
        raise DataError(
            f"Column {cells.name!r} would be a factor with {len(distinct):,} levels; "
            f"the limit is {MAX_LEVELS:,}. Convert it to numbers, group its levels, or use strata=."
        )
    if may_be_numbers and _look_like_numbers(as_text(distinct)):
        warn(
            f"Column {cells.name!r} is taken as a factor, but has levels that look like numbers or dates: "
            f"{listed(map(repr, distinct))}. Convert it to numbers, or {_mark_it(cells)} if it is a factor."
        )
    warn_of_odd_levels(cells)
    return True


def warn_of_odd_levels(cells: pd.Series) -> None:
    """Categories are exempt, so that there is a way to say that "Aa" and "AA" differ."""
    if not holds_labels(cells) or isinstance(cells.dtype, pd.CategoricalDtype):
        return
    levels = pd.Series(cells.unique(), dtype=object)
    keys = levels.map(lambda level: unicodedata.normalize("NFKC", tidy(str(level))).casefold().rstrip("."))
    if len(marks := levels[matches(as_text(levels), NO_VALUE)]):
        warn(
            f"Column {cells.name!r} has levels that look like marks for a missing value, and count as "
            f"levels: {listed(map(repr, marks))}. Make those cells empty, or make the column categorical if "
            "they are levels."
        )
    if len(twins := levels[keys.duplicated(keep=False)]):
        warn(
            f"Column {cells.name!r} has levels that are spelled almost alike, and count as different: "
            f"{listed(map(repr, twins))}. Spell them one way, or make the column categorical if they differ."
        )


def _is_word(level: object) -> bool:
    return isinstance(level, str) and not any(map(str.isnumeric, level)) and "inf" not in level.casefold()


def _holds_numbers(cells: pd.Series, distinct: pd.Series) -> bool:
    if pd.api.types.infer_dtype(distinct) in ("integer", "floating", "mixed-integer-float", "decimal"):
        return True
    text = as_text(distinct)
    readable = ~np.isnan(parse_numbers(text))
    if not readable.all():
        _refuse_text_among_numbers(cells, distinct, readable)
        return False
    # Codes and a few doses are often made text on purpose.
    if len(text) <= _MANY_LEVELS or matches(text, "[0-9]+").all():
        return False
    warn(
        f"Column {cells.name!r} holds numbers as text, and is read as numbers. "
        f"If it is a factor, {_mark_it(cells)}."
    )
    return True


def _refuse_text_among_numbers(cells: pd.Series, distinct: pd.Series, readable: np.ndarray) -> None:
    text = as_text(distinct)
    numeric = readable | matches(text, NUMBER)
    # "<50" may name a group as well as a limit, so it counts for neither side.
    labels = ~numeric & ~matches(text, f"< *{NUMBER}|{NONDETECT}")
    # A column of 0 and 1 is soon outnumbered by its kinds of slip. Stages such as "3a" are no slips.
    has_slips = numeric.sum() > 1 and not matches(text[labels], "[0-9].*").any()
    if numeric.sum() > labels.sum() or (has_slips and cells.isin(distinct[numeric]).mean() > 0.75):
        advice = f"Mend those cells, or {_mark_it(cells)} if it is a factor."
        if (numeric & ~readable).any():
            advice += " For decimal commas or thousands marks, read the file by read_table with decimal=."
        refuse(cells, cells.isin(distinct[~readable]).to_numpy(), "text among numbers", advice)


def _look_like_numbers(levels: pd.Series) -> bool:
    if matches(levels, NUMBER).sum() > 1:
        return True
    quantities = levels[matches(levels, f"[-+$€£( ]*{_DIGITS}[^0-9]{{0,8}}")]
    if len(quantities) <= max(len(levels) / 2, 2):
        return False
    # One unit, as in "15%", and not "1st" and "2nd".
    return len(quantities) > _MANY_LEVELS or quantities.str.replace(_DIGITS, "", regex=True).nunique() == 1


def _mark_it(cells: pd.Series) -> str:
    name = str(cells.name)
    return f"write C({name if name.isidentifier() else quote(name)})"
