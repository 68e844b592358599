"""The conditional Kendall's tau test that times are independent of their windows, where they can be seen."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy.special import chdtrc

from ...data.frames import Table
from ...data.near_ties import TIE_TOLERANCE
from ...data.outcomes import DoublyTruncated
from ...data.sample import Weights
from ...errors import DataError
from ...turns import in_turn
from .bounds import read_truncated

Ranks = Int[np.ndarray, " rows"]
PerRow = Float[np.ndarray, " rows"]

# With a variance below this fraction of the other's, the two taus are one.
_SAME = 1e-9


@dataclass(frozen=True, repr=False)
class QuasiIndependence:
    """Each tau is the mean, over comparable pairs, of whether the times and that bound agree in order."""

    tau_lower: float
    tau_upper: float
    # Pairs of subjects whose windows each hold the other's time.
    pairs: float
    statistic: float
    df: int
    p_value: float

    def __repr__(self) -> str:
        return (
            f"Conditional Kendall's tau, over {self.pairs:,.0f} comparable pairs: {self.tau_lower:.3f} with "
            f"the lower bound, {self.tau_upper:.3f} with the upper.\nChi-squared {self.statistic:.4g} on "
            f"{self.df} df: p = {self.p_value:.3g}. A small value speaks against quasi-independence."
        )


@in_turn
def quasi_independence_test(
    frame: Table, outcome: DoublyTruncated, *, weights: Weights = None, missing: str = "drop"
) -> QuasiIndependence:
    """Test whether the times rise or fall with their bounds by more than truncation makes them.

    This is the test of Martin and Betensky (2005), in ``O(n log n)``. Its covariance is that of the sums of
    each subject's concordances, so it errs towards large p-values if a subject is comparable with only a few
    others.

    Parameters
    ----------
    frame, weights, missing
        As in a model's ``fit``. The weights must be whole numbers.
    outcome
        Made by `doubly_truncated`.
    """
    sample = read_truncated(frame, outcome, weights, missing)
    assert sample.response.window is not None
    if (sample.weight != 1).any():
        raise DataError("The test counts pairs of subjects, so the weights must be whole numbers.")
    weight, (time, lower, upper) = (
        sample.copies,
        _ranks(np.vstack([sample.response.time, sample.response.window])),
    )
    lower, upper, top = np.minimum(lower, time), np.maximum(upper, time), max(upper.max(), time.max())
    later = _with_later(time, lower, upper, weight)
    earlier = _with_later(top - time, top - upper, top - lower, weight)
    pairs = weight @ (later[0] + earlier[0] + np.bincount(time, weight)[time] - 1) / 2

    concordances = later[1:] + earlier[:0:-1]
    totals = concordances @ weight / 2
    variances, axes = np.linalg.eigh((concordances * weight) @ concordances.T)
    free = variances > _SAME * variances.max()
    if not free.any():
        raise DataError(
            f"There is nothing to test: among the {pairs:,.0f} pairs of subjects whose windows hold each "
            "other's times, the times or the bounds are tied, or their orders cancel."
        )
    statistic, df = float(((totals @ axes)[free] ** 2 / variances[free]).sum()), int(free.sum())
    tau_lower, tau_upper = map(float, totals / pairs)
    return QuasiIndependence(tau_lower, tau_upper, float(pairs), statistic, df, float(chdtrc(df, statistic)))


def _ranks(values: Float[np.ndarray, "3 rows"]) -> Int[np.ndarray, "3 rows"]:
    distinct, place = np.unique(values, return_inverse=True)
    opens = np.diff(distinct) >= TIE_TOLERANCE * np.abs(distinct[1:])
    return np.cumsum(np.append(0, opens))[place].reshape(values.shape)


def _with_later(time: Ranks, lower: Ranks, upper: Ranks, weight: PerRow) -> Float[np.ndarray, "3 rows"]:
    """For each row: the weight of the later rows that are comparable, and its two concordances."""

    def opened_by(limits: Ranks) -> Float[np.ndarray, "limits rows"]:
        """The rows with a later time within this row's window, and a lower bound up to each limit."""
        within, not_later = _weight_up_to(time, lower, weight, np.stack([upper, time])[:, None], limits)
        return within - not_later

    comparable, *opened = opened_by(np.stack([time, lower, lower - 1]))
    # A row that closes no later than this one has its time within reach, and an earlier time has opened too.
    limits = np.stack([upper, upper - 1])
    closed = _weight_up_to(lower, upper, weight, time, limits) - _weight_up_to(
        time, upper, weight, time, limits
    )
    return np.stack([comparable, comparable - sum(opened), comparable - closed.sum(axis=0)])


def _weight_up_to(x: Ranks, y: Ranks, weight: PerRow, x_limit: np.ndarray, y_limit: np.ndarray) -> np.ndarray:
    """For each pair of limits, the weight of the points that exceed neither.

    The points, in the order of ``x``, are split by one bit of ``y`` after another, as in a wavelet matrix.
    Each query keeps the stretch of those that agree with its limit so far.
    """
    order = np.argsort(x)
    stop, bound = np.broadcast_arrays(np.searchsorted(x[order], x_limit, side="right"), y_limit + 1)
    y, weight, start, total = y[order], weight[order], np.zeros_like(stop), np.zeros(stop.shape)
    for bit in reversed(range(int(max(y.max(), bound.max())).bit_length())):
        is_low, goes_high = (y >> bit) & 1 == 0, (bound >> bit) & 1 == 1
        lows, low_weight = (np.append(0, np.cumsum(each)) for each in (is_low, weight * is_low))
        total += goes_high * (low_weight[stop] - low_weight[start])
        start, stop = (np.where(goes_high, lows[-1] + end - lows[end], lows[end]) for end in (start, stop))
        y, weight = (np.append(each[is_low], each[~is_low]) for each in (y, weight))
    return total
