"""The errors of a rank estimate, whose function may be far from a straight line over their reach."""

import numpy as np
from scipy.special import ndtri

from ...fitting.refits import FixedDraws, PerTerm, Refitter
from ...fitting.small_samples import Chosen, Errors, at_least

_REPLICATES, _FEWEST_KEPT = 100, 20
# A replicate is solved so many times less precisely than a fit, which adds nothing to their variance.
COARSER = 8.0
# A sandwich is trusted unless a unit has more than this share of a variance or of a covariate's spread, or
# an error is so many times that of least squares, on which the reach of the differences rests.
_LARGE_SHARE, _FLAT = 0.2, 2.5
# No rank estimate of Weibull or lognormal times has much less than this share of the error of least squares.
_BEST_SHARE = 0.95
# A slope's error is read from the range that holds this share of the replicates.
_CENTRAL = 0.8


def is_regular(sandwich: Errors, least_squares: PerTerm, largest_share: float) -> bool:
    is_flat = (np.sqrt(np.diag(sandwich.covariance)) > _FLAT * least_squares).any()
    return largest_share < _LARGE_SHARE and not is_flat


def bootstrapped(
    refitter: Refitter, draws: FixedDraws, sandwich: Errors, least_squares: PerTerm, chosen: Chosen
) -> Errors:
    """Deleting one row can leave a step function's crossing where it was, so the jackknife is of no use."""
    moves = np.array([refitter.moves(each) for each in draws.resamples(_REPLICATES)])
    # A replicate that has lost the cure still has slopes, and they are the furthest.
    counts = (is_known := np.isfinite(moves)).sum(axis=0)
    moves = np.where(is_known, moves - np.where(is_known, moves, 0).sum(axis=0) / counts.clip(1), 0.0)
    # Resamples without the one or two rows that pin a slope would swamp its variance, and weaken its test.
    for term in np.flatnonzero(np.isfinite(least_squares) & (counts >= _FEWEST_KEPT)):
        own = moves[is_known[:, term], term]
        spread = np.quantile(np.abs(own - np.median(own)), _CENTRAL) / ndtri((1 + _CENTRAL) / 2)
        moves[:, term] *= spread / own.std(ddof=1) if spread > 0 else 1.0
    # With fractional frequencies a resample draws rows, and not subjects.
    moves /= np.sqrt((counts - 1).clip(1) * np.mean(refitter.units.fraction))
    is_told = chosen & (counts >= _FEWEST_KEPT)
    others = sandwich.covariance * (is_told == is_told[:, None])
    covariance = np.where(is_told & is_told[:, None], moves.T @ moves, others)
    return Errors(
        # A resample cannot show how the few events of a rare group would vary.
        at_least(covariance, _BEST_SHARE * least_squares),
        np.minimum(sandwich.df, _REPLICATES - 1),
        f"replaced by a bootstrap of {_REPLICATES} replicates",
        np.where(chosen, 1 - counts / _REPLICATES, 0.0),
    )
