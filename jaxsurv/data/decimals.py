"""Rewrite numbers with a decimal point and no thousands mark, where their meaning is beyond doubt."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool

from .spellings import matches

_BOUND = "(?:[<>≤≥]=? *)"
_OTHER = {".": ",", ",": "."}


def _number(decimal: str) -> str:
    groups = "|".join(f"(?:[{mark}][0-9]{{3}})+" for mark in (_OTHER[decimal], " '"))
    fraction = f"[{decimal}][0-9]+"
    ungrouped = f"(?:[0-9]+(?:{fraction})?|{fraction})(?:[eE][-+]?[0-9]+)?"
    return f"[-+]?(?:{ungrouped}|[1-9][0-9]{{0,2}}(?:{groups})(?:{fraction})?|[0-9]+[.]|(?i:inf(?:inity)?))"


NUMBER = f"(?:{_number('.')}|{_number(',')})"
# A number, or a bound such as "<0.5".
VALUE = f"{_BOUND}?{NUMBER}"
# One with a laboratory's codes, as in "1.3 J", "E0.02", "ND (1)" or "ND<200".
_CODE = "[A-Za-z*]{1,3}"
QUALIFIED = (
    rf"(?P<before>(?:{_CODE} ?\(?)?)(?P<number>{VALUE})(?P<after>\)?(?: ?\(?{_CODE}(?:[ ,]+{_CODE})?\)?)?)"
)


def is_value(cell: str) -> bool:
    return re.fullmatch(VALUE, cell) is not None


@dataclass(frozen=True)
class Marks:
    """The marks in the cells that can be read one way only."""

    decimal: frozenset[str] = frozenset()
    thousands: frozenset[str] = frozenset()

    def __or__(self, other: "Marks") -> "Marks":
        return Marks(self.decimal | other.decimal, self.thousands | other.thousands)


@dataclass(frozen=True)
class Convention:
    """What is known of a column's numbers from outside it."""

    declared: str | None = None
    in_table: Marks = field(default_factory=Marks)
    # True where decimal commas are rare: in a data frame, and in a file that commas separate.
    expects_points: bool = True


@dataclass(frozen=True)
class WrittenNumbers:
    """A column of tidy text, of which any cells may be numbers or bounds."""

    text: pd.Series

    @cached_property
    def _readable(self) -> dict[str, Bool[np.ndarray, " rows"]]:
        """The cells that make sense with each decimal mark."""
        return {mark: matches(self.text, f"{_BOUND}?{_number(mark)}") for mark in _OTHER}

    @property
    def is_value(self) -> Bool[np.ndarray, " rows"]:
        return self._readable["."] | self._readable[","]

    @cached_property
    def marks(self) -> Marks:
        decimal = [mark for mark in _OTHER if self._only_with(mark).any()]
        thousands = [_OTHER[m] for m in decimal if (self._only_with(m) & self._has(_OTHER[m])).any()]
        return Marks(frozenset(decimal), frozenset(thousands))

    def rewrite(self, convention: Convention) -> tuple[pd.Series, Bool[np.ndarray, " rows"]]:
        """The text, and the cells such as ``1,234`` that nothing settles, which stay as they are."""
        either = self._readable["."] & self._readable[","]
        decimal_is = {mark: self._only_with(mark) for mark in _OTHER}
        doubtful, unmarked = np.zeros(len(self.text), bool), either
        for mark in _OTHER:
            cells = either & self._has(mark)
            unmarked = unmarked & ~cells
            if (decimal := self._decimal_mark_beside(mark, convention)) is None:
                doubtful |= cells
            else:
                decimal_is[decimal] |= cells
        if self._commas_are_out_of_place(convention):
            # Among decimal points "1,2" may be a list, which a bound cannot be.
            decimal_is[","] &= matches(self.text, f"{_BOUND}.*")
        text = self.text.copy()
        for decimal, cells in ((".", decimal_is["."] | unmarked), (",", decimal_is[","])):
            cells = cells & self.text.str.contains("[ ',]" if decimal == "." else "[ ',.]").to_numpy(bool)
            bare = self.text[cells].str.replace(f"[ '{_OTHER[decimal]}]", "", regex=True)
            text[cells] = bare.str.replace(",", ".").to_numpy()
        return text, doubtful

    def _decimal_mark_beside(self, mark: str, convention: Convention) -> str | None:
        """The decimal mark to assume where ``mark`` stands once, before three digits."""
        own = self.marks.decimal
        if convention.declared is not None:
            return None if own == {_OTHER[convention.declared]} else convention.declared
        shown = own or convention.in_table.decimal
        if mark == "," and convention.expects_points and not own and shown == {","}:
            # The "1,2" of another column may be a list.
            return None
        if shown == {mark} or (mark == "." and convention.expects_points and shown != {","}):
            return mark
        # A lone "1,234" among decimal points may be a slip, so a cell must prove that thousands are marked.
        if shown == {_OTHER[mark]} and mark in (self.marks | convention.in_table).thousands:
            return _OTHER[mark]
        return None

    def _commas_are_out_of_place(self, convention: Convention) -> bool:
        if convention.declared is not None:
            return convention.declared == "."
        return "." in self.marks.decimal or (convention.expects_points and "." in convention.in_table.decimal)

    def _only_with(self, decimal: str) -> Bool[np.ndarray, " rows"]:
        return self._readable[decimal] & ~self._readable[_OTHER[decimal]]

    def _has(self, mark: str) -> Bool[np.ndarray, " rows"]:
        return self.text.str.contains(mark, regex=False).to_numpy(bool)
