"""Laboratories store 0.5 and let a cell's format show "<0.5", or store 0 and let it show "ND"."""

import re
from functools import lru_cache
from typing import NamedTuple

from ..data.decimals import is_value
from ..data.spellings import NONDETECT
from .rows import Cell

# Quoted text; an escape; a blank as wide as a character, or a fill; a colour or a condition; anything else.
_PIECE = re.compile(r'"([^"]*)"|\\(.)|[_*].|(\[[^]]*\])|((?i:general)|.)', re.DOTALL)
_BOUND = "[<>≤≥]=?"


class _Section(NamedTuple):
    # What is shown besides the number.
    text: str
    has_number: bool
    has_condition: bool


def as_shown(value: float, number_format: str) -> Cell:
    """With all its stored digits."""
    sections = _sections(number_format)
    if not any(map(_marks, sections)):
        return value
    if any(each.has_condition for each in sections):
        # The conditions are not evaluated, so the cell must not pass for a number.
        return f"{value} in the format {number_format}"
    # They are for positive numbers, negative ones, and 0. The second shows no minus unless it has its own.
    place = 0 if value > 0 else 1 if value < 0 else 2
    section = sections[place if place < len(sections) else 0]
    if not (mark := _marks(section)):
        return value
    if not section.has_number or re.fullmatch(NONDETECT, mark):
        return _unambiguous(section.text) if is_value(section.text) else section.text
    is_unsigned = section is not sections[0] and "-" not in section.text
    return mark + _unambiguous(str(abs(value) if is_unsigned else value))


def _unambiguous(number: str) -> str:
    """A fourth decimal keeps the point from being taken for a thousands mark."""
    return re.sub(r"(\.\d{3})$", r"\g<1>0", number)


def _marks(section: _Section) -> str:
    return (
        section.text if re.fullmatch(NONDETECT, section.text) else "".join(re.findall(_BOUND, section.text))
    )


@lru_cache
def _sections(number_format: str) -> tuple[_Section, ...]:
    sections = [_Section("", False, False)]
    for quoted, escaped, bracketed, plain in _PIECE.findall(number_format):
        text, has_number, has_condition = sections[-1]
        if plain == ";":
            sections.append(_Section("", False, False))
        elif re.fullmatch("[0#?@]|(?i:general)", plain) or (plain in (".", ",") and has_number):
            sections[-1] = _Section(text, True, has_condition)
        else:
            is_condition = bracketed[1:2] in ("<", ">", "=")
            sections[-1] = _Section(
                text + quoted + escaped + plain, has_number, has_condition or is_condition
            )
    return tuple(each._replace(text=each.text.strip()) for each in sections[:3])
