"""Checks of a subject's start-stop rows, and the choice to read them as paths."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..data.formulas import columns_read, parse
from ..data.sample import Sample
from ..engine.likelihood.paths import PathReader
from ..errors import DataError, warn
from ..fitting.specification import Specification

Specified = TypeVar("Specified", bound=Specification)


def check_subjects(sample: Sample) -> None:
    """A subject's rows must tell one story, which ends with any event."""
    subjects, response = sample.subjects, sample.response
    if subjects is None:
        return
    ended = response.exact if response.competing is None else response.exact | response.competing
    advice = "This model takes one event, which ends the subject's follow-up."
    subjects.refuse(np.flatnonzero(ended & ~sample.final), "a row after an event", advice)
    advice = "In this model a subject keeps one baseline."
    subjects.refuse(subjects.changes(sample.stratum), "a change of stratum", advice)
    if subjects.after_gap.any():
        warn(
            f"There is a gap between the rows of {subjects.name(np.flatnonzero(subjects.after_gap))}. A gap "
            "counts like a delayed entry, and takes the covariates of the row after it."
        )


def require_constant(sample: Sample, columns: Iterable[str], role: str) -> None:
    if (subjects := sample.subjects) is not None:
        for name in columns:
            changes, advice = subjects.changes(sample.frame[name]), "Use its value at the start."
            subjects.refuse(changes, f"a change of the {role} {name!r}", advice)


def covariates_of(formula: str | None, sample: Sample) -> list[str]:
    return list(columns_read(parse(formula or "1"), sample.frame.columns))


def along_paths(specification: Specified, sample: Sample) -> Specified:
    """Read start-stop rows as paths if a covariate changes. If none does, they telescope as they are."""
    if (subjects := sample.subjects) is None:
        return specification
    parts = [part for part in specification.parts if part.on_baseline]
    columns = {name for part in parts for name in covariates_of(part.formula, sample)}
    if not any(len(subjects.changes(sample.frame[name])) for name in columns):
        return specification
    if any(specification.smooth):
        raise DataError(
            "Covariates that change within a subject need baseline='nonparametric' in this model."
        )
    reader = PathReader(specification.scaling)
    return replace(specification, readers=reader.alone, rules=replace(specification.rules, paths=True))
