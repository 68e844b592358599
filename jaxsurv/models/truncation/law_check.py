"""Test a parametric law of the windows against the NPMLE, on the bounds as they were seen.

Given the times, the NPMLE expects just as many bounds below each value as there are. So the two laws differ
by the seen less the expected counts of the parametric one. That needs no NPMLE, and has no large weights.
"""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ...engine.inference.estimator import Influence, following
from ...engine.likelihood.objective import Point
from ...engine.likelihood.problem import PerRow, Scalar
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...errors import require_count
from ...fitting.fitted_model import FittedModel
from .first_stage import LawEstimate, ParametricLaw

PerPoint = Float[Array, " points"]

_POINTS = 32


@dataclass(frozen=True, eq=False, repr=False)
class TruncationTest:
    """The ``statistic`` is the sample's size times the mean squared gap between the two ``shares``."""

    statistic: float
    p_value: float
    _shares: pd.DataFrame

    @property
    def shares(self) -> pd.DataFrame:
        """The share of the bounds that are below each value: ``observed``, and ``expected`` under the law."""
        return self._shares.copy()

    def __repr__(self) -> str:
        return (
            f"Test of the truncation law against the NPMLE: Cramer-von Mises {self.statistic:.4g}, "
            f"p = {self.p_value:.3g}. A small value speaks against the law."
        )


def check_law(fitted: FittedModel, law: ParametricLaw, end: LawEstimate, n: int, seed: int) -> TruncationTest:
    require_count("n", n, 2)
    require_count("seed", seed, 0)
    of_copy = np.asarray(fitted.layout.problem.weight)
    weight, bound = fitted.arranged_copies * of_copy, np.asarray(law.windows.bound)
    values = _between(bound[weight > 0], weight[weight > 0])
    with float64():
        gaps, influence = map(np.asarray, _gaps(law, end, weight, values))
    variances, axes = np.linalg.eigh(
        fitted.units.squares(fitted.units.total(fitted.layout.collect(influence * of_copy)))
    )
    paths = np.random.default_rng(seed).normal(size=(n, _POINTS)) * np.sqrt(variances.clip(min=0.0)) @ axes.T
    beyond = ((paths**2).mean(axis=1) >= (squares := (gaps**2).mean())).sum()
    observed = np.array([np.average(bound < value, weights=weight) for value in values])
    shares = pd.DataFrame({"observed": observed, "expected": observed - gaps}, pd.Index(values, name="bound"))
    return TruncationTest(
        float(weight.sum() * squares), float((beyond + 1) / (n + 1)), shares[~shares.index.duplicated()]
    )


def _between(bound: Float[np.ndarray, " rows"], weight: Float[np.ndarray, " rows"]) -> np.ndarray:
    """Halfway from each of some quantiles to the next distinct bound, which is where rounded ones part."""
    distinct, place = np.unique(bound, return_inverse=True)
    passed = np.cumsum(np.bincount(place, weight))
    below = np.searchsorted(passed, passed[-1] * (np.arange(_POINTS) + 0.5) / _POINTS).clip(
        max=len(passed) - 2
    )
    return (distinct[below] + distinct[below + 1]) / 2


@program
def _gaps(
    law: ParametricLaw, end: LawEstimate, weight: PerRow, values: PerPoint
) -> tuple[PerPoint, Influence]:
    """The observed less the expected shares, and how they move with the weights, the law following."""
    moves = following(jax.grad(law.loglik), end.point, weight, law.inverse_information(end, weight))
    pull = jax.linear_transpose(moves, weight)

    def gap(point: Point, weight: PerRow, value: Scalar) -> Scalar:
        return weight @ law.windows.residuals(point.coefficients, weight, value) / weight.sum()

    def at(value: Scalar) -> tuple[Scalar, PerRow]:
        own, (in_point, direct) = jax.value_and_grad(gap, (0, 1))(end.point, weight, value)
        return own, direct + pull(in_point)[0]

    return jax.lax.map(at, values)
