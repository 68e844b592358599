"""Stata, SAS and SPSS files, by pyreadstat, with their labels and missing codes."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.cells import listed
from ..data.spellings import tidy
from ..errors import DataError, warn

# How each kind of file begins, and pyreadstat's name for it.
_KINDS = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": ("Stata file", "dta"),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS file", "sas7bdat"),
    rb"HEADER RECORD\*{7}LIB": ("SAS transport file", "xport"),
    rb"\$FL[23]": ("SPSS file", "sav"),
    rb".{200,500}SPSSPORT|.{40}ASCII SPSS PORT": ("portable SPSS file", "por"),
}


def labelled_kind(content: bytes) -> tuple[str, str] | None:
    return next((kind for start, kind in _KINDS.items() if re.match(start, content[:512], re.DOTALL)), None)


def read_labelled(
    path: Path, kind: tuple[str, str], encoding: str | None, labels: bool
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table, and the labels of its columns. A code that the file declares as missing is missing."""
    import pyreadstat

    options: dict[str, Any] = {"encoding": encoding} if encoding else {}
    try:
        frame, meta = getattr(pyreadstat, f"read_{kind[1]}")(
            str(path), dates_as_pandas_datetime=True, **options
        )
        named = meta.variable_value_labels or _from_catalogue(path, meta)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as problem:
        raise DataError(f"It is a damaged {kind[0]}, or needs encoding= ({problem}).") from problem
    for name, own in named.items() if labels else ():
        frame[name] = _with_labels(frame[name], own)
    described = meta.column_names_to_labels.items()
    return frame, {tidy(name): label for name, label in described if label and label != name}


def _from_catalogue(path: Path, meta: Any) -> dict[str, dict[Any, str]]:
    """SAS keeps its labels in another file."""
    import pyreadstat

    for catalogue in path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"):
        if catalogue.is_file():
            formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
            return {name: formats[each] for name, each in meta.variable_to_label.items() if each in formats}
    return {}


def _with_labels(cells: pd.Series, labels: dict[Any, str]) -> pd.Series:
    """The levels are in the order of their codes, so that the lowest is the reference, as it was there."""
    present = sorted(cells[cells != ""].dropna().unique())
    if not (named := [each for each in present if each in labels]):
        return cells
    if len(named) == len(present) == len({labels[each] for each in named}):
        return cells.map(labels).astype(pd.CategoricalDtype([labels[each] for each in named]))
    warn(
        f"Column {cells.name!r} keeps its codes, since they do not each have a label of their own. These "
        f"have one, and do not count as missing: {listed(f'{each} ({labels[each]!r})' for each in named)}."
    )
    return cells
