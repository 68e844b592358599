"""Bring the description in a file of an earlier version up to the current one. All migrations are here."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..data.cells import as_text, is_missing
from ..data.formulas import columns_read, parse
from ..data.near_ties import merge_near_ties
from ..data.qualifiers import spell_out_flags
from ..files.values import CODE, ValueReader, ValueWriter

Description = dict[str, Any]

_OUTCOMES = ("RightCensored", "CompetingRisks", "LeftCensored", "DoublyCensored", "DoublyTruncated")
_WITH_TIES = ("ZeroInflatedCox", "ZeroInflatedReversedCox", "MixtureCure", "RowModel")
_PLAIN_CELLS: Any = {"codes": {"tuple": []}, "since": None, "date_format": None}
_FORMULAS = {"formula", "zero", "incidence", "competing", "psi", "theta"}

# The order in which version 1 encoded each model's parts. A fit without a censored row lacks the first.
_PARTS = {
    "ZeroInflatedCox": ("zero", "hazard"),
    "ZeroInflatedReversedCox": ("zero", "reversed_hazard"),
    "MixtureCure": ("incidence", "latency"),
    "AFTCure": ("incidence", "latency"),
    "DependentCensoringCure": ("incidence", "latency", "competing"),
}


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


def _from_version_6(description: Description, read: ValueReader) -> Iterator[str]:
    _add_fields(description["model"], ("MixtureCure",), method="likelihood")
    _add_fields(description["model"], ("AFTCure",), baseline="nonparametric")
    measured = ("LeftCensored", "MeasuredSets")
    _add_fields(description, (*_OUTCOMES, *measured, "IntervalCensored"), **_PLAIN_CELLS)
    _add_fields(description, measured, unit=None, in_unit=None)
    yield from ()


def _from_version_5(description: Description, read: ValueReader) -> Iterator[str]:
    """Its errors were to first order, and stay so."""
    description["corrected"] = False
    _add_fields(description["model"], ("DoublyTruncatedCox",), transform="ph")
    yield from ()


def _from_version_1(description: Description, read: ValueReader) -> Iterator[str]:
    description["encodings"] = _named(_encodings_by_part(description))
    description["weights"] = next(iter(description["weights"]), None)
    description["solved"] = _named({})
    # What cannot be read is solved again.
    with suppress(KeyError, IndexError, TypeError, ValueError):
        description["solved"] = _named(_solved_by_name(description.pop("solves")))
    _add_fields(description["model"], ("Effects",), intercept=True)
    outcomes = description["outcomes"]
    _add_fields(outcomes, _OUTCOMES, signed=False, merges=False, reads_sets=False, **_PLAIN_CELLS)
    _add_fields(outcomes, ("LeftCensored",), unit=None, in_unit=None)
    _add_fields(outcomes, ("RightCensored",), censored=None)
    _add_fields(outcomes, ("LeftCensored",), detected=None, quantification_limit=None, substituted=False)
    # A user's likelihood was solved just as it was written.
    description["adjustments"] = _named({})

    rows = read(description["rows"])
    if not isinstance(rows, pd.DataFrame):
        raise TypeError("its rows are no table")
    if remarks := [*_keep_misread_names(description, rows), *_keep_blanks_missing(outcomes, rows)]:
        description["rows"] = ValueWriter(read.arrays)(rows)
    yield from remarks
    for outcome in read(outcomes):
        yield from _near_ties(outcome, rows)


def _from_version_2(description: Description, read: ValueReader) -> Iterator[str]:
    description["ties"] = [next((each["ties"] for each in _objects(description["model"], "Cox")), "breslow")]
    _add_fields(description["model"], _WITH_TIES, ties="breslow")
    for fields in _objects(description["model"], "DoublyTruncatedCox"):
        fields["ties"] = "grouped" if fields["method"] == "likelihood" else "breslow"
    yield from ()


def _from_version_3(description: Description, read: ValueReader) -> Iterator[str]:
    _add_fields(
        description["model"], ("Cox", "MixtureCure", "ZeroInflatedReversedCox"), baseline="nonparametric"
    )
    _add_fields(outcomes := description["outcomes"], _OUTCOMES, reads_sets=False)
    if any(_objects(outcomes, "DoublyCensored")) and not any(_objects(description["model"], "ModifiedCox")):
        # Its slots were all the left-censored times, so it is solved again.
        description["solved"] = _named({})
    yield from ()


def _from_version_4(description: Description, read: ValueReader) -> Iterator[str]:
    description["data"] = True
    yield from ()


def _named(values: dict[str, Any]) -> Any:
    return {"dict": list(map(list, values.items()))}


def _encodings_by_part(description: Description) -> dict[str, Any]:
    """Version 1 listed them by position. Those of a user's subclass of a model are learnt again."""
    if description["model"] == CODE:
        return {}
    (kind, model), encodings = description["model"]["object"], description["encodings"]
    parts = _PARTS.get(kind, ("reversed_hazard" if model.get("side") == "left" else "hazard",))
    if kind == "RowModel":
        parts = tuple(name for name, _ in model["parts"]["dict"])
    elif kind == "BivariateZeroInflated":
        shown = {term if part == "dependence" else part for part, term, _ in description["params"]}
        parts = ("psi", "theta", "zero_1", "hazard_1", "zero_2", "hazard_2")
        parts = tuple(part for part in parts if part in shown or part.startswith("hazard"))
    # The constant that stands in for a baseline's own part comes last, and has nothing to keep.
    pairs = zip(parts[-len(encodings) :], (each["tuple"] for each in encodings), strict=False)
    return {part: _named({"factors": factors, "transforms": state}) for part, (factors, state) in pairs}


