"""The corrections that keep intervals and tests at their level when few units carry an estimate."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..data.units import Units
from ..engine.inference.draws import PerUnit
from .leverage import Shares, variance_shares
from .refits import FixedDraws, PerTerm, Refitter

Covariance = Float[np.ndarray, "terms terms"]
Influence = Float[np.ndarray, "terms units"]
Chosen = Bool[np.ndarray, " terms"]

# A unit with a smaller share of any coefficient's variance or information keeps its first-order influence.
_WORTH_A_REFIT, _MOST_REFITS = 0.05, 40
_NO_VARIANCE = 1e-10
# Information is thin with so few degrees of freedom, if a normal covariate would have three times as many.
_THIN_DF, _TIMES_THINNER = 30.0, 3.0
# Larger samples need fewer splits.
_FEWEST_SPLITS, _ROWS_IN_SPLITS = 2, 8000
# In a small sample the halves overstate the bias, as a share of the estimate, or run off altogether.
_MOST_INFLATION, _FAR = 0.25, 1e6
# In a larger sample the bias is too small a part of the error to repay the refits.
MOST_HALVED = 20_000


class Errors(NamedTuple):
    """On scales without bounds."""

    covariance: Covariance
    # Student's, for each term. They are infinite where the law is normal.
    df: PerTerm
    # What was done to the sandwich, if anything, to follow that word in the summary.
    method: str = ""
    # The share of any replicates in which each term had no estimate.
    lost: PerTerm | None = None

    @classmethod
    def normal(cls, covariance: Covariance) -> "Errors":
        return cls(covariance, np.full(len(covariance), np.inf))


def degrees_of_freedom(influence: Influence, units: Units) -> PerTerm:
    """Satterthwaite's, of each sum of squares. Normal influences of one size give about their number."""
    with np.errstate(divide="ignore"):
        return 3 / (variance_shares(influence, units) ** 2 @ (units.copies / units.one_copy))


def df_by_leverage(each: Shares, units: Units) -> float:
    """Where few units hold a slope's information, its likelihood is lopsided and Wald's test too ready.

    The excess falls as one over their number, as that of Student's law over the normal does.
    """
    df = 3 / float(each.shares**2 @ (units.copies / units.one_copy))
    return df if df <= min(_THIN_DF, each.among / _TIMES_THINNER) else np.inf


def jackknifed(
    refitter: Refitter, first_order: Influence, shares: PerUnit, plain: Covariance, chosen: Chosen
) -> Errors:
    """The jackknife, with a refit only for the units whose ``shares`` could make it differ from the sandwich.

    A unit of high leverage pulls the fit to itself, so that its residual, and its influence, look small.
    """
    units, influence = refitter.units, first_order.copy()
    suspects = np.flatnonzero(shares > _WORTH_A_REFIT)
    suspects = suspects[np.argsort(-shares[suspects])]
    if (is_over := np.cumsum(units.copies[suspects]) > _MOST_REFITS).any():
        # Units that are alike are in or out together.
        suspects = suspects[shares[suspects] > (1 + 1e-6) * shares[suspects[is_over][0]]]
    for unit in suspects:
        moves = refitter.without(int(unit)) / units.one_copy[unit]
        # A unit without which there is no estimate counts as much as all the others.
        moves = np.where(np.isnan(moves), np.copysign(np.sqrt(np.diag(plain)), first_order[:, unit]), moves)
        influence[chosen, unit] = moves[chosen]
    df = np.where(chosen, degrees_of_freedom(influence, units), np.inf)
    if not (count := int(units.copies[suspects].sum())):
        return Errors(plain, df)
    method = f"jackknifed for the {f'{count} ' * (count > 1)}most influential {units.noun}{'s' * (count > 1)}"
    return Errors(units.squares(influence), df, method)


def at_least(covariance: Covariance, errors: PerTerm) -> Covariance:
    """With the same correlations."""
    with np.errstate(invalid="ignore", divide="ignore"):
        stretch = np.where(np.diag(covariance) > 0, np.fmax(errors / np.sqrt(np.diag(covariance)), 1.0), 1.0)
    return covariance * np.outer(stretch, stretch)


def passed_on(
    of_values: Float[np.ndarray, "values units"], of_terms: Influence, units: Units, corrected: Covariance
) -> Float[np.ndarray, "values values"]:
    """What the coefficients' correction adds to the sandwich of other values, which move with them."""
    errors = np.sqrt(np.diag(units.squares(of_terms)))
    kept = errors > 0
    own = of_terms[kept] / errors[kept, None]
    plain, corrected = (
        units.squares(own),
        corrected[np.ix_(kept, kept)] / np.outer(errors[kept], errors[kept]),
    )
    slopes = (of_values * units.copies / units.fraction) @ own.T @ np.linalg.pinv(plain, _NO_VARIANCE, True)
    return slopes @ (corrected - plain) @ slopes.T


def bias_by_halves(
    refitter: Refitter, draws: FixedDraws, covariance: Covariance, inflation: PerTerm, most_splits: int
) -> PerTerm:
    """Quenouille's estimate, of one factor that makes some terms too large, as a multiple of ``inflation``.

    Two halves err alike in their bias, and in all else their errors cancel.
    """
    splits = int(np.clip(_ROWS_IN_SPLITS // draws.copies.sum(), _FEWEST_SPLITS, most_splits))
    gaps = -np.array([np.mean([refitter.moves(half) for half in pair], 0) for pair in draws.halves(splits)])
    chosen = inflation != 0
    along = np.linalg.solve(covariance[np.ix_(chosen, chosen)], inflation[chosen])
    # Both are in standard errors.
    length = np.sqrt(along @ inflation[chosen]) + np.finfo(float).tiny
    excess = np.nan_to_num(gaps[:, chosen] @ along / length, nan=_FAR)
    # Halves that disagree, or have no estimate, show nothing.
    if (usual := np.median(excess)) >= _FAR or (np.abs(excess - usual) < 2).mean() < 0.75:
        return np.zeros(len(chosen))
    return np.clip(usual / length, 0.0, _MOST_INFLATION) * inflation
