"""Choose the coefficients that a plot shows."""

from collections.abc import Collection

import pandas as pd

from ..data.cells import listed
from ..data.design import INTERCEPT
from ..results.doubts import name_coefficients
from ..results.hypotheses import Chosen

Term = tuple[str, str]


def slopes(available: pd.Index, parts: Collection[str]) -> list[Term]:
    return [(part, term) for part, term in available if part in parts and term != INTERCEPT]


def choose(available: pd.Index, terms: Chosen) -> list[Term]:
    """``terms`` is a part, a ``(part, term)``, or a list of those."""
    chosen: list[Term] = []
    for wanted in terms if isinstance(terms, list | pd.Index) else [terms]:
        found = [each for each in available if wanted in (each, each[0])]
        if not found:
            parts = listed(map(repr, available.unique(0)))
            raise ValueError(
                f"{wanted!r} is neither a part with terms nor a (part, term). The parts are {parts}, and the "
                f"terms {listed(name_coefficients([each]) for each in available)}."
            )
        chosen += found
    if not chosen:
        raise ValueError("terms is empty. Name a part, or a (part, term).")
    return list(dict.fromkeys(chosen))
