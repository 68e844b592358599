"""A column of a design as people would name it, and the whole term that it belongs to."""

import re
from collections.abc import Sequence

from .formula_text import ALIAS
from .formulas import ParsedFormula

_PIECE = re.compile(rf"({ALIAS})(?:\[(.*?)\])?(?=:{ALIAS}|$)", re.DOTALL)
_WRAPPED = re.compile(
    r"(C|bs|cr|cs|cc|poly|I|scale|standardize|center)\((`[^`]*`|[\w.]+|.*?)(,.*)?\)", re.DOTALL
)
_COLUMNS = {"poly": "degree", "C": "contrast"} | dict.fromkeys(("bs", "cr", "cs", "cc"), "spline")
_UNITS = dict.fromkeys(("scale", "standardize"), ", per standard deviation")


def whole_term(formula: ParsedFormula, label: str) -> str:
    return formula.shown(":".join(alias for alias, _ in _PIECE.findall(label)) or label)


def plain_names(formula: ParsedFormula, labels: Sequence[str], levels: dict[str, list[object]]) -> list[str]:
    """Such as "arm: b vs a" for ``C(arm)[T.b]``, and "age, spline 2" for ``bs(age, df=3)[2]``."""
    pieces = [_PIECE.findall(label) for label in labels]
    compared = {(alias, column[2:]) for each in pieces for alias, column in each if column.startswith("T.")}

    def plain(alias: str, column: str) -> str:
        text, function = formula.factors[alias].text, ""
        if formula.factors[alias].tree is not None:
            if (found := _WRAPPED.fullmatch(text)) and found[2].count("(") == found[2].count(")"):
                function, text = found[1], found[2]
            text = re.sub(r"\bnp\.|`", "", text)
        known = list(map(str, levels.get(alias, ())))
        if column.startswith("T.") and column[2:] in known:
            reference = [level for level in known if (alias, level) not in compared]
            return f"{text}: {column[2:]}" + (f" vs {reference[0]}" if len(reference) == 1 else "")
        if column in known:
            return f"{text}: {column}"
        return (
            f"{text}, {_COLUMNS.get(function, 'column')} {column}"
            if column
            else text + _UNITS.get(function, "")
        )

    return [
        " \N{MULTIPLICATION SIGN} ".join(plain(*piece) for piece in each) or label
        for each, label in zip(pieces, labels, strict=True)
    ]
