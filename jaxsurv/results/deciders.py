"""Warn when a few rows decide a coefficient, and name them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..data.cells import listed
from ..data.design import INTERCEPT
from ..engine.solvers.solution import Status
from ..fitting.fitted_model import FittedModel
from ..fitting.leverage import LEAST_SHARE, Shares, variance_shares

_FEW, _MOST_EXAMINED = 3, 3
# A unit stands out with so many times its fair share. Of normal values, 1 in 2,000 does.
_TIMES_FAIR = 12.0
# The few must hold this much together, or the first so many times what the one after them does.
_TOGETHER, _TIMES_NEXT = 0.5, 3.0
# In standard errors, for one unit and for several.
_FAR_FOR_ONE, _FAR_FOR_SEVERAL = 1.0, 2.0
# Units that are picked for their influence move an estimate further by chance.
_FURTHER = 2.0


def decided_by_few(fitted: FittedModel, naming: bool) -> Iterator[str]:
    """Shares single out some units, and a refit without them is the proof."""
    if fitted.why_no_errors or fitted.status > Status.DIVERGED:
        return
    suspects = [(each, few) for each in _all_shares(fitted) if (few := _standing_out(each, fitted))]
    if not suspects:
        return
    places, errors = (
        {term: k for k, term in enumerate(fitted.terms)},
        np.sqrt(np.diag(fitted.plain_covariance)),
    )
    suspects = [(each, few) for each, few in suspects if errors[places[each.term]] > 0]
    suspects.sort(key=lambda pair: -pair[0].shares[list(pair[1])].sum())
    examined = list(dict.fromkeys(few for _, few in suspects))[:_MOST_EXAMINED]
    found, done = defaultdict[tuple[int, ...], list[str]](list), set()
    for each, few in suspects:
        place = places[each.term]
        for count in range(1, len(few) + 1) if few in examined and place not in done else ():
            move = fitted.refitter.without(*few[:count])[place]
            far = _FAR_FOR_ONE if count == 1 else _FAR_FOR_SEVERAL
            if not abs(move) <= far * (_FURTHER if each.of_variance else 1.0) * errors[place]:
                found[tuple(sorted(set(few[:count])))].append(_without(fitted, place, move))
                done.add(place)
                break
    for few, changes in found.items():
        noun = fitted.units.noun + "s" * (len(few) > 1)
        named = f"{noun} {listed(fitted.units.labels[list(few)])}" if naming else f"{len(few)} {noun}"
        yield (
            f"A few rows decide a coefficient: without {named}, {'; '.join(changes)}. Check the data there. "
            "A skewed covariate may want a logarithm, and a rare level merging. See plot.influence(fit)."
        )


def _all_shares(fitted: FittedModel) -> Iterator[Shares]:
    yield from fitted.leverages
    if fitted.has_sandwich or not fitted.is_likelihood:
        units = fitted.units
        for term, influence, is_slope in zip(
            fitted.terms, fitted.unit_influence, fitted.regression_terms, strict=True
        ):
            (shares,) = variance_shares(influence[None], units)
            # Influences have longer tails than covariates.
            if is_slope and term[1] != INTERCEPT and shares.max() > _TOGETHER / 2:
                yield Shares(term, shares, float(units.copies.sum()), of_variance=True)


def _standing_out(each: Shares, fitted: FittedModel) -> tuple[int, ...]:
    """The first copies by their shares, if those are far from even."""
    shares = each.shares
    least = max(LEAST_SHARE, _TIMES_FAIR / each.among)
    if shares.max() < least:
        return ()
    first = np.argsort(-shares.round(9), kind="stable")[: _FEW + 1]
    first = np.repeat(first, np.minimum(fitted.units.copies[first], _FEW + 1).astype(int))[: _FEW + 1]
    top = shares[first]
    if top[:_FEW].sum() < _TOGETHER and top[0] < _TIMES_NEXT * top[-1]:
        return ()
    return tuple(int(unit) for unit in first[:_FEW] if shares[unit] >= least)


def _without(fitted: FittedModel, place: int, move: float) -> str:
    name, estimate = "{}[{}]".format(*fitted.terms[place]), fitted.estimates[place]
    if np.isnan(move):
        return f"{name} has no estimate"
    return f"{name} would be {estimate - move:#.3g} in place of {estimate:#.3g}"
