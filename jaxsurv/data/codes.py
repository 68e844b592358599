"""What a user says that the codes in a column mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import require_choice
from .cells import as_text, parse_numbers, refuse
from .spellings import tidy

# Each code, as `key_of` spells it, with its meaning. Unlike a dict it can be hashed.
Codes = tuple[tuple[str, str], ...]


def read_codes(given: Mapping[Any, str] | None, meanings: tuple[str, ...]) -> Codes:
    if not isinstance(given, Mapping | None):
        raise TypeError(f"codes= must be a dict, such as {{'X': {meanings[0]!r}}}; found {given!r}.")
    codes: dict[str, str] = {}
    for code, meaning in (given or {}).items():
        require_choice(f"codes[{code!r}]", meaning, meanings)
        if codes.setdefault(key_of(code), meaning) != meaning:
            raise ValueError(f"codes= gives {code!r} two meanings. Letter case does not tell codes apart.")
    return tuple(codes.items())


def key_of(code: object) -> str:
    """The same for "u" and "U", and for 2 and "2.0"."""
    text = tidy(str(code)).casefold()
    try:
        return f"{float(text):.15g}"
    except ValueError:
        return text


def meanings_of(cells: pd.Series, codes: Mapping[str, str]) -> np.ndarray:
    """Empty text for a cell that is none of the codes."""
    place, distinct = pd.factorize(cells)
    return np.array([*(codes.get(key_of(each), "") for each in distinct), ""], object)[place]


def require_every_number(cells: pd.Series, codes: Codes) -> None:
    """Beside a 2 that has a meaning, a 1 may not mean what it usually does."""
    if not np.isnan(
        parse_numbers(pd.Series([code for code, own in codes if own != "missing"], dtype=str))
    ).all():
        unlisted = ~np.isnan(parse_numbers(as_text(cells))) & (meanings_of(cells, dict(codes)) == "")
        refuse(cells, unlisted, "a number that codes= does not list", "List each number that it has.")
