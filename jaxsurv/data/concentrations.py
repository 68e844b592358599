"""Units of concentration: when two spellings are one unit, and how to convert between them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from .cells import as_text, refuse
from .spellings import tidy

# Powers of 10.
_PREFIXES = {"": 0, "m": -3, "u": -6, "mc": -6, "n": -9, "p": -12}
_PER = {"l": ("l", 0), "dl": ("l", -1), "ml": ("l", -3), "m3": ("l", 3), "kg": ("kg", 0), "g": ("kg", -3)}
_AMOUNT_PER = re.compile(rf"({'|'.join(_PREFIXES)})(g|mol)/({'|'.join(_PER)})( .*)?")
_CONCENTRATION = re.compile(r"%|[munp]m(?:olar)?|[a-z0-9 ]{1,16}/(?:[0-9]* ?[dmu]?l|k?g|m3)\b.*")
_PARTS = {"ppm": -6, "ppb": -9, "ppt": -12}


class Unit(NamedTuple):
    # Units of one kind differ by a power of 10. "mg/L as N" and "mg/L as NO3" are of two kinds.
    kind: str
    power: int = 0


def concentration(cell: str) -> Unit | None:
    """None for other text, such as the name of a hospital's unit. It takes "ppm" for a share of water."""
    unit = _unit(cell)
    if unit.kind == "parts":
        return Unit("g/l", unit.power + 3)
    # Millimetres are no molarity.
    return unit if _CONCENTRATION.fullmatch(unit.kind) and not re.fullmatch(r"\s*\wm\s*", cell) else None


def commonest_unit(cells: pd.Series) -> str | None:
    counts = (text := as_text(cells))[text != ""].value_counts()
    return None if counts.empty else str(counts.sort_index().idxmax())


def factors_to(target: str, cells: pd.Series) -> Float[np.ndarray, " rows"]:
    """A row may lack its unit if all the others have the target."""
    (place, distinct), wanted = pd.factorize(as_text(cells)), _unit(target)
    units = [_unit(each) if each else wanted for each in distinct]
    advice = "Convert those rows yourself, or fit them apart."
    refuse(
        cells,
        np.array([each.kind != wanted.kind for each in units])[place],
        f"a unit that cannot be converted to {target!r}",
        advice,
    )
    factors = np.array([10.0 ** (each.power - wanted.power) for each in units])[place]
    refuse(
        cells,
        np.asarray(distinct == "")[place] & (factors != 1).any(),
        "no unit, among rows of several units,",
        "Fill it in.",
    )
    return factors


def _unit(cell: str) -> Unit:
    text = re.sub("[µμ]", "u", tidy(cell).casefold()).replace("³", "3")
    text = re.sub(r" ?\^?-1\b", "", re.sub(r" ?/ ?| (?=\w+ ?\^?-1)", "/", text))
    if text in _PARTS:
        return Unit("parts", _PARTS[text])
    if found := _AMOUNT_PER.fullmatch(text):
        per, power = _PER[found[3]]
        return Unit(f"{found[2]}/{per}{found[4] or ''}", _PREFIXES[found[1]] - power)
    # "Ms" is not "ms".
    return Unit(text if len(text) > 2 else tidy(cell))
