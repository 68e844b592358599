"""A laboratory's qualifiers, in a column or beside the number, spelled out as "<", ">" and flags."""

import re

import numpy as np
import pandas as pd

from .cells import as_text, holds_labels, is_missing, refuse
from .codes import Codes, key_of, meanings_of, require_every_number
from .decimals import QUALIFIED, VALUE, is_value
from .spellings import FLAGS, NONDETECT, UNQUANTIFIED, matches

MEANINGS = ("below", "above", "detected", "missing")

# Those that mean the same everywhere. "K" and "L" do not, and to reject a value ("R") is the user's choice.
_LETTERS = {"u": "below", "uj": "below", "nd": "below", "j": "detected", "e": "detected"}
_DETECTED = "(?i:detect(?:ed)?)"
_ADVICE = "Say what it means, as in codes={{{!r}: 'below'}}, or 'above', 'detected' or 'missing'."


def spell_out_values(cells: pd.Series, codes: Codes, has_flags: bool) -> pd.Series:
    """A cell that it does not understand stays as it is."""
    # A number among the codes is then the flags', unless no value could be it.
    whole = {code: own for code, own in codes if not (has_flags and is_value(code) and code[0] != "-")}
    if not (whole or holds_labels(cells)):
        return cells
    place, distinct = pd.factorize(cells)
    plain = [_plain_value(each, whole, _LETTERS | dict(codes)) for each in distinct]
    if plain == list(distinct):
        return cells
    return pd.Series(np.array([*plain, None], object)[place], cells.index, object, cells.name)


def _plain_value(cell: object, whole: dict[str, str], letters: dict[str, str]) -> object:
    if meaning := whole.get(key_of(cell)):
        return {"below": "ND", "missing": None}.get(meaning, cell)
    if not isinstance(cell, str) or is_value(text := " ".join(cell.split())):
        return cell
    if not (found := re.fullmatch(QUALIFIED, text)):
        return "ND" if letters.get(key_of(cell)) == "below" and not re.fullmatch(NONDETECT, text) else cell
    number, own = found["number"], {letters.get(key_of(each)) for each in _codes_in(found)}
    if "missing" in own:
        return None
    signs = {{"below": "<", "above": ">"}.get(each or "", "") for each in own} - {""}
    signs |= {number[0]} & {"<", ">"}
    return cell if None in own or len(signs) > 1 else "".join(signs) + number.lstrip("<> ")


def _codes_in(found: re.Match[str]) -> list[str]:
    return re.findall(r"[^\s(),]+", f"{found['before']} {found['after']}")


def spell_out_flags(
    cells: pd.Series, values: pd.Series, codes: Codes = (), of_detects: bool = False
) -> pd.Series:
    """Turn codes into flags. A column that marks only some rows leaves the others blank."""
    if is_missing(cells).all():
        says_below = matches(as_text(values), f"<.*|{NONDETECT}")
        return cells if of_detects else pd.Series(says_below, cells.index, name=cells.name)
    if not (holds_labels(cells) or codes):
        return cells
    require_every_number(cells, codes)
    text, own = as_text(cells), meanings_of(cells, _LETTERS | dict(codes))
    is_free, flags = own == "", text.str.lower().map(FLAGS).to_numpy()
    below = (own == "below") | (is_free & matches(text, f"<|{NONDETECT}") & ~matches(text, UNQUANTIFIED))
    by_word = is_free & matches(text, f"=|{_DETECTED}")
    says_detected = by_word | (is_free & ((flags == 0) | matches(text, r"0(?:\.0)?")))
    # A blank beside "Detected" is missing. Beside "J", which says more, it is a plain value.
    blank = is_missing(cells) & ~says_detected.any() & (not of_detects)
    plain = cells.astype(object).mask(below, str(not of_detects).lower())
    plain = plain.mask((own == "detected") | by_word | blank, str(of_detects).lower())
    return plain.mask(own == "above", ">").mask(own == "missing")


def refuse_unknown_flags(flags: pd.Series) -> None:
    if holds_labels(flags):
        text = as_text(flags)
        is_known = text.str.lower().isin(FLAGS).to_numpy() | matches(text, f"[-+0-9.]*|>|{UNQUANTIFIED}")
        if not is_known.all():
            refuse(flags, ~is_known, "an unknown qualifier", _ADVICE.format(text[~is_known].iloc[0]))


def refuse_unknown_qualifiers(cells: pd.Series, text: pd.Series) -> None:
    if (unknown := matches(text, QUALIFIED) & ~matches(text, VALUE)).any():
        found = re.fullmatch(QUALIFIED, text[unknown].iloc[0])
        assert found is not None
        code = min(_codes_in(found), key=lambda each: key_of(each) in _LETTERS)
        refuse(cells, unknown, "an unknown qualifier, or two that disagree,", _ADVICE.format(code))
