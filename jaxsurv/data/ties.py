"""Tell from the data alone when ties could move an estimate by a quarter of its standard error.

A density gives ``d`` tied events among ``n`` at risk the hazard ``d / n``. Had they come one by one, it would
be ``1 / n + ... + 1 / (n - d + 1)``. The curve is off by the sum of those gaps. A coefficient shrinks in
proportion to the mean of ``(d - 1) / n``, and its standard error falls with the root of the number of events.

The grouped rule has no such bias, but estimates each jump from those at risk. That inflates a coefficient in
proportion to the mean of ``1 / n``, which does not fall as small strata are added.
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
_SHRINKAGE, _INFLATION = 0.65, 0.5
# With fewer at risk a curve is too rough for ties to be its trouble.
_FEWEST_AT_RISK = 10


class TieRule(NamedTuple):
    """How a likelihood meets ties."""

    # The risk sets run from the largest value down.
    mirrored: bool = False
    # Some of those at risk never have the event.
    has_cure: bool = False
    efron: bool = False
    # Whether it is the grouped one, even if no value is tied.
    grouped: bool = False


class Ties(NamedTuple):
    """About how far a rule could move an estimate, in standard errors."""

    # A density, on a strong coefficient and on a point of the curve.
    on_coefficient: float = 0.0
    on_curve: float = 0.0
    # The grouped rule, on a strong coefficient, if there are many strata with few at risk in each.
    of_strata: float = 0.0

    @classmethod
    def of(cls, sample: Sample, rule: TieRule) -> "Ties":
        response = sample.response
        own = _effects_on(sample, response.exact, rule)
        if response.competing is None:
            return own
        return cls(*map(max, own, _effects_on(sample, response.competing, rule._replace(has_cure=False))))

    @property
    def effect(self) -> float:
        return max(self.on_coefficient, self.on_curve)


def _effects_on(sample: Sample, event: Bool[np.ndarray, " rows"], rule: TieRule) -> Ties:
    # A factor that all counts share is their scale, and no sign of rounding.
    copies = sample.copies
    if copies.min() > 1:
        copies = copies / np.gcd.reduce(copies.astype(int)) if copies.max() < 2**63 else copies / copies.min()
    times = np.sort(sample.response.time.compress(event))
    is_untied = copies.max() == 1 and (np.diff(times) > TIE_TOLERANCE * np.abs(times[1:])).all()
    if not len(times) or (is_untied and not (rule.grouped and len(sample.strata) > 1)):
        return Ties()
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
    # That of one stratum is any small sample's bias, and fades as the sample grows.
    per_jump = np.average(np.where(hazard < 1, 1 / at_risk, 0.0), weights=sets.events)
    of_strata = _INFLATION * per_jump * np.sqrt(events) * (1 - 1 / len(largest))
    if is_untied:
        return Ties(of_strata=of_strata)
    if rule.efron:
        # Efron's rule has those gaps in its baseline, and leaves an error of the next order.
        return Ties(_SHRINKAGE * np.average(shared**2, weights=sets.events) * np.sqrt(events), 0.0, of_strata)
    on_coefficient = _SHRINKAGE * np.average(shared, weights=sets.events) * np.sqrt(events)
    gap = digamma(at_risk + 1) - digamma(at_risk - tied + 1) - hazard
    variance = polygamma(1, at_risk - tied + 1) - polygamma(1, at_risk + 1)
    on_curve = sets.so_far(gap) / np.sqrt(sets.so_far(variance))
    return Ties(on_coefficient, on_curve[at_risk >= _FEWEST_AT_RISK].max(initial=0.0), of_strata)


def _risk_sets(sample: Sample, event: Bool[np.ndarray, " rows"], copies: PerRow, rule: TieRule) -> RiskSets:
    """A row that is censored on the side from which the risk sets start is in none of them."""
    response, order, each = sample.response, sample.by_time, sample.weight / sample.weight.max()
    outside = response.spans | (response.right if rule.mirrored else response.left)
    # Where some events are in none, those who have yet to have theirs count for the share that are.
    weight = copies * each
    seen = weight[response.exact].sum() / weight[response.exact | outside].sum()
    counted = np.where(response.exact, 1.0, seen * ~outside)
    time, order = (-response.time, order[::-1]) if rule.mirrored else (response.time, order)
    entry = response.entry
    if response.window is not None:
        entry = np.maximum(response.window[0] - 2 * TIE_TOLERANCE * time.max(), -1.0)
    return RiskSets.of(time, event, weight * counted, entry, sample.stratum, order, copies * each**2)
