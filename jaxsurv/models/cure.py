"""What the cure models share: their parts, and their checks of the data."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool
from scipy.special import expit, logit

from ..data.follow_up import short_follow_up
from ..data.formulas import columns_read, parse
from ..data.sample import Sample
from ..errors import warn
from ..likelihood.paths import PathReader
from ..likelihood.transformations import Transformed
from ..specification import Part, Specification, Values, hazard_part, logistic_part
from ..transforms import Choice
from .base import warn_of_empty_strata

# The share of censored subjects that the start takes to be susceptible.
_START_SUSCEPTIBLE = 0.3


def survival(predictors: dict[str, Values], hazard: Values, in_tail: Bool[np.ndarray, "..."]) -> Values:
    if "incidence" not in predictors:
        return np.exp(-hazard)
    susceptible, cured = expit(predictors["incidence"]), expit(-predictors["incidence"])
    return np.minimum(cured + susceptible * np.where(in_tail, 0.0, np.exp(-hazard)), 1.0)


def with_incidence(
    plain: Specification, formula: str | None, sample: Sample, column: str, last: str = ""
) -> Specification:
    """Add the chance of cure to a model, if it is wanted and the data can show it."""
    if formula is None:
        return plain
    time, event = sample.response.time, sample.response.exact
    if sample.subjects is not None:
        for name in columns_read(parse(formula), sample.frame.columns):
            changes, advice = sample.subjects.changes(sample.frame[name]), "Use its value at the start."
            sample.subjects.refuse(changes, f"a change of the incidence covariate {name!r}", advice)
    if event[sample.final].all():
        reason = (
            f"No {'row' if sample.subjects is None else 'subject'} of {column!r} is censored, so the "
            "incidence part cannot be estimated. This is the plain fit of the latency part."
        )
        return replace(plain, doubts=(reason, *plain.doubts))

    warn_of_empty_strata(sample, "cured")
    susceptible = np.average(
        np.where(event, 1.0, _START_SUSCEPTIBLE), weights=sample.frequency * sample.final
    )
    meaning = "a higher chance of being susceptible, so a lower chance of cure"
    incidence = logistic_part("incidence", formula, meaning, "the chance of cure", logit(susceptible))
    latency, *others = plain.parts
    which = " of their stratum" if len(sample.strata) > 1 else "" if last else f" ({time[event].max():g})"
    return replace(
        plain,
        parts=(incidence, replace(latency, meaning=f"{latency.meaning} among the susceptible"), *others),
        notes=(f"Subjects followed past the last event{which}{last} count as cured.", *plain.notes),
        doubts=(*short_follow_up(sample), *plain.doubts),
    )


def transformed(part: str, choice: Choice, argument: str) -> Transformed:
    return Transformed(part, choice.kernel, argument if choice.parameter else None)


def transformed_part(name: str, formula: str, choice: Choice) -> Part:
    return hazard_part(name, formula, choice.meaning, choice.ratio)


def with_parameters(specification: Specification, **choices: Choice) -> Specification:
    """Hold or estimate the parameter of each argument's family."""
    held, estimated = dict(specification.held), {}
    for argument, choice in choices.items():
        if choice.value is not None:
            held[argument] = float(choice.value)
        elif choice.parameter:
            meaning = f"the parameter of the {choice.title}, at its highest profile likelihood"
            runaway = f"the profile likelihood of {choice.parameter} has no maximum; give it a value"
            estimated[Part(argument, None, meaning, runaway)] = choice.parameter
    note = (
        "An estimated transformation leans towards a low r or a high rho "
        "in small samples and with tied times. The slopes lean with it, and intervals then cover too seldom."
    )
    notes = (*specification.notes, note) if estimated else specification.notes
    return replace(specification, held=held, estimated=estimated, notes=notes)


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


def along_paths(specification: Specification, sample: Sample) -> Specification:
    """Read start-stop rows as paths if a covariate changes. If none does, they telescope as they are."""
    if (subjects := sample.subjects) is None:
        return specification
    parts = [part for part in specification.parts if part.on_baseline]
    columns = {
        name for part in parts for name in columns_read(parse(part.formula or "1"), sample.frame.columns)
    }
    if not any(len(subjects.changes(sample.frame[name])) for name in columns):
        return specification
    reader = PathReader(tuple(part.name for part in parts))
    return replace(specification, readers=reader.alone, rules=replace(specification.rules, paths=True))