def _solved_by_name(solves: list[Any]) -> dict[str, Any]:
    """Version 1 listed what each call of a solver returned. Their forms tell the estimator."""

    def fields(stored: Any) -> dict[str, Any]:
        return stored["object"][1]

    def maxima(stored: Any) -> Any:
        return _named(dict(zip(("starts", "best", "rival", "fineness"), stored["tuple"], strict=False)))

    solves = json.loads(json.dumps(solves).replace('{"object": ["Estimate"', '{"object": ["ParameterValues"'))
    first = solves[0]["tuple"]
    if any(_objects(first, "Crossing")):
        (method, _, guess, metric), crossing = first[0]["tuple"], fields(first[1])
        kept = fields(crossing["kept"])
        ranks = {"solution": first[2], "method": method, "bread": first[3], "jump": crossing["jump"]}
        ranks |= {"cure": fields(kept["cure"])["estimate"], "susceptible": kept["susceptible"]}
        return {"ranks": _named(ranks | {"guess": _named(fields(guess)), "metric": _named(fields(metric))})}
    if any(_objects(first, "End")):
        end = fields(first[0])
        law = {"point": end["point"], "loglik": end["value"], "status": end["status"], "start": first[2]}
        law |= {"information": fields(end["direction"])["information"], "selection": first[1]}
        names = "window_law", "weighted", "grid_256", "grid_1024"
        return dict(zip(names, [_named(law), *solves[1:]], strict=False))
    if len(solves) > 1:
        names = "likelihood_1", "likelihood_2", "dependence", "joint"
        return dict(zip(names, [*map(maxima, solves[:2]), *solves[2:]], strict=False))
    return {"explicit": solves[0]} if len(first) == 2 else {"likelihood": maxima(solves[0])}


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
                    rows[name], description["encodings"] = rows[twins[name]], _named({})
                    yield f"In its formula {formula!r}, column {twins[name]!r} stood in for {name!r}."


# By the version that each starts from.
_STEPS: dict[int, Callable[[Description, ValueReader], Iterator[str]]] = {
    1: _from_version_1,
    2: _from_version_2,
    3: _from_version_3,
    4: _from_version_4,
    5: _from_version_5,
    6: _from_version_6,
}
