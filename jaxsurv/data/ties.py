"""Tell from the data alone when ties could move an estimate by a quarter of its standard error.

A density gives ``d`` tied events among ``n`` at risk the hazard ``d / n``. Had they come one by one, it would
be ``1 / n + ... + 1 / (n - d + 1)``. The curve is off by the sum of those gaps. A coefficient shrinks in
proportion to the mean of ``(d - 1) / n``, and its standard error falls with the root of the number of events.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from scipy.special import digamma, polygamma

from .near_ties import TIE_TOLERANCE
from .risk_sets import PerRow, RiskSets
from .sample import Sample

MATTERS = 0.25
# From simulations with a hazard ratio of e for each standard deviation of the covariate.
_SHRINKAGE = 0.65
# With fewer at risk a curve is too rough for ties to be its trouble.
_FEWEST_AT_RISK = 10


class TieRule(NamedTuple):
    """How a likelihood meets ties."""

    censors_left: bool = False
    # The risk sets run from the largest value down.
    mirrored: bool = False
    # Some of those at risk never have the event.
    has_cure: bool = False
    efron: bool = False


def tie_effect(sample: Sample, rule: TieRule) -> float:
    """About how far ties could move a coefficient or a point of the curve, in standard errors."""
    response = sample.response
    effect = _effect_on(sample, response.exact, rule)
    if response.competing is None:
        return effect
    return max(effect, _effect_on(sample, response.competing, rule._replace(has_cure=False)))


def heavy_ties(sample: Sample, rule: TieRule, remedy: str) -> tuple[str, ...]:
    """A doubt, or none."""
    if (effect := tie_effect(sample, rule)) <= MATTERS:
        return ()
    exact, kind = sample.response.exact, "values" if rule.censors_left else "events"
    return (
        f"Many {kind} are tied: the {sample.copies[exact].sum():,.0f} exact ones fall on "
        f"{len(np.unique(sample.response.time[exact])):,} distinct numbers. This fit takes them as "
        "continuous, which could move a strong coefficient or a point of the curve by about "
        f"{float(f'{effect:.2g}'):g} standard errors. {remedy}",
    )


def _effect_on(sample: Sample, event: Bool[np.ndarray, " rows"], rule: TieRule) -> float:
    # A factor that all counts share is their scale, and no sign of rounding.
    copies = sample.copies
    if copies.min() > 1:
        copies = copies / np.gcd.reduce(copies.astype(int)) if copies.max() < 2**63 else copies / copies.min()
    times = np.sort(sample.response.time.compress(event))
    if not len(times) or (copies.max() == 1 and (np.diff(times) > TIE_TOLERANCE * np.abs(times[1:])).all()):
        return 0.0
    sets = _risk_sets(sample, event, copies, rule)
    # As counts of events of equal weight.
    tied, hazard = sets.events**2 / sets.marked, sets.events / sets.at_risk
    if rule.has_cure:
        to_come = np.bincount(sets.stratum, hazard)[sets.stratum] - sets.so_far(hazard) + hazard
        hazard = np.minimum(hazard / -np.expm1(-np.maximum(to_come, hazard)), 1.0)
    at_risk, largest = tied / hazard, np.zeros(len(sample.strata))
    np.maximum.at(largest, sets.stratum, at_risk)
    # The last few of a large stratum say little of a coefficient. In matched sets there are no others.
    counts = at_risk >= np.minimum(_FEWEST_AT_RISK, largest[sets.stratum] / 4)
    shared = counts * hazard * (1 - 1 / tied)
    events = sets.events.sum() ** 2 / sets.marked.sum()
    if rule.efron:
        # Efron's rule has those gaps in its baseline, and leaves an error of the next order.
        return float(_SHRINKAGE * np.average(shared**2, weights=sets.events) * np.sqrt(events))
    on_coefficient = _SHRINKAGE * np.average(shared, weights=sets.events) * np.sqrt(events)
    gap = digamma(at_risk + 1) - digamma(at_risk - tied + 1) - hazard
    variance = polygamma(1, at_risk - tied + 1) - polygamma(1, at_risk + 1)
    on_curve = sets.so_far(gap) / np.sqrt(sets.so_far(variance))
    return float(on_curve[at_risk >= _FEWEST_AT_RISK].max(initial=on_coefficient))


def _risk_sets(sample: Sample, event: Bool[np.ndarray, " rows"], copies: PerRow, rule: TieRule) -> RiskSets:
    """A row that is censored on the side from which the risk sets start is in none of them."""
    response, order, each = sample.response, sample.by_time, sample.weight / sample.weight.max()
    left = ~response.exact & rule.censors_left if response.left is None else response.left
    outside = ~left & ~response.exact if rule.mirrored else left
    time, order = (-response.time, order[::-1]) if rule.mirrored else (response.time, order)
    entry = response.entry
    if response.window is not None:
        entry = np.maximum(response.window[0] - 2 * TIE_TOLERANCE * time.max(), -1.0)
    return RiskSets.of(time, event, copies * each * ~outside, entry, sample.stratum, order, copies * each**2)
