"""Tests of the coefficients, and the intervals and criteria that rest on a likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy.special import chdtrc, ndtri

from ..engine.solvers.multistart import SAME
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, warn
from ..fitting.estimate import natural_scale
from ..fitting.fitted_model import FittedModel
from ..fitting.nesting import freed_at_zero
from ..fitting.profile import Profile
from .doubts import name_coefficients
from .levels import tail_probability
from .wald import Wald, chi_squared, upper_tail

# A part, a part's term, or a list of those.
Chosen = str | tuple[str, str] | Sequence[str | tuple[str, str]]


@dataclass(frozen=True, repr=False)
class ChiSquaredTest:
    name: str
    statistic: float
    df: int
    p_value: float

    def __repr__(self) -> str:
        return f"{self.name} test: chi-squared {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"


def wald_test(fitted: FittedModel, terms: Chosen | pd.DataFrame, values: npt.ArrayLike) -> ChiSquaredTest:
    fitted.require_errors("Wald test")
    is_contrast = isinstance(terms, pd.DataFrame)
    chosen = _positions(fitted, list(terms.columns) if isinstance(terms, pd.DataFrame) else terms)
    contrasts = terms.to_numpy(float) if isinstance(terms, pd.DataFrame) else np.eye(len(chosen))
    if isinstance(values, pd.Series):
        values = _aligned(values, terms.index if isinstance(terms, pd.DataFrame) else fitted.terms[chosen])
    null, bounds = np.asarray(values, float), [fitted.bounds[term] for term in chosen]
    if contrasts.shape[1] != len(chosen) or not (contrasts.size and np.isfinite(contrasts).all()):
        raise ValueError("Contrasts need finite numbers, in a column for each (part, term).")
    if null.shape not in ((), (len(contrasts),)) or not np.isfinite(null).all():
        raise ValueError(f"values must be one finite number, or {len(contrasts)}; found {values!r}.")
    wald = Wald.of(fitted)
    null, estimates = np.broadcast_to(null, len(contrasts)), wald.centre[chosen]
    if (lost := np.isnan(estimates)).any():
        raise ValueError(f"There is no estimate of {name_coefficients(fitted.terms[chosen][lost])} to test.")
    if is_contrast:
        gaps = contrasts @ natural_scale(bounds, estimates) - null
        contrasts = contrasts * [each.slope(free) for each, free in zip(bounds, estimates, strict=True)]
    else:
        for term, each, value in zip(fitted.terms[chosen].to_numpy(), bounds, null, strict=True):
            if not each.lower < value < each.upper:
                raise ValueError(
                    f"{name_coefficients([term])} lies between {each.lower:g} and {each.upper:g}, so a Wald "
                    f"test of {value:g} is not valid. Pass other values=."
                )
        free = [each.release(value) for each, value in zip(bounds, null, strict=True)]
        gaps = np.array([each.gap(*pair) for each, *pair in zip(bounds, estimates, free, strict=True)])
    statistic = chi_squared(gaps, contrasts @ wald.covariance[np.ix_(chosen, chosen)] @ contrasts.T)
    if np.isnan(statistic):
        raise ValueError(
            "The covariance of what is tested is singular: a term or contrast repeats, has no standard "
            "error, or there are too few clusters."
        )
    df = wald.df[chosen][contrasts.any(axis=0)].min()
    return ChiSquaredTest("Wald", statistic, len(gaps), upper_tail(statistic, len(gaps), df))


def nested(one: FittedModel, other: FittedModel) -> tuple[FittedModel, FittedModel, int]:
    """The smaller, the larger, and how many parameters the smaller holds on their boundary."""
    smaller, larger = sorted((one, other), key=lambda fitted: len(fitted.terms))
    for fitted in smaller, larger:
        require_likelihood(fitted, "likelihood-ratio test", "Use wald_test.")
    return smaller, larger, freed_at_zero(smaller, larger)


def likelihood_ratio_test(one: FittedModel, other: FittedModel) -> ChiSquaredTest:
    smaller, larger, on_edge = nested(one, other)
    gain, df = larger.loglik - smaller.loglik, len(larger.terms) - len(smaller.terms)
    if gain < -SAME * max(1.0, abs(larger.loglik)) ** 0.5:
        raise ValueError(
            f"The larger model's log-likelihood is {-gain:.3g} lower, so its fit is not at its highest "
            "maximum, and the test would be wrong."
        )
    statistic = max(2 * gain, 0.0)
    p_value = float(chdtrc(df, statistic))
    if on_edge > 1:
        raise ValueError("Two transformations are held on their boundary, 0. Test one at a time.")
    if on_edge and statistic > SAME:
        # Half of the time the freed parameter stays on its boundary (Self and Liang 1987).
        p_value = (p_value + (float(chdtrc(df - 1, statistic)) if df > 1 else 0.0)) / 2
    return ChiSquaredTest("Likelihood-ratio", statistic, df, p_value)


def aic(fitted: FittedModel) -> float:
    require_likelihood(fitted, "AIC", "Compare models with wald_test.")
    return 2 * (len(fitted.terms) - fitted.loglik)


def profile_intervals(fitted: FittedModel, terms: Chosen | None, level: float) -> pd.DataFrame:
    require_likelihood(fitted, "profile-likelihood interval", "Use conf_int or the bootstrap.")
    reach, ends = float(-ndtri(tail_probability(level))), {}
    for term in range(len(fitted.terms)) if terms is None else _positions(fitted, terms):
        name = name_coefficients(fitted.terms[[term]].to_numpy())
        if (profile := Profile.of(fitted, term)) is None:
            if terms is None:
                continue
            raise ValueError(
                f"{name} is no coefficient of a linear predictor, so it has no profile. Use conf_int."
            )
        ends[term] = profile.ends(reach)
        if np.isnan(ends[term]).any():
            warn(f"The profile of {name} could not be followed to an end, which is NaN.", ConvergenceWarning)
        if profile.excess > 1e-3:
            warn(
                f"The profile of {name} rises {profile.excess:.2g} above the fit, which is so not the "
                "highest maximum. The interval is around the fit's.",
                ConvergenceWarning,
            )
    return pd.DataFrame(
        np.reshape(list(ends.values()), (-1, 2)), fitted.terms[list(ends)], ["lower", "upper"]
    )


def require_likelihood(fitted: FittedModel, wanted: str, advice: str) -> None:
    fitted.require_errors(wanted)
    if fitted.penalty is not None:
        raise ValueError(
            f"With a penalty the criterion is not the likelihood, so there is no {wanted}. {advice}"
        )
    if not fitted.is_likelihood:
        raise ValueError(
            f"This fit ({fitted.title}) maximises no likelihood, so it has no {wanted}. {advice}"
        )
    if fitted.units.clustered or fitted.units.sampled:
        cause = "clusters" if fitted.units.clustered else "sampling weights"
        raise ValueError(
            f"With {cause} the criterion is not the likelihood, so there is no {wanted}. {advice}"
        )
    if fitted.status > Status.DIVERGED:
        raise ValueError(f"This fit did not converge ({fitted.status.label}), so it has no {wanted}.")


def _aligned(values: pd.Series, labels: pd.Index) -> pd.Series:
    """Terms may be named with their parts, or without."""
    for names in labels, labels.get_level_values(-1):
        if values.index.is_unique and names.is_unique and set(names) == set(values.index):
            return values.loc[names]
    raise ValueError(f"values is a Series of {list(values.index)}, but what is tested is {list(labels)}.")


def _positions(fitted: FittedModel, chosen: Chosen) -> list[int]:
    terms, positions = list(fitted.terms), []
    for label in [chosen] if isinstance(chosen, str | tuple) else chosen:
        found = [i for i, term in enumerate(terms) if label in (term, term[0])]
        if not found:
            raise ValueError(
                f"{label!r} is no part and no (part, term) of this fit, which has {name_coefficients(terms)}."
            )
        positions += found
    return positions
