"""Combinations of coefficients with their intervals, and a test of each whole term."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.design import INTERCEPT
from ..errors import warn
from ..fitting.estimate import natural_scale
from ..fitting.fitted_model import FittedModel
from .doubts import name_coefficients
from .wald import Wald, chi_squared, multiple, two_sided, upper_tail

ALL_PARTS = "(all)"


def contrast_table(
    fitted: FittedModel, given: Mapping[Any, Any] | pd.DataFrame, level: float
) -> pd.DataFrame:
    fitted.require_errors("contrasts")
    wald, table, terms = Wald.of(fitted), _as_table(given), list(fitted.terms)
    if unknown := [each for each in table.columns if each not in terms]:
        raise ValueError(
            f"{unknown[0]!r} is no (part, term) of this fit, which has {name_coefficients(terms)}."
        )
    chosen, weights = [terms.index(each) for each in table.columns], table.to_numpy(float)
    if not (weights.size and np.isfinite(weights).all() and weights.any(axis=1).all()):
        raise ValueError("Each contrast needs finite weights, not all of them 0.")
    bounds, free = [fitted.bounds[term] for term in chosen], fitted.estimates[chosen]
    if (lost := np.isnan(free)).any():
        warn(
            f"There is no estimate of {name_coefficients(fitted.terms[chosen][lost])}, so its contrasts are "
            "NaN."
        )
    spoilt = np.where(weights[:, lost].any(axis=1), np.nan, 0.0)
    estimate = weights @ np.where(lost, 0.0, natural_scale(bounds, free)) + spoilt
    slopes = np.where(
        lost, 0.0, weights * [each.slope(value) for each, value in zip(bounds, free, strict=True)]
    )
    covariance = np.where(lost | lost[:, None], 0.0, wald.covariance[np.ix_(chosen, chosen)])
    error = np.sqrt(np.einsum("ca,ab,cb->c", slopes, covariance, slopes)) + spoilt
    found = pd.DataFrame({"estimate": estimate, "se": error}, table.index)
    centre, df = (
        estimate - slopes @ fitted.bias[chosen],
        np.where(weights != 0, wald.df[chosen], np.inf).min(axis=1),
    )
    reach = multiple(level, df) * error
    with np.errstate(invalid="ignore", divide="ignore"):
        found = found.assign(
            lower=centre - reach, upper=centre + reach, p_value=two_sided(centre / error, df)
        )
    # Only within one part is the exponential a ratio of something.
    ratios = {part.name: part.ratio for part in fitted.parts}
    used = [{part for part, _ in table.columns[own != 0]} for own in weights]
    has_ratio = np.array([len(parts) == 1 and bool(ratios[min(parts)]) for parts in used])
    with np.errstate(over="ignore"):
        for name, column in {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}.items():
            found[name] = np.exp(found[column].where(has_ratio))
    return found


def _as_table(given: Mapping[Any, Any] | pd.DataFrame) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not (isinstance(given, Mapping) and given):
        raise TypeError(
            f"Give a contrast as {{(part, term): weight, ...}}, or several by their names; found {given!r}."
        )
    named = given if all(isinstance(each, Mapping) for each in given.values()) else {"contrast": given}
    columns = list(dict.fromkeys(term for each in named.values() for term in each))
    weights = [[each.get(term, 0.0) for term in columns] for each in named.values()]
    return pd.DataFrame(weights, pd.Index(list(named)), pd.Index(columns, tupleize_cols=False))


def term_tests(fitted: FittedModel) -> pd.DataFrame:
    fitted.require_errors("Wald test")
    own, shared = defaultdict[tuple[str, str], list[int]](list), defaultdict[str, list[int]](list)
    encodings = fitted.encodings
    wholes = {
        (part, term): whole
        for part, each in encodings.items()
        for term, whole in zip(each.terms, each.wholes, strict=True)
    }
    for place, label in enumerate(fitted.terms):
        if (whole := wholes.get(label, INTERCEPT)) != INTERCEPT:
            own[label[0], whole].append(place)
            shared[whole].append(place)
    if not own:
        raise ValueError("This fit has no covariate, so there is no term to test.")
    own |= {(ALL_PARTS, whole): places for whole, places in shared.items() if places not in own.values()}
    wald = Wald.of(fitted)
    statistics = np.array(
        [chi_squared(wald.centre[each], wald.covariance[np.ix_(each, each)]) for each in own.values()]
    )
    if np.isnan(statistics).any():
        names = name_coefficients(
            label for label, each in zip(own, statistics, strict=True) if np.isnan(each)
        )
        warn(f"The test of {names} is NaN: a coefficient has no estimate, or there are too few clusters.")
    df = list(map(len, own.values()))
    index = pd.MultiIndex.from_tuples(list(own), names=["part", "term"])
    p_values = [
        upper_tail(x, len(each), wald.df[each].min())
        for x, each in zip(statistics, own.values(), strict=True)
    ]
    return pd.DataFrame({"statistic": statistics, "df": df, "p_value": p_values}, index)
