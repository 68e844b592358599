"""Read a column's cells as numbers or flags, or refuse with the rows at fault."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from pandas.api import types

from ..errors import DataError
from .spellings import FLAGS, tidy_cells

_SHOWN = 5


def listed(items: Iterable[object], total: int | None = None) -> str:
    """The first few items, and how many more of ``total`` there are."""
    names = [str(item) for item in items]
    more = (len(names) if total is None else total) - _SHOWN
    return ", ".join(names[:_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def name_rows(cells: pd.Series, chosen: Bool[np.ndarray, " rows"], *, values: bool = True) -> str:
    """The first chosen rows, by index label."""
    first = cells.iloc[np.flatnonzero(chosen)[:_SHOWN]]
    pairs = zip(first.index.tolist(), first.tolist(), strict=True)
    count = int(chosen.sum())
    names = (f"{label} ({value!r})" if values else label for label, value in pairs)
    return f"{'row' if count == 1 else 'rows'} {listed(names, count)}"


def refuse(cells: pd.Series, bad: Bool[np.ndarray, " rows"], fault: str, advice: str = "") -> None:
    """Raise a `DataError` if any cell is bad."""
    if bad.any():
        raise DataError(f"Column {cells.name!r} has {fault} in {name_rows(cells, bad)}. {advice}".strip())


def require_columns(frame: pd.DataFrame, names: Iterable[Hashable]) -> None:
    repeated = () if frame.columns.is_unique else frame.columns[frame.columns.duplicated()]
    for name in names:
        if name not in frame.columns:
            raise DataError(f"Column {name!r} is not in the data, which has {listed(map(repr, frame))}.")
        if name in repeated:
            raise DataError(f"Column {name!r} is in the data more than once.")


def holds_labels(cells: pd.Series) -> bool:
    """Whether the cells are text, categories or arbitrary objects."""
    return isinstance(cells.dtype, pd.CategoricalDtype | pd.StringDtype) or types.is_string_dtype(cells.dtype)


def is_missing(cells: pd.Series) -> Bool[np.ndarray, " rows"]:
    """Blank text is missing too."""
    if not holds_labels(cells):
        return np.asarray(pd.isna(cells.array))
    codes, distinct = pd.factorize(cells)
    return np.array([isinstance(cell, str) and not cell.strip() for cell in distinct] + [True])[codes]


def as_text(cells: pd.Series) -> pd.Series:
    """A missing cell is empty."""
    return tidy_cells(cells.astype(str).mask(cells.isna().to_numpy(), ""))


def parse_numbers(text: pd.Series) -> Float[np.ndarray, " rows"]:
    """NaN where the text is no number."""
    readable = pd.to_numeric(text, errors="coerce").notna().to_numpy()
    numbers = np.full(len(text), np.nan)
    # pandas' own parser can be off in the last digit.
    numbers[readable] = text.to_numpy(object)[readable].astype(float)
    return numbers


def read_numbers(
    cells: pd.Series, text: pd.Series | None = None, *, finite: bool = True
) -> Float[np.ndarray, " rows"]:
    """``text`` is what to parse in place of the cells themselves."""
    if holds_labels(cells):
        numbers = parse_numbers(as_text(cells) if text is None else text)
        refuse(cells, np.isnan(numbers), "text that is not a number")
    elif cells.dtype.kind in "iufb":
        numbers = cells.to_numpy(float)
    else:
        raise DataError(f"Column {cells.name!r} holds {cells.dtype} values. Convert them to plain numbers.")
    refuse(cells, np.isinf(numbers) & finite, "infinite values")
    return numbers


def read_bounds(cells: pd.Series, text: pd.Series | None = None) -> Float[np.ndarray, " rows"]:
    refuse(cells, np.full(len(cells), cells.dtype.kind == "b"), "flags in place of numbers")
    return read_numbers(cells, text, finite=False)


def read_times(
    cells: pd.Series, text: pd.Series | None = None, *, signed: bool = False
) -> Float[np.ndarray, " rows"]:
    times = read_bounds(cells, text)
    refuse(cells, np.isinf(times), "infinite values")
    refuse(cells, (times < 0) & (not signed), "negative values")
    return times


def read_censoring_codes(cells: pd.Series) -> Bool[np.ndarray, " rows"]:
    """Flags, or codes of which 0 is an event and each positive one a reason for censoring."""
    numbers = _flag_numbers(cells)
    advice = "Use 0 or false for an event, and true or a positive whole number for a censored time."
    refuse(cells, ~((numbers >= 0) & (numbers == numbers.round())), "codes that say neither", advice)
    return numbers > 0


def _flag_numbers(cells: pd.Series) -> Float[np.ndarray, " rows"]:
    if not holds_labels(cells):
        return read_numbers(cells)
    text = as_text(cells).str.lower()
    spelled = text.map(FLAGS).to_numpy(float)
    return np.where(np.isnan(spelled), parse_numbers(text), spelled)


def read_flags(cells: pd.Series) -> Bool[np.ndarray, " rows"]:
    numbers = _flag_numbers(cells)
    bad = (numbers != 0) & (numbers != 1)
    advice = "Yes/no, Y/N and T/F will do too, in any letter case."
    if bad.any() and np.isin(numbers, (1, 2)).all():
        advice = "This looks like 1/2 coding: recode it, for example by subtracting 1 if 2 means true."
    refuse(cells, bad, "flags other than true/false or 0/1", advice)
    return numbers == 1
