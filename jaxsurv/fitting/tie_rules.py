"""Choose how a fit reads tied values, and say when its rule could matter."""

from dataclasses import replace

import numpy as np

from ..data.outcome import Response
from ..data.sample import Sample
from ..data.ties import MATTERS, TieRule, Ties
from .specification import Specification

RULES = ("auto", "breslow", "grouped")

# In standard errors. Any sample of some dozens has about so much bias, whatever its rule.
_TOLERABLE = 0.5


def under_rule(
    own: Specification, sample: Sample, asked: str, obstacle: str, has_efron: bool
) -> Specification:
    """``obstacle`` says what to do about ties if this fit has no grouped form."""
    if own.may_be_of_counts:
        return own
    rule = asked
    # A density biases an estimated transformation even without ties.
    if asked == "auto" and (
        obstacle or (own.estimated and own.transforms) or sample.response.until is not None
    ):
        rule = "breslow" if obstacle else "grouped"
    if rule == "grouped" and len(sample.strata) == 1:
        return replace(own, rules=replace(own.rules, ties=rule))
    if rule == "grouped" and (response := sample.response).until is not None:
        # Small strata do an interval the same harm.
        ended = Response(response.end, ~response.right, np.zeros_like(response.left), response.entry)
        sample = replace(sample, response=ended)
    ties = Ties.of(
        sample, TieRule(own.rules.mirrored, own.has_late_group, rule == "efron", rule == "grouped")
    )
    groups_badly = ties.of_strata > max(_TOLERABLE, ties.on_coefficient)
    if rule == "auto":
        rule = "grouped" if ties.effect > MATTERS and not groups_badly else "breslow"

    doubts: tuple[str, ...] = ()
    if rule == "grouped" and ties.of_strata > _TOLERABLE:
        doubts = (
            "The strata are small, and the grouped likelihood has a parameter for each time in each of them. "
            f"That could inflate a strong coefficient by about {_rounded(ties.of_strata)} standard errors. "
            "Use fewer strata if you can.",
        )
    elif rule != "grouped" and ties.effect > MATTERS:
        remedy = "Use ties='grouped', which gives each its probability"
        if groups_badly:
            remedy = "The strata are too small for ties='grouped'. Use values with more digits"
        remedy += ", or ties='efron', which they disturb far less." if has_efron and rule != "efron" else "."
        doubts = (f"{_tied(sample, own, ties.effect)} {obstacle or remedy}",)
    return replace(own, rules=replace(own.rules, ties=rule), doubts=(*own.doubts, *doubts))


def _tied(sample: Sample, own: Specification, effect: float) -> str:
    exact = sample.response.exact
    kind = "values" if own.censors_left or own.rules.mirrored or own.rules.has_zeros else "events"
    return (
        f"Many {kind} are tied: the {sample.copies[exact].sum():,.0f} exact ones fall on "
        f"{len(np.unique(sample.response.time[exact])):,} distinct numbers. This fit takes them as "
        "continuous, which could move a strong coefficient or a point of the curve by about "
        f"{_rounded(effect)} standard errors."
    )


def _rounded(size: float) -> str:
    return f"{float(f'{size:.2g}'):g}"
