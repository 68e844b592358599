"""The rows of a text file or a sheet, before it is known which is the header."""

from collections.abc import Sequence
from typing import NamedTuple

from ..data.decimals import is_value
from ..data.spellings import tidy

# How many rows tell the separator, the sheet and the header.
OPENING = 100

# A number is one that a workbook stores as such, so its decimal mark is not in question.
Cell = str | int | float


class Row(NamedTuple):
    # From 1, as an editor or a spreadsheet counts.
    number: int
    cells: Sequence[Cell]

    @property
    def texts(self) -> list[str]:
        return [tidy(str(cell)) for cell in self.cells]

    @property
    def filled(self) -> list[str]:
        return [text for text in self.texts if text]

    @property
    def is_empty(self) -> bool:
        return not any(str(cell).strip() for cell in self.cells)

    @property
    def is_comment(self) -> bool:
        return str(self.cells[0]).lstrip().startswith("#")

    @property
    def has_value(self) -> bool:
        return any(map(is_value, self.filled))
