"""Pointwise intervals and simultaneous bands, from the errors of a table of values."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from ..errors import require_choice, require_count
from ..fitting.specification import Values
from .levels import tail_probability

# The cells in a chunk of rows, and the draws that are held for each at once.
_CELLS, _DRAWS_AT_ONCE = 2**15, 32

_ROUNDING = 1e-14

Deviations = Float[np.ndarray, "rows columns draws"]


class Band(NamedTuple):
    """Three tables of one shape."""

    estimate: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame


class Spread(Protocol):
    """Some values, and how they would vary from sample to sample."""

    @property
    def value(self) -> Values: ...

    @property
    def error(self) -> Values: ...

    def deviations(self) -> Iterator[Deviations]:
        """Random draws, a few at a time. Each draw is the same for every chunk of rows."""


@dataclass(frozen=True)
class Coverage:
    """What an interval is to cover. A band's critical value is simulated from ``n`` draws."""

    level: float
    simultaneous: bool
    n: int
    seed: int

    def __post_init__(self) -> None:
        tail_probability(self.level)
        require_choice("simultaneous", self.simultaneous, (False, True))
        require_count("n", self.n, 2)
        require_count("seed", self.seed, 0)

    @property
    def pointwise(self) -> float:
        return float(-ndtri(tail_probability(self.level)))

    def normals(self, axes: int) -> Float[np.ndarray, "axes draws"]:
        return np.random.default_rng(self.seed).normal(size=(axes, self.n if self.simultaneous else 0))

    def largest(self, spread: Spread, axis: int) -> Float[np.ndarray, "others draws"]:
        """Each draw's largest deviation along an axis of the table, in standard errors."""
        # A value that varies by rounding alone would have the largest of all.
        varies = spread.error > _ROUNDING * np.abs(spread.value)
        scale = (1 / np.where(varies, spread.error, np.inf))[..., None]
        draws = spread.deviations() if self.simultaneous else ()
        blocks = [np.fmax.reduce(np.abs(each) * scale, axis, initial=0.0) for each in draws]
        return np.hstack([np.zeros((spread.error.shape[1 - axis], 0)), *blocks])

    def multiple(self, largest: Float[np.ndarray, "others draws"]) -> Float[np.ndarray, "others 1"]:
        """How many standard errors the interval reaches each way."""
        pointwise = np.full((len(largest), 1), self.pointwise)
        if not self.simultaneous:
            return pointwise
        return np.maximum(np.quantile(largest, self.level, axis=1, keepdims=True), pointwise)


@dataclass(frozen=True)
class Linearised:
    """The delta method, for a function that makes each cell from that cell's inputs.

    With normal errors its draws are those of the multiplier bootstrap (Bordes et al., Theorem 4.6).
    """

    value: Values
    # In each input, and how that input, of a row or of a column, moves with errors of unit variance.
    slopes: Mapping[Any, Any]
    loadings: Mapping[Any, Float[np.ndarray, "#rows #columns axes"]]
    normals: Float[np.ndarray, "axes draws"]

    @cached_property
    def error(self) -> Values:
        pairs = [(self.slopes[name], loading) for name, loading in self.loadings.items()]
        with np.errstate(invalid="ignore", over="ignore"):
            variance = sum(a * b * _inner(one, other) for a, one in pairs for b, other in pairs)
        return np.sqrt(np.maximum(variance, 0.0))

    def over_last(self) -> "Linearised":
        """The other columns, each divided by the last."""
        last = np.where(self.value[:, -1:] > 0, self.value[:, -1:], np.nan)
        slopes, loadings = dict[Any, Any](), dict[Any, Any]()
        for name, loading in self.loadings.items():
            own, is_shared = (
                np.broadcast_to(self.slopes[name], self.value.shape) / last,
                loading.shape[1] == 1,
            )
            slopes |= {name: own[:, :-1], (name, "last"): -own[:, -1:] * self.value[:, :-1] / last}
            loadings |= {name: loading if is_shared else loading[:, :-1], (name, "last"): loading[:, -1:]}
        return Linearised(self.value[:, :-1] / last, slopes, loadings, self.normals)

    def deviations(self) -> Iterator[Deviations]:
        for first in range(0, self.normals.shape[1], _DRAWS_AT_ONCE):
            normals = self.normals[:, first : first + _DRAWS_AT_ONCE]
            moves = {name: np.tensordot(loading, normals, 1) for name, loading in self.loadings.items()}
            yield np.asarray(
                sum(np.asarray(self.slopes[name])[..., None] * move for name, move in moves.items())
            )


def root_of(covariance: Float[np.ndarray, "values values"]) -> Float[np.ndarray, "values axes"]:
    """The symmetric root of the correlations, scaled, which rounding cannot turn. NaN stays NaN."""
    if not np.isfinite(covariance).all():
        return np.full_like(covariance, np.nan)
    errors = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    scale = np.where(errors > 0, errors, 1.0)
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return errors[:, None] * (axes * np.sqrt(np.maximum(variances, 0.0))) @ axes.T


def chunks(rows: np.ndarray, columns: int) -> list[np.ndarray]:
    size = max(1, _CELLS // max(columns, 1))
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _inner(one: np.ndarray, other: np.ndarray) -> Values:
    if one.shape[1] == 1 and other.shape[0] == 1:
        return one[:, 0] @ other[0].T
    return (
        _inner(other, one)
        if other.shape[1] == 1 and one.shape[0] == 1
        else np.einsum("...a,...a", one, other)
    )
