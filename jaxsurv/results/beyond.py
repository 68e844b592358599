"""Warn of a prediction for times or values at which the data say nothing."""

import numpy as np
from jaxtyping import Float, Int

from ..data.cells import listed
from ..errors import warn
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values

BEYOND = "The curve is asked for beyond the data"
WITHIN = "The data do not say where mass lies within an interval"
# Less is not warned of: of a curve's fall, and of a quantile's size.
_SMALL_FALL, _NARROW = 0.01, 0.05
# A time that was converted to another unit and back is still the last one.
_SLACK = 1e-6


def warn_of_late_times(
    fitted: FittedOutcome,
    stratum: Int[np.ndarray, " rows"],
    times: Float[np.ndarray, " columns"],
    baseline: int = 0,
) -> None:
    """A parametric law, a cure and a reversed baseline say what lies past the last time. Steps do not."""
    specification = fitted.specification
    warn_of_strata_without_events(fitted, stratum)
    _warn_of_spent_risk_sets(fitted, stratum, times)
    _warn_of_times_within_intervals(fitted, stratum, times)
    has_cure = specification.has_late_group and baseline == 0
    if all(specification.smooth) or specification.rules.mirrored or has_cure or not len(stratum):
        return
    shortest = stratum[np.argmin(fitted.span.longest[stratum])]
    longest = fitted.span.longest[shortest]
    if len(late := times[np.isfinite(times) & (times > longest * (1 + _SLACK))]):
        seen = (
            "no value was so large"
            if fitted.outcome.is_measured or specification.rules.has_zeros
            else "no subject was followed so long"
        )
        where = f" in {fitted.strata.name(int(shortest))}" if fitted.strata.columns else ""
        warn(
            f"{BEYOND}, at {listed(f'{each:g}' for each in late)}: {seen}{where}. "
            f"Past {longest:g} it only keeps its last value."
        )


def warn_past_follow_up(
    fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, " columns"]
) -> None:
    """For a number that is to be reported, also where the model says what comes after the data."""
    span = fitted.span
    longest = np.where(np.isfinite(span.last_censored), span.longest, np.inf)[stratum].min(initial=np.inf)
    if len(late := times[np.isfinite(times) & (times > longest * (1 + _SLACK))]):
        warn(
            f"{BEYOND}, at {listed(f'{each:g}' for each in late)}: follow-up ends at {longest:g}"
            f"{' in some stratum' * bool(fitted.strata.columns)}, and what comes after rests on the model "
            "alone."
        )


def warn_of_strata_without_events(fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"]) -> None:
    """A mixture's fit has warned of them already."""
    if not fitted.strata.columns or fitted.axes or fitted.specification.mixture or fitted.is_replicate:
        return
    steps = fitted.steps()
    if len(flat := np.unique(stratum[(steps.last == steps.first)[stratum]])):
        warn(
            f"These strata had no event: {listed(map(fitted.strata.name, flat))}. Their curves never fall, "
            "and their intervals have no width, which is no sign of precision. Merge them with other strata."
        )


def _warn_of_times_within_intervals(
    fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, " columns"]
) -> None:
    if not (fitted.outcome.has_intervals and fitted.layout.problem.stepped and len(stratum)):
        return
    steps = fitted.steps()
    slot = steps.enclosing(np.unique(stratum), times)
    matters = (slot >= 0) & (steps.falls[slot] > _SMALL_FALL)
    if matters.any():
        found = {each: slot[matters[:, k], k][0] for k, each in enumerate(times) if matters[:, k].any()}
        named = listed(
            f"{time:g} lies in ({steps.after[own]:g}, {steps.time[own]:g}]" for time, own in found.items()
        )
        warn(
            f"{WITHIN}: {named}. The value shown is that at the interval's start, and any down to that at "
            "its end is as likely. Ask for both ends, or fit with baseline='spline'."
        )


def warn_of_vague_quantiles(
    fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], quantiles: Values
) -> None:
    if not (fitted.outcome.has_intervals and fitted.layout.problem.stepped):
        return
    steps = fitted.steps()
    slot = steps.find(stratum, quantiles)
    is_vague = np.isfinite(quantiles) & (steps.after[slot] < (1 - _NARROW) * quantiles)
    if is_vague.any():
        named = listed(f"({steps.after[own]:g}, {steps.time[own]:g}]" for own in np.unique(slot[is_vague]))
        warn(
            f"{WITHIN}, so a quantile may be anywhere in {named}. The value shown is the interval's end. "
            "Report the interval, or fit with baseline='spline'."
        )


def _warn_of_spent_risk_sets(
    fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, " columns"]
) -> None:
    if fitted.outcome.entry is None or not (
        fitted.ties == "grouped" or fitted.specification.rules.loose_jumps
    ):
        return
    slot_time, slot_stratum = fitted.layout.slot_time, fitted.layout.slot_stratum
    is_early = np.isinf(fitted.solution.jumps[: len(slot_time)]) & (np.diff(slot_stratum, append=-1) == 0)
    spent = slot_time[is_early & np.isin(slot_stratum, stratum)]
    if len(spent) and (times >= spent.min()).any():
        remedy = "baseline='spline'" if fitted.outcome.has_intervals else "ties='breslow'"
        warn(
            f"All who were at risk at {spent.min():g} had the event, before others entered. So the curve is "
            f"0 from there on, as Kaplan and Meier's is. Start follow-up later, or use {remedy}."
        )


def warn_of_hidden_quantiles(
    fitted: FittedOutcome,
    stratum: Int[np.ndarray, " rows"],
    quantiles: Values,
    asked: Float[np.ndarray, " columns"],
) -> None:
    floor = fitted.span.floor[stratum]
    if not (hidden := quantiles < floor[:, None]).any():
        return
    rows, probabilities = hidden.any(axis=1), listed(f"{each:g}" for each in asked[hidden.any(axis=0)])
    limits = listed(f"{each:g}" for each in np.unique(floor[rows]))
    shown = (
        "rests on the model's law alone" if all(fitted.specification.smooth) else "means no more than that"
    )
    warn(
        f"In {rows.sum():,} of {len(rows):,} rows the quantile at {probabilities} is below {limits}, among "
        f"the non-detects. The number shown {shown}: report it as below the detection limit."
    )


def warn_of_hidden_values(
    fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], values: Float[np.ndarray, " columns"]
) -> None:
    """A smooth baseline says how the non-detects spread. Steps put them all at one place."""
    floor = fitted.span.floor[stratum].max(initial=-np.inf)
    hidden = values[(values > 0) & (values < floor * (1 - _SLACK))]
    if len(hidden) and not all(fitted.specification.smooth):
        warn(
            f"{BEYOND}, at {listed(f'{each:g}' for each in hidden)}: below {floor:g} the data do not show "
            "how the non-detects spread."
        )
