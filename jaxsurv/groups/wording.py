"""A fit's estimates in plain words."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.design import INTERCEPT
from ..fitting.specification import Part

_PAIRS = {"higher": "lower", "larger": "smaller", "earlier": "later", "more": "less"}
_OPPOSITES = _PAIRS | {other: one for one, other in _PAIRS.items()}


def figure(value: float) -> str:
    """Three digits, with no exponent among ordinary sizes."""
    if not np.isfinite(value):
        return "unknown" if np.isnan(value) else "infinite" if value > 0 else "minus infinity"
    if value and not 1e-5 <= abs(value) < 1e9:
        return f"{value:.2e}"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(2 - int(np.floor(np.log10(abs(rounded) or 100))), 0)}f}"


class Sentence(NamedTuple):
    name: str
    text: str
    # Whether the slope's interval leaves out 0.
    is_clear: bool


def sentences(fit: Any, level: float) -> Iterator[Sentence]:
    """One for each slope."""
    fitted, table = fit._fitted, fit.summary(level).to_frame()
    for part, terms in fitted.parts.items():
        for term in (each for each in terms if part.formula is not None and each != INTERCEPT):
            row, name = table.loc[part.name, term], fitted.plain_names[part.name, term]
            is_clear = fit.converged and (row["lower"] > 0 or row["upper"] < 0)
            yield Sentence(name, _sentence(part, row, name, level, fit.converged), is_clear)


def _sentence(part: Part, row: pd.Series, name: str, level: float, converged: bool) -> str:
    if np.isnan(row["estimate"]):
        return f"The data give no finite estimate in part {part.name!r}."
    columns = ["ratio", "ratio_lower", "ratio_upper"] if part.ratio else ["estimate", "lower", "upper"]
    (value, low, high), meaning = map(figure, row[columns]), part.meaning.removeprefix("that ")
    per = "" if ":" in name or "," in name else " for each unit more"
    size = f"the {part.ratio or 'coefficient'} is {value}{per} ({100 * level:g}% interval {low} to {high})"
    if not converged or np.isnan(row[["lower", "upper"]].to_numpy(float)).any():
        return f"In part {part.name!r}, {size}{', but the fit did not converge' * (not converged)}."
    if row["lower"] <= 0 <= row["upper"]:
        return f"The data do not show whether it goes with {meaning}, or the reverse: {size}."
    return f"It goes with {meaning if row['lower'] > 0 else _opposite(meaning)}: {size}."


def _opposite(meaning: str) -> str:
    swapped = re.sub(rf"\b({'|'.join(_OPPOSITES)})\b", lambda found: _OPPOSITES[found[0]], meaning)
    return f"the opposite of {meaning}" if swapped == meaning else swapped
