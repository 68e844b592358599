"""What `fit` and `predict` share: the options that read a file, the cache, and JSON."""

import contextlib
import json
import math
from typing import Annotated, Any

import typer

import jaxsurv as js


def option(panel: str, text: str, *names: str, **settings: Any) -> Any:
    settings.setdefault("show_default", False)
    return typer.Option(*names, help=text, rich_help_panel=panel, **settings)


UNTIL_EXIT = contextlib.ExitStack()
# Where a context keeps the command as it was given.
COMMAND = "jaxsurv.command"
_READING = "Reading the file"
Decimal = Annotated[str | None, option(_READING, "The decimal mark: . or ,")]
Separator = Annotated[str | None, option(_READING, "The character between cells, or 'tab'.")]
Encoding = Annotated[str | None, option(_READING, "Unless it is UTF-8, UTF-16 or Windows-1252.")]
Sheet = Annotated[str | None, option(_READING, "The name of a workbook's sheet.")]
HeaderRow = Annotated[int | None, option(_READING, "The row of the columns' names, from 1.", min=1)]
FooterRows = Annotated[int | None, option(_READING, "Rows to leave out at the end.", min=0)]
Text = Annotated[
    list[str] | None, option(_READING, "A column to keep as text. Repeat for more.", metavar="COLUMN")
]
Labels = Annotated[
    bool, option(_READING, "Put a Stata, SAS or SPSS file's labels in place of its codes.", show_default=True)
]
Json = Annotated[bool, option("Output", "Print JSON.", "--json")]
Cache = Annotated[
    bool, option("Output", "Keep compiled programs on disk, for the next run.", show_default=True)
]


def read_file(given: dict[str, Any], *more_text: str) -> Any:
    """``given`` holds a command's arguments. Messages then name rows as the file numbers them."""
    options = {
        name: given[name] for name in ("decimal", "encoding", "sheet", "header_row", "footer_rows", "labels")
    }
    separator = "\t" if given["separator"] in ("tab", "\\t") else given["separator"]
    text = [*(given["text"] or ()), *more_text]
    return js.read_table(given["file"], separator=separator, text=text, numbered=True, **options)


def use_cache(wanted: bool) -> None:
    """For the rest of the command."""
    if not wanted:
        from ..engine.programs import disk

        UNTIL_EXIT.enter_context(disk.suspended())


def print_json(value: Any) -> None:
    typer.echo(json.dumps(_plain(value), indent=2, allow_nan=False, default=str))


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, dict):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
