"""What the cure models share: their parts, and their checks of the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...data.outcome import Outcome
from ...data.sample import Sample
from ...engine.likelihood.law import Law
from ...engine.likelihood.start import TransformedStart, among_all, among_susceptible
from ...engine.likelihood.transformations import START_PARAMETER, IdentityKernel, Transformed
from ...fitting.baselines.interface import Baseline
from ...fitting.baselines.step import StepBaseline
from ...fitting.declaration import Effects, Formula, Parameter, text_of
from ...fitting.specification import Mixture, Part, Specification, declare
from ..effects import hazard_effects, logistic_effects
from ..identification import warn_of_empty_strata
from ..start_stop import covariates_of, require_constant
from .follow_up import short_follow_up
from .law import Cure
from .transforms import Choice


def declare_cure(
    latency: Law,
    incidence: Formula | None,
    times: dict[str, Effects],
    outcome: Outcome,
    title: str,
    baselines: Sequence[Baseline] | None = None,
    **others: Any,
) -> Specification:
    """``times`` are the parts of the times, first that of the susceptible. By default each has steps."""
    baselines = [StepBaseline(name) for name in times] if baselines is None else baselines
    if incidence is None:
        return declare(latency, times, baselines, outcome, title, **others)
    effects = replace(times["latency"], meaning=f"{times['latency'].meaning} among the susceptible")
    parts = incidence_effects(incidence) | times | {"latency": effects}
    return declare(
        Cure(latency), parts, baselines, outcome, title, mixture=Mixture("incidence", -1), **others
    )


def declare_transformed(
    incidence: Formula | None,
    times: dict[str, Effects],
    outcome: Outcome,
    title: str,
    choices: dict[str, Choice],
    baseline: Baseline | None = None,
    /,
    **constants: float,
) -> Specification:
    """Each time has a transformation, whose parameter is held or estimated under its argument's name."""
    constants |= {name: float(each.value) for name, each in choices.items() if each.value is not None}
    free = {name: each for name, each in choices.items() if each.parameter and each.value is None}
    parameters = dict.fromkeys(free, Parameter(START_PARAMETER, lower=0, may_be_zero=True))
    transforms = tuple(
        Transformed(part, choice.kernel, name if choice.parameter else None)
        for part, (name, choice) in zip(times, choices.items(), strict=True)
    )
    baselines = None if baseline is None else [baseline]
    plain = declare_cure(
        transforms[0], incidence, times, outcome, title, baselines, parameters=parameters, constants=constants
    )
    estimated = {}
    for name, choice in free.items():
        meaning = f"the parameter of the {choice.title}, at its highest profile likelihood"
        runaway = f"the profile likelihood of {choice.parameter} has no maximum; give it a value"
        part = Part(name, None, meaning, runaway)
        estimated[name] = plain.estimated[name]._replace(part=part, term=str(choice.parameter))
    starts = (among_all if incidence is None else among_susceptible, among_all)[: len(times)]
    return replace(
        plain,
        start=TransformedStart(starts, transforms),
        transforms=transforms,
        estimated=estimated,
        rules=replace(plain.rules, memoryless=incidence is None and transforms[0].kernel == IdentityKernel()),
    )


def transformed_effects(
    name: str, formula: Formula, choice: Choice, events: str = "events"
) -> dict[str, Effects]:
    return hazard_effects(name, formula, choice.meaning.replace("events", events), choice.ratio)


def without_incidence(model: Any, outcome: Outcome, **learnt: Any) -> Specification:
    return replace(model, incidence=None)._declare(outcome, **learnt)


def as_data_allow(
    model: Any, sample: Sample, outcome: Outcome, last: str = "", **learnt: Any
) -> Specification:
    """A cure model's specification, without its incidence if the data cannot show a cure."""
    wanted, incidence, column = model._declare(outcome, **learnt), model.incidence, outcome.columns[0]
    time, event, is_either = sample.response.time, sample.response.exact, outcome.side == "either"
    if incidence is None:
        return wanted
    require_constant(sample, covariates_of(text_of(incidence), sample), "incidence covariate")
    if (~sample.response.right if is_either else event)[sample.final].all():
        reason = (
            f"No {'row' if sample.subjects is None else 'subject'} of {column!r} is "
            f"{'right-' * is_either}censored, so the incidence part cannot be estimated. This is the plain "
            "fit of the latency part."
        )
        return replace(without_incidence(model, outcome, **learnt), title=wanted.title, doubts=(reason,))

    if all(wanted.smooth):
        note = "Cure is told from late events by the plateau of the curve, and by the baseline's shape."
    elif is_either:
        note = "Subjects seen free of the event after the baseline's last jump count as cured."
    else:
        which = " of their stratum" if len(sample.strata) > 1 else "" if last else f" ({time[event].max():g})"
        note = f"Subjects followed past the last event{which}{last} count as cured."
    if not all(wanted.smooth):
        warn_of_empty_strata(sample, wanted, "cured")
    return replace(wanted, notes=(note, *wanted.notes), doubts=short_follow_up(sample))


def incidence_effects(formula: Formula) -> dict[str, Effects]:
    meaning = "a higher chance of being susceptible, so a lower chance of cure"
    return {"incidence": logistic_effects(formula, meaning, "cure")}
