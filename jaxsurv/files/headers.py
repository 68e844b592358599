"""Find the row of names among the titles above a table."""

import re
import statistics
from collections.abc import Iterator
from itertools import pairwise, takewhile

from ..data.decimals import is_value
from ..data.spellings import NONDETECT
from ..errors import DataError
from .rows import OPENING, Row

_FORMAT = re.compile("[0-9]+[sdn]", re.IGNORECASE)
# A unit, or a mark for no value.
_NO_NAME = re.compile(
    r"[(\[].*|\S*[/%°]\S*|-+|\.|na|nan|null|[kcm]?m|[kmµun]?g|m?l|pp[mb]|(?:hour|day|week|month|year)s",
    re.IGNORECASE,
)


def split_header(rows: list[Row], header_row: int | None) -> tuple[Row, list[Row]]:
    """The header, and the rows below it."""
    if not rows:
        raise DataError("It is empty.")
    if header_row is None:
        rows = _without_comments(rows)
    rows = _without_formats(rows, header_row)
    number = _find_header(rows[:OPENING]).number if header_row is None else header_row
    for place, row in enumerate(rows):
        if row.number == number and row.filled:
            if header_row is None:
                _refuse_table_above(row, rows[:place])
            return row, rows[place + 1 :]
    raise DataError(f"Row {number} is empty, so it cannot be the header. header_row= counts from 1.")


def _without_comments(rows: list[Row]) -> list[Row]:
    """Rows that start with "#", above the names. If no names follow, the last of them is the header."""
    start = next((place for place, row in enumerate(rows[:OPENING]) if row.is_comment), len(rows))
    if (stop := start + sum(1 for _ in takewhile(lambda row: row.is_comment, rows[start:]))) == len(rows):
        return rows
    opening = rows[stop - 1 : stop + OPENING]
    last, first = opening[:2]
    is_header = len(last.filled) >= len(first.filled) and not last.has_value
    has_names = _could_be_names(first, opening) and not (is_header and _belongs_below_names(first, opening))
    # Below titles they are comments. Below a header they are data.
    if any(len(row.filled) >= len(first.filled) for row in rows[:start]) or (
        not has_names and (start or last.has_value)
    ):
        return rows
    return rows[stop - (not has_names) :]


def _without_formats(rows: list[Row], header_row: int | None) -> list[Row]:
    """An RDB file gives each column's width and type below its name, as in "5s" and "10d"."""
    below = next((place for place, row in enumerate(rows[1:], 1) if row.number > (header_row or 0)), 0)
    alike = [len(row.cells) > 1 and all(map(_FORMAT.fullmatch, row.texts)) for row in rows[below : below + 2]]
    return rows[:below] + rows[below + 1 :] if below and alike == [True, False] else rows


def _refuse_table_above(header: Row, above: list[Row]) -> None:
    """Its rows would be lost as titles."""
    for row, following in pairwise(above):
        if following.has_value and len(set(row.filled) & set(header.filled)) > len(header.filled) / 2:
            raise DataError(
                f"Rows {row.number} and {header.number} both look like the header. "
                "Keep one table in the file, or pass header_row=."
            )


def _find_header(opening: list[Row]) -> Row:
    """The first row of names that spans the table, unless a better one follows before the data."""
    data = [row for row in opening if row.has_value]
    usual = statistics.median_low([len(row.filled) for row in data] or [1])
    names = [row for row in opening if _could_be_names(row, opening)]
    widest = max((len(row.filled) for row in names), default=0)
    if widest <= usual / 2:
        return _header_with_numbers(opening, usual)
    header = next(row for row in names if len(row.filled) >= min(usual, widest))
    width = max((len(row.cells) for row in data), default=widest)
    for row in takewhile(names.__contains__, opening[opening.index(header) + 1 :]):
        gain = min(len(row.filled), width) - min(len(header.filled), width)
        # A title with a comma in it can be as wide as a narrow table.
        if gain > 0 or (gain == 0 and data and not _belongs_below_names(row, opening)):
            header = row
    return header


def _could_be_names(row: Row, opening: list[Row]) -> bool:
    filled = row.filled
    if not filled or row.has_value or filled[0].endswith(":"):
        return False
    repeated = 0
    for text, below in _columns_from(row, opening):
        # Above flags, "ND" is a name.
        if re.fullmatch(NONDETECT, text) and any(map(is_value, below - {"0", "1"})):
            return False
        repeated += text in below
    # A level comes again in its column, and a name does not.
    return repeated < len(filled) / 2


def _belongs_below_names(row: Row, opening: list[Row]) -> bool:
    """Whether it holds units, or is a row of data that happens to have no number."""
    if row.number - 1 not in {other.number for other in opening}:
        return False
    return any(
        _NO_NAME.fullmatch(text) or _shape(text) in map(_shape, below)
        for text, below in _columns_from(row, opening)
    )


def _columns_from(row: Row, opening: list[Row]) -> Iterator[tuple[str, set[str]]]:
    """Each filled cell of the row, with those under it. A header that comes again is passed over."""
    others = [other.cells for other in opening if other.number > row.number and other.cells != row.cells]
    for place, text in enumerate(row.texts):
        if text:
            yield text, {str(cells[place]).strip() for cells in others if place < len(cells)}


def _shape(text: str) -> str:
    return re.sub("[0-9]+", "0", text)


def _header_with_numbers(opening: list[Row], usual: int) -> Row:
    """Some names may be numbers, such as years, but not all."""
    row = next((row for row in opening if len(row.filled) > usual / 2), opening[0])
    if all(map(is_value, row.filled)):
        raise DataError(
            f"Row {row.number} holds numbers where the names of the columns should be. "
            "Add a header, or pass header_row= if it has one."
        )
    return row
