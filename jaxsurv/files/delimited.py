"""Split text into rows and cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ..data.cells import listed
from ..data.decimals import is_value
from ..errors import DataError, warn
from .rows import OPENING, Row

# The comma is last, because files with the other separators have commas in their numbers.
_SEPARATORS = "\t;|,"
_COMMENTS = re.compile(r"(?:[\r\n]*#[^\r\n]*(?:\r\n|\r|\n))+")
_QUOTE_ADVICE = 'Close the quote, or remove it. A quote inside a quoted cell is written twice: "".'


def split_rows(text: str, separator: str | None) -> tuple[list[Row], str]:
    """The rows that are not empty, and the separator."""
    # Excel's own hint. Its line stays, empty, so that the others keep their numbers.
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        text, separator = text[hint.end() :], separator or hint[1]
    # Comments are prose, with any quotes and separators. The last may be the header.
    comments = _COMMENTS.match(text)
    lines = re.findall(r"[^\r\n]*(?:\r\n|\r|\n)", comments[0]) if comments else []
    # A quoted name with a line break in it goes on below.
    if (
        lines
        and re.search(r'[,;|\t]"[^"]*$', lines[-1])
        and re.match(r'[^"]*"[,;|\t\r\n]', text[sum(map(len, lines)) :])
    ):
        lines.pop()
    table = text[sum(map(len, lines)) :]
    separator = separator or _find_separator("".join(lines[-1:]) + table if table.strip() else text)
    above = [
        row._replace(number=number)
        for number, line in enumerate(lines, 1)
        for row in _rows(line, separator, strict=False)
    ]
    text = "\n" * len(lines) + table
    try:
        return [*above, *_rows(text, separator, strict=True)], separator
    except DataError:
        # Spaces after a closing quote are the one harmless breach of the format.
        text = re.sub(f'" +(?={re.escape(separator)}|[\r\n]|$)', '"', text)
        return [*above, *_rows(text, separator, strict=True)], separator


def check_lengths(header: Row, body: list[Row], separator: str) -> None:
    """A cell too many or too few may have moved the others under the wrong names."""
    width = len(header.cells)
    uneven = len({len(row.cells) for row in body}) > 1
    for row in (row for row in body if len(row.cells) > width):
        # An unquoted "1,234" pushes out the last cell, even if that is empty.
        if any(row.texts[width:]) or (separator == "," and uneven):
            raise DataError(
                f"Row {row.number} has {len(row.cells)} cells, but the header in row {header.number} has "
                f"{width}: {separator.join(row.texts)!r}. Put quotes around a cell that holds {separator!r}, "
                "or name every column. If the header or the separator is another, pass header_row= or "
                "separator=."
            )
    named = max(place for place, name in enumerate(header.texts, 1) if name)
    if short := [row.number for row in body if len(row.cells) < named]:
        warn(
            f"These rows of the file have fewer cells than the header: {listed(short)}. "
            "The cells at their ends are taken as missing; check that none was lost further left."
        )


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            if strict and reader.line_num > number:
                _refuse_swallowed_rows(number, cells, separator)
            if not (row := Row(number, cells)).is_empty:
                yield row
            number = reader.line_num + 1
    except csv.Error as problem:
        raise DataError(f"Row {number} has a stray quote ({problem}). {_QUOTE_ADVICE}") from problem


def _refuse_swallowed_rows(number: int, cells: list[str], separator: str) -> None:
    """Two lone quotes, such as ditto marks, make one cell of all the rows between them."""
    for cell in cells:
        rest = "".join(cell.splitlines()[1:])
        pieces = [piece.strip() for piece in rest.split(separator)]
        if cell.count(separator) >= max(len(cells) - 1, 1) and any(map(is_value, pieces)):
            raise DataError(f"Row {number} has a quote that takes in the rows below it. {_QUOTE_ADVICE}")


def _find_separator(text: str) -> str:
    openings = {separator: _opening(text, separator) for separator in _SEPARATORS}
    if _is_one_column(openings[";"]):
        return "," if all(len(row.cells) == 1 for row in openings[","]) else ";"
    # Text in a remark may split evenly too, but seldom into numbers, or under as many names.
    for counted in (_named_rows, lambda rows: [row for row in rows if row.has_value], list):
        scores = {separator: _even_rows(counted(rows)) for separator, rows in openings.items()}
        for separator, score in scores.items():
            if score > max(scores.values()) / 2:
                return separator
    return ","


def _opening(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    # Under the wrong separator a quote may never close.
    with suppress(DataError):
        rows.extend(islice(_rows(text[: 2**20], separator, strict=False), OPENING))
    return rows


def _is_one_column(rows: list[Row]) -> bool:
    """A name above values, whose commas are then no separators."""
    lines = [str(row.cells[0]).strip() for row in rows]
    if any(len(row.cells) > 1 for row in rows) or not any(map(is_value, lines)):
        return False
    return not any(re.search("[,|\t]", line) for line in lines if not is_value(line))


def _named_rows(rows: list[Row]) -> list[Row]:
    """The rows with a value that are as long as some row without."""
    widths = {len(row.cells) for row in rows if not row.has_value}
    return [row for row in rows if row.has_value and len(row.cells) in widths]


def _even_rows(rows: list[Row]) -> int:
    lengths = Counter(len(row.cells) for row in rows)
    return max((count for length, count in lengths.items() if length > 1), default=0)
