"""Give each column of cells its type: numbers, flags, dates or text."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ..data.cells import refuse
from ..data.decimals import QUALIFIED, Convention, Marks, WrittenNumbers
from ..data.spellings import FLAGS, MISSING_MARKS, NONDETECT, matches, tidy_cells
from .rows import Cell

# Not "-" or "n.a.", which some laboratories write for a non-detect; nor "None" or "Na", which are levels.
_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>")
_LAB_CODE = r"[0-9] ?(?:U|J|UJ)$|^ND ?[(<]|^E ?[0-9]*[.,][0-9]"
_DATE = "[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[ T][0-9:.]+)?"


@dataclass(frozen=True)
class Column:
    # Tidy, and indexed by the rows' numbers in the file.
    text: pd.Series
    # The cells that the file stores as numbers.
    stored: Bool[np.ndarray, " rows"]

    @classmethod
    def of(cls, name: str, cells: Sequence[Cell], rows: pd.Index) -> "Column":
        stored = np.array([not isinstance(cell, str) for cell in cells], bool)
        text = pd.Series([*map(str, cells)] if stored.any() else cells, rows, dtype=str, name=name)
        return cls(tidy_cells(text), stored)

    @cached_property
    def missing(self) -> Bool[np.ndarray, " rows"]:
        return self.text.isin(_MISSING).to_numpy() | matches(self.text, MISSING_MARKS)

    @cached_property
    def qualified(self) -> pd.DataFrame | None:
        """If it has a laboratory's codes: what stands ``before`` and ``after`` each ``number``."""
        if not self.text.str.contains(_LAB_CODE).any():
            return None
        pieces = self.text.str.extract(f"^{QUALIFIED}$")
        return pieces.fillna({"before": "", "number": self.text, "after": ""})

    @cached_property
    def written(self) -> WrittenNumbers:
        text = self.text if self.qualified is None else self.qualified["number"]
        return WrittenNumbers(text.mask(self.stored, ""))

    @cached_property
    def is_word(self) -> Bool[np.ndarray, " rows"]:
        return ~(self.stored | self.written.is_value | self.missing | matches(self.text, NONDETECT))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it has no fewer distinct numbers than words."""
        if not (values := self.stored | self.written.is_value).any():
            return False
        return not self.is_word.any() or self.text[values].nunique() >= self.text[self.is_word].nunique()

    def as_text(self) -> pd.Series:
        return self.text.mask(self.text == "")

    def typed(self, convention: Convention) -> pd.Series:
        if self.missing.all():
            return pd.Series(np.nan, self.text.index, name=self.text.name)
        text = self._with_plain_numbers(convention) if self.is_numeric else self.text
        given = text[~self.missing]
        if self.qualified is None and not self.is_word.any() and matches(given, "[^<>≤≥, ']*").all():
            typed = _as_numbers(given) if not matches(given, NONDETECT).any() else given
        else:
            typed = _as_dates(given) if matches(given, _DATE).all() else _as_flags(given)
        if self.missing.any() and typed.dtype == bool:
            typed = typed.astype("boolean")
        return typed.reindex(text.index)

    def _with_plain_numbers(self, convention: Convention) -> pd.Series:
        text, doubtful = self.written.rewrite(convention)
        settle = "Pass decimal='.' or decimal=',' to say which mark is the decimal one"
        if convention.declared:
            settle = f"Other cells of the column contradict decimal={convention.declared!r}: mend them"
        advice = f"{settle}, or pass text=[{self.text.name!r}] if these are labels."
        refuse(self.text, doubtful, "a number that could be read two ways", advice)
        if self.qualified is not None:
            text = self.qualified["before"] + text + self.qualified["after"]
        return self.text.where(self.stored, text)


def marks_in(columns: Sequence[Column]) -> Marks:
    """Only columns of numbers count, so that a remark cannot change how they are read."""
    telling = (each for each in columns if each.is_numeric and each.is_word.sum() < (~each.missing).sum() / 4)
    return reduce(or_, (column.written.marks for column in telling), Marks())


def _as_numbers(text: pd.Series) -> pd.Series:
    if matches(text, "[-+]?[0-9]+").all():
        # These are codes. As numbers, long ones would round into each other, and "01" would be "1".
        if text.str.len().max() > 15 or matches(text, "0[0-9]+").any():
            return text
        return pd.Series(text.to_numpy(object).astype(np.int64), text.index, name=text.name)
    # pandas' own parser can be off in the last digit.
    return pd.Series(text.to_numpy(object).astype(float), text.index, name=text.name)


def _as_dates(text: pd.Series) -> pd.Series:
    dates = pd.to_datetime(text, format="ISO8601", errors="coerce")
    return text if dates.isna().any() else dates


def _as_flags(text: pd.Series) -> pd.Series:
    """True and false are booleans. Yes and no stay levels, each with one spelling."""
    if not matches(text, "(?i:true|false|yes|no|y|n)").all():
        return text
    flags = text.str.lower().map(FLAGS) == 1
    if matches(text, "(?i:true|false)").all():
        return flags
    return flags.map({True: "yes", False: "no"}) if text.nunique() > flags.nunique() else text
