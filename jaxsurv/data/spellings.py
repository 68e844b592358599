"""The words that people write in cells: for flags, and for values below a limit."""

import re
import unicodedata

import numpy as np
import pandas as pd
from jaxtyping import Bool

FLAGS = dict.fromkeys(("true", "t", "yes", "y"), 1.0) | dict.fromkeys(("false", "f", "no", "n"), 0.0)

_UNDETECTED = (
    r"n[./]? ?d\.?|(?:target )?no[nt][- ]?detect(?:ed)?|b\.?d\.?l\.?"
    r"|(?:< *|below )(?:lod|m?dl|detection limit)"
)
UNQUANTIFIED = (
    r"(?i:bl?o?q|bql|(?:< *|(?:present )?below )(?:l?loq|p?ql|m?rl|(?:quantification|reporting) limit))"
)
# Below a limit that the cell does not give.
NONDETECT = f"(?i:{_UNDETECTED}|{UNQUANTIFIED})"

# What statistical packages and data portals write for a missing value.
MISSING_MARKS = r"\.|(?i:\[(?:not available|not applicable|not evaluated|unknown)\])"
# These may be meant as levels, so they only get a warning.
NO_VALUE = rf"{MISSING_MARKS}|\.[a-z]|\?|-{{2,}}|'--|#N/A|<NA>|N/A|n/a|NULL|null|NaN|nan"

# Unicode's own compatibility forms go too far: they would make 102 of ten squared.
_PLAIN_CHARACTERS: dict[int, str] = (
    {0xFF10 + digit: str(digit) for digit in range(10)}
    | {0xFF0E: ".", 0xFF1C: "<", 0x2212: "-", 0x2019: "'"}
    | dict.fromkeys((0x00, 0x200B, 0xFEFF), "")
)


def matches(text: pd.Series, pattern: str) -> Bool[np.ndarray, " rows"]:
    return text.str.fullmatch(f"(?:{pattern})", na=False).to_numpy(bool)


def tidy(cell: str) -> str:
    """Without the differences that a reader cannot see, and without spaces at the ends."""
    return re.sub(r"\s+", " ", unicodedata.normalize("NFC", cell).translate(_PLAIN_CHARACTERS)).strip()


def tidy_cells(text: pd.Series) -> pd.Series:
    text = text.str.strip()
    unusual = text.str.contains("[^ -~]|  ", na=False).to_numpy(bool)
    if unusual.any():
        text[unusual] = text[unusual].map(tidy).to_numpy()
    return text
