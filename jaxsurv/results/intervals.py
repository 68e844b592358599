"""A fit's default intervals: Wald's, but the profile's for a parameter that is near a bound."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..engine.solvers.solution import Status
from ..fitting.estimate import natural_scale
from ..fitting.fitted_model import FittedModel
from ..fitting.profile import Profile
from .levels import wald_intervals
from .wald import Wald, multiple

# In its own standard errors. Further from a bound, Wald's interval is close to the profile's.
_NEAR = 6.0
# A fit without its rows keeps the profiles' ends at these levels, and reads others between them.
_KEPT_LEVELS = 0.5, 0.8, 0.9, 0.95, 0.99, 0.999

Ends = Float[np.ndarray, "*levels 2"]


def default_intervals(fitted: FittedModel, level: float) -> pd.DataFrame:
    wald = Wald.of(fitted)
    table = wald_intervals(fitted.bounds, wald.centre, wald.reach(level), fitted.terms)
    for term in near_bounds(fitted):
        ends = _between_kept(fitted, term, level) if fitted.digest else _profiled(fitted, term, level)
        table.iloc[term] = np.where(np.isnan(ends), table.iloc[term], ends)
    return table


def near_bounds(fitted: FittedModel) -> list[int]:
    if fitted.digest:
        return [int(term) for term in fitted.digest.profiles]
    if fitted.why_no_errors or fitted.status > Status.DIVERGED or fitted.penalty is not None:
        return []
    near = []
    for term in fitted.bounded_terms:
        bounds, free = fitted.bounds[term], fitted.estimates[term]
        with np.errstate(over="ignore", invalid="ignore"):
            value, error = (
                bounds.constrain(free),
                abs(bounds.slope(free)) * fitted.covariance[term, term] ** 0.5,
            )
        if not min(value - bounds.lower, bounds.upper - value) > _NEAR * error:
            near.append(term)
    return near


def kept_profiles(fitted: FittedModel) -> dict[str, Ends]:
    if fitted.digest:
        return fitted.digest.profiles
    return {
        str(term): np.array([_profiled(fitted, term, level) for level in _KEPT_LEVELS])
        for term in near_bounds(fitted)
    }


def _profiled(fitted: FittedModel, term: int, level: float) -> Ends:
    """Where a sandwich is wider than the curvature, the profile must fall further (Chen and Liang 2010)."""
    if (key := (term, level)) not in fitted.profile_ends:
        profile, wald = Profile.of(fitted, term), Wald.of(fitted)
        assert profile is not None
        reach = multiple(level, wald.df[term]) * np.fmax(wald.errors[term] / profile.error, 1.0)
        fitted.profile_ends[key] = profile.ends(float(reach), fitted.bias[term])
    return fitted.profile_ends[key]


def _between_kept(fitted: FittedModel, term: int, level: float) -> Ends:
    assert fitted.digest
    if level > _KEPT_LEVELS[-1]:
        fitted.require_rows(f"a profile's interval at a level above {_KEPT_LEVELS[-1]:g}")
    estimate = natural_scale(fitted.bounds, fitted.estimates)[term]
    ends = np.vstack([[estimate, estimate], fitted.digest.profiles[str(term)]])
    reaches, reach = (
        np.array([0.0, *(multiple(each, np.inf) for each in _KEPT_LEVELS)]),
        multiple(level, np.inf),
    )
    after = int(np.searchsorted(reaches, reach))
    with np.errstate(invalid="ignore"):
        between = (
            ends[after]
            - (ends[after] - ends[after - 1]) * (reaches[after] - reach) / np.diff(reaches)[after - 1]
        )
    return np.where(np.isfinite(between), between, ends[after])
