"""Bring the description in a file of an earlier version up to the current one. All migrations are here."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..data.cells import as_text, is_missing
from ..data.formulas import columns_read, parse
from ..data.near_ties import merge_near_ties
from ..data.nondetects import spell_out_flags
from ..files.values import ValueReader, ValueWriter
from ..tape import ADJUSTMENTS, ENCODINGS

Description = dict[str, Any]

_OUTCOMES = ("RightCensored", "CompetingRisks", "LeftCensored", "DoublyCensored", "DoublyTruncated")
_FORMULAS = {"formula", "zero", "incidence", "competing", "psi", "theta"}


def migrate(description: Description, read: ValueReader) -> list[str]:
    """Change it in place, and say where the fit is of data that a new fit would read otherwise."""
    steps = (step for version, step in _STEPS.items() if version >= description["version"])
    return [remark for step in steps for remark in step(description, read)]


def _objects(stored: Any, *classes: str) -> Iterator[dict[str, Any]]:
    """The fields of each object of these classes, by default of any, at any depth: a pair's margins too."""
    if (
        isinstance(stored, dict)
        and stored.keys() == {"object"}
        and stored["object"][0] in (classes or stored["object"][:1])
    ):
        yield stored["object"][1]
    if isinstance(stored, dict | list):
        for inner in stored.values() if isinstance(stored, dict) else stored:
            yield from _objects(inner, *classes)


def _add_fields(stored: Any, classes: tuple[str, ...], **old_meaning: Any) -> None:
    for fields in _objects(stored, *classes):
        fields.update(old_meaning | fields)


def _from_version_1(description: Description, read: ValueReader) -> Iterator[str]:
    # The earliest files lack it. It only steers a step.
    _add_fields(description["solves"], ("Direction",), linear_move=0.0)
    _add_fields(description["model"], ("Effects",), intercept=True)
    outcomes = description["outcomes"]
    _add_fields(outcomes, _OUTCOMES, signed=False, merges=False)
    _add_fields(outcomes, ("RightCensored",), censored=None)
    _add_fields(outcomes, ("LeftCensored",), detected=None, quantification_limit=None, substituted=False)
    # A user's likelihood was solved just as it was written.
    description[ADJUSTMENTS] = [{"dict": []}]

    rows = read(description["rows"])
    if not isinstance(rows, pd.DataFrame):
        raise TypeError("its rows are no table")
    if remarks := [*_keep_misread_names(description, rows), *_keep_blanks_missing(outcomes, rows)]:
        description["rows"] = ValueWriter(read.arrays)(rows)
    yield from remarks
    for outcome in read(outcomes):
        yield from _near_ties(outcome, rows)


def _near_ties(outcome: Any, rows: pd.DataFrame) -> Iterator[str]:
    names = [getattr(outcome, field, None) for field in ("time", "value", "entry", "lower", "upper")]
    times = np.array(
        [pd.to_numeric(rows[name], errors="coerce").astype(float) for name in names if name is not None]
    )
    if merge_near_ties(times) is not times:
        yield f"Its values of {outcome.columns[0]!r} that differ by rounding alone were not taken as tied."


def _keep_blanks_missing(outcomes: Any, rows: pd.DataFrame) -> Iterator[str]:
    """Without ``limit=``, a flagged row with no value was dropped, as one without a flag still is."""
    for fields in _objects(outcomes, "LeftCensored"):
        if (flag := fields["censored"]) is None or fields["limit"] is not None:
            continue
        flags = spell_out_flags(rows[flag], rows[fields["value"]])
        if (blank := is_missing(rows[fields["value"]]) & ~is_missing(flags)).any():
            rows[flag] = flags.astype(object).mask(blank)
            if (lost := as_text(flags[blank]).str.lower().isin(["true", "t", "yes", "y", "1", "1.0"])).any():
                yield f"Its {lost.sum():,} non-detects without a value were left out as missing."


def _keep_misread_names(description: Description, rows: pd.DataFrame) -> Iterator[str]:
    """A column that was taken for another, or for the constant, is not among the rows."""
    twins = {re.sub(r"^(?=\d)|\W", "_", str(name)): name for name in rows}
    for fields in _objects(description["model"]):
        for field in _FORMULAS & fields.keys():
            if not isinstance(formula := fields[field], str):
                continue
            if "`1`" in formula and "1" not in rows:
                fields[field] = formula.replace("`1`", "1")
                yield f"In its formula {formula!r}, the column '1' was taken for the constant."
            words = set(re.findall(r"\w+", formula)) & twins.keys()
            for name in words & columns_read(parse(formula), rows.columns).keys() if words else ():
                if name not in rows:
                    rows[name], description[ENCODINGS] = rows[twins[name]], None
                    yield f"In its formula {formula!r}, column {twins[name]!r} stood in for {name!r}."


# By the version that each starts from.
_STEPS: dict[int, Callable[[Description, ValueReader], Iterator[str]]] = {1: _from_version_1}
