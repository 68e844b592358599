"""The rows of an Excel workbook's sheet."""

import datetime
import io
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from ..data.cells import listed
from ..errors import DataError, ignoring_warnings
from .number_formats import as_shown
from .rows import OPENING, Cell, Row


def read_sheet(content: bytes, sheet: str | None) -> list[Row]:
    """The rows that are not empty."""
    # It is slow to import, and only workbooks need it.
    import openpyxl

    # It warns of styles and extensions that it would not write back.
    with ignoring_warnings():
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if b"purl.oclc.org/ooxml" in archive.read("_rels/.rels"):
                    raise DataError(
                        "It is a Strict Open XML workbook. Save it as an ordinary .xlsx, or as CSV."
                    )
            with closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book:
                if not book.worksheets:
                    raise DataError(
                        "It has no sheet that can be read. Save it as an ordinary .xlsx, or as CSV."
                    )
                return list(_rows(_choose(book.worksheets, sheet)))
        except (DataError, MemoryError):
            raise
        # Damage can stop openpyxl anywhere, with any error.
        except Exception as problem:
            raise DataError(
                f"It is no .xlsx workbook, or is damaged ({problem}). Save it again."
            ) from problem


def _choose(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        raise DataError(f"It has no sheet {name!r}, only {_titles(sheets)}.")
    openings = {each: list(islice(_rows(each), OPENING)) for each in sheets if each.sheet_state == "visible"}
    filled = [sheet for sheet, rows in openings.items() if rows]
    tables = [sheet for sheet in filled if any(row.has_value for row in openings[sheet])] or filled
    if len(tables) > 1:
        raise DataError(f"It has several sheets that may be the table: {_titles(tables)}. Pass sheet=.")
    return (tables or sheets)[0]


def _titles(sheets: list[Any]) -> str:
    return listed(repr(sheet.title) for sheet in sheets)


def _rows(sheet: Any) -> Iterator[Row]:
    # Some programs declare a size that would cut the table short.
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if not (row := Row(number, [_read_cell(cell) for cell in cells])).is_empty:
            yield row


def _read_cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return as_shown(value, cell.number_format)
