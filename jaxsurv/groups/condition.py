"""A condition on a table's rows, such as ``year >= 2020 and site in (A, B)``. It is parsed, and never run."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ..data.cells import as_text, holds_labels, is_missing, listed, parse_numbers, require_columns
from ..data.dates import read_dates
from ..data.frames import as_frame
from ..data.spellings import FLAGS, tidy
from ..errors import DataError, warn

# True, false, or unknown where a cell is missing.
Test = Callable[[pd.DataFrame], Any]

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_WORDS = ("and", "or", "not", "in", "is")
_SPELLINGS = {"=": "==", "<>": "!=", "&": "and", "&&": "and", "|": "or", "||": "or", "[": "(", "]": ")"}
_TOKEN = re.compile(
    r"""\s*(?:(["'`])(.*?)\1|([<>=!]=|<>|&&?|\|\|?|[<>=(),\[\]])|([^\s"'`<>=!&|(),\[\]]+)|(\S))"""
)
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([ T][0-9:]+)?")
_DEEPEST = 50


class _Token(NamedTuple):
    text: str
    # "sign" for an operator, a bracket or a word of the language; else "quoted" or "word".
    kind: str


def parse_condition(text: str) -> Callable[[pd.DataFrame], np.ndarray]:
    """It gives the rows of which the condition is known to hold."""
    if not isinstance(text, str):
        raise TypeError(f"where= must be text, such as 'year >= 2020'; found {type(text).__name__}.")
    parser = _Parser(text, [])
    for _, quoted, sign, word, stray in (each.groups() for each in _TOKEN.finditer(text)):
        if stray:
            parser.refuse(f"it has a stray {stray}")
        if sign or (word and word.lower() in _WORDS):
            parser.rest.append(_Token(_SPELLINGS.get(sign, sign or word.lower()), "sign"))
        else:
            parser.rest.append(_Token(word, "word") if word else _Token(quoted, "quoted"))
    test = parser.either(0)
    if parser.rest:
        parser.refuse(f"{parser.rest[0].text!r} cannot follow what is before it")
    return lambda frame: test(frame).to_numpy(bool, na_value=False)


@dataclass
class _Parser:
    text: str
    rest: list[_Token]

    def either(self, depth: int) -> Test:
        return self._joined(
            "or", operator.or_, lambda: self._joined("and", operator.and_, lambda: self._one(depth))
        )

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(
            f'Cannot read the condition {self.text!r}: {fault}. Write it as in "year >= 2020 and site in (A, '
            'B)", with quotes around any name or value that holds a sign or a bracket.'
        )

    def _joined(self, word: str, join: Callable[[Any, Any], Any], read: Callable[[], Test]) -> Test:
        tests = [read()]
        while self._takes(word):
            tests.append(read())
        return lambda frame: reduce(join, (each(frame) for each in tests))

    def _one(self, depth: int) -> Test:
        if depth > _DEEPEST:
            self.refuse("it is nested too deeply")
        if self._takes("not"):
            return _negated(self._one(depth + 1), True)
        if self._takes("("):
            test = self.either(depth + 1)
            self._needs(")")
            return test
        name = self._phrase("the name of a column")
        if self._takes("is"):
            is_not = self._takes("not")
            if self._phrase("'missing'").lower() != "missing":
                self.refuse("only 'missing' or 'not missing' can follow 'is'")
            return _negated(lambda frame: pd.array(is_missing(_column(frame, name)), "boolean"), is_not)
        for sign, compare in _ORDERS.items():
            if self._takes(sign):
                return _ordering(name, compare, self._phrase("a value"))
        if (is_not := self._takes("!=")) or self._takes("=="):
            return _negated(_among(name, [self._phrase("a value")]), is_not)
        is_not = self._takes("not")
        self._needs("in", f"a comparison after {name!r}")
        self._needs("(")
        values = [self._phrase("a value")]
        while self._takes(","):
            values.append(self._phrase("a value"))
        self._needs(")")
        return _negated(_among(name, values), is_not)

    def _phrase(self, wanted: str) -> str:
        """Quoted text, or a run of words."""
        if self.rest and self.rest[0].kind == "quoted":
            return self.rest.pop(0).text
        words = []
        while self.rest and self.rest[0].kind == "word":
            words.append(self.rest.pop(0).text)
        return " ".join(words) or self.refuse(f"it lacks {wanted}")

    def _takes(self, sign: str) -> bool:
        return self.rest[:1] == [_Token(sign, "sign")] and bool(self.rest.pop(0))

    def _needs(self, sign: str, wanted: str = "") -> None:
        if not self._takes(sign):
            self.refuse(f"it lacks {wanted or repr(sign)}")


def _negated(test: Test, wanted: bool) -> Test:
    return (lambda frame: ~test(frame)) if wanted else test


def _ordering(name: str, compare: Callable[[Any, Any], Any], value: str) -> Test:
    def test(frame: pd.DataFrame) -> Any:
        cells = _column(frame, name)
        own, bound = _comparable(cells, value, True)
        return _unless_missing(cells, compare(own, bound))

    return test


def _among(name: str, values: list[str]) -> Test:
    def test(frame: pd.DataFrame) -> Any:
        cells = _column(frame, name)
        found = {value: np.asarray(operator.eq(*_comparable(cells, value, False))) for value in values}
        if absent := [value for value, rows in found.items() if not rows.any()]:
            present = listed(map(repr, cells.dropna().astype(str).unique()))
            warn(f"No row of column {name!r} is {' or '.join(map(repr, absent))}. It has {present}.")
        return _unless_missing(cells, np.any([*found.values()], axis=0))

    return test


def _unless_missing(cells: pd.Series, holds: Any) -> Any:
    return pd.arrays.BooleanArray(np.asarray(holds, bool), is_missing(cells))


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    require_columns(frame := as_frame(frame, [name]), [name])
    return frame[name]


def _comparable(cells: pd.Series, value: str, is_ordered: bool) -> tuple[Any, Any]:
    """The cells and the value, as things of one kind."""
    is_text, text = holds_labels(cells), tidy(value)
    if cells.dtype.kind == "M" or (is_text and _DATE.fullmatch(text)):
        if not _DATE.fullmatch(text):
            raise DataError(f"Column {cells.name!r} holds dates, so write {value!r} as in 2024-01-31.")
        (dates,) = read_dates([cells])
        # A day takes in all of its hours.
        return dates if ":" in text else dates.dt.floor("D"), pd.Timestamp(text, tz="UTC")
    if is_text and not is_ordered:
        return as_text(cells), text
    number = FLAGS.get(text.lower()) if cells.dtype.kind == "b" else None
    if np.isnan(number := parse_numbers(pd.Series([text]))[0] if number is None else number):
        fault = "but holds numbers" if _DATE.fullmatch(text) else "which is no number and no date"
        raise DataError(f"Column {cells.name!r} is compared with {value!r}, {fault}.")
    if cells.dtype.kind in "iu" and text.isdigit():
        return cells.fillna(0), int(text)
    numbers = parse_numbers(as_text(cells)) if is_text else cells.to_numpy(float, na_value=np.nan)
    if (unread := np.isnan(numbers) & ~is_missing(cells)).any():
        raise DataError(
            f"Column {cells.name!r} has text, such as {cells[unread].iloc[0]!r}, so it has no order."
        )
    return numbers, number
