"""Wald's intervals and tests, by Student's law where a variance rests on few units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from ..fitting.fitted_model import FittedModel
from .levels import tail_probability

PerTerm = Float[np.ndarray, " terms"]

_SINGULAR = 1e-10


@dataclass(frozen=True)
class Wald:
    """On scales without bounds."""

    # The estimates, less any bias that is allowed for.
    centre: PerTerm
    covariance: Float[np.ndarray, "terms terms"]
    df: PerTerm

    @classmethod
    def of(cls, fitted: FittedModel) -> "Wald":
        return cls(fitted.estimates - fitted.bias, fitted.errors.covariance, fitted.errors.df)

    @property
    def errors(self) -> PerTerm:
        return np.sqrt(np.diag(self.covariance))

    def reach(self, level: float) -> PerTerm:
        return multiple(level, self.df) * self.errors

    @property
    def p_values(self) -> PerTerm:
        with np.errstate(invalid="ignore", divide="ignore"):
            return two_sided(self.centre / self.errors, self.df)


def multiple(level: float, df: Any) -> Any:
    """Of a standard error, that an interval reaches each way."""
    tail = tail_probability(level)
    return -np.where(np.isinf(df), ndtri(tail), stdtrit(np.where(np.isinf(df), 1.0, df), tail))


def two_sided(ratio: Any, df: Any) -> Any:
    below = -np.abs(ratio)
    return 2 * np.where(np.isinf(df), ndtr(below), stdtr(np.where(np.isinf(df), 1.0, df), below))


def upper_tail(statistic: float, count: int, df: float) -> float:
    """Of a chi-squared statistic on ``count`` values, whose covariance has ``df`` degrees of freedom."""
    return float(chdtrc(count, statistic) if np.isinf(df) else fdtrc(count, df, statistic / count))


def chi_squared(values: Float[np.ndarray, " df"], covariance: Float[np.ndarray, "df df"]) -> float:
    """NaN if the covariance is singular."""
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    if not (np.isfinite(covariance).all() and errors.min() > 0):
        return np.nan
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    return float(((values / errors) @ axes) ** 2 @ (1 / variances)) if variances[0] > _SINGULAR else np.nan
