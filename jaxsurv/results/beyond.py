"""Warn of a prediction for times or values at which the data say nothing."""

import numpy as np
from jaxtyping import Float, Int

from ..data.cells import listed
from ..errors import warn
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values

BEYOND = "The curve is asked for beyond the data"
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
    _warn_of_spent_risk_sets(fitted, stratum, times)
    has_cure = specification.mixture is not None and not specification.censors_left and baseline == 0
    if all(specification.weibulls) or specification.rules.mirrored or has_cure or not len(stratum):
        return
    shortest = stratum[np.argmin(fitted.span.longest[stratum])]
    longest = fitted.span.longest[shortest]
    if len(late := times[np.isfinite(times) & (times > longest * (1 + _SLACK))]):
        seen = "no value was so large" if specification.censors_left else "no subject was followed so long"
        where = f" in {fitted.strata.name(int(shortest))}" if fitted.strata.columns else ""
        warn(
            f"{BEYOND}, at {listed(f'{each:g}' for each in late)}: {seen}{where}. "
            f"Past {longest:g} it only keeps its last value."
        )


def _warn_of_spent_risk_sets(
    fitted: FittedOutcome, stratum: Int[np.ndarray, " rows"], times: Float[np.ndarray, " columns"]
) -> None:
    if fitted.ties != "grouped" or fitted.outcome.entry is None:
        return
    slot_time, slot_stratum = fitted.layout.slot_time, fitted.layout.slot_stratum
    is_early = np.isinf(fitted.solution.jumps[: len(slot_time)]) & (np.diff(slot_stratum, append=-1) == 0)
    spent = slot_time[is_early & np.isin(slot_stratum, stratum)]
    if len(spent) and (times >= spent.min()).any():
        warn(
            f"All who were at risk at {spent.min():g} had the event, before others entered. So the curve is "
            "0 from there on, as Kaplan and Meier's is. Start follow-up later, or use ties='breslow'."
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
        "rests on the model's law alone" if all(fitted.specification.weibulls) else "means no more than that"
    )
    warn(
        f"In {rows.sum():,} of {len(rows):,} rows the quantile at {probabilities} is below {limits}, among "
        f"the non-detects. The number shown {shown}: report it as below the detection limit."
    )
