"""Harrell's concordance, for rows that are censored in any way, or enter late."""

import numpy as np
from jaxtyping import Float, Int

from ..data.outcome import Response

PerRow = Float[np.ndarray, " rows"]


def concordance(response: Response, is_strict: bool, risk: PerRow, weight: PerRow) -> float:
    """Of the pairs whose order is known, the share in which the earlier has the higher risk.

    A tie counts half. ``is_strict`` says that a left-censored value is below its limit, and not at it.
    """
    time, exact, is_left, entry, *_ = response
    if response.window is not None:
        entry = np.nextafter(response.window[0], -np.inf)
    places = (
        3
        * np.unique(
            np.concatenate([time, response.end, time if entry is None else entry]), return_inverse=True
        )[1]
    )
    (own, end, entered), rank = places.reshape(3, -1), np.unique(risk, return_inverse=True)[1]
    # A row's event is at `latest` or before, and at `earliest` or after.
    latest, earliest = end - (is_left & is_strict), own + ~exact
    first, second = ~response.right, ~is_left
    earlier = latest[first], rank[first], weight[first]
    counts = _pairs(*earlier, earliest[second], rank[second], weight[second])
    if entry is not None:
        counts -= _pairs(*earlier, entered + 1, rank, weight)
    higher, tied, total = counts
    return float((higher + tied / 2) / total) if total > 0 else np.nan


def _pairs(
    before: Int[np.ndarray, " first"],
    rank: Int[np.ndarray, " first"],
    weight: Float[np.ndarray, " first"],
    after: Int[np.ndarray, " second"],
    other_rank: Int[np.ndarray, " second"],
    other_weight: Float[np.ndarray, " second"],
) -> Float[np.ndarray, " 3"]:
    """The weight of pairs with ``before < after``: where the first ranks higher, of ties, and of all."""
    span = max(before.max(initial=0), after.max(initial=0)) + 3

    def within(
        group: np.ndarray,
        other_group: np.ndarray,
        counts: np.ndarray | bool = True,
        asks: np.ndarray | bool = True,
    ) -> float:
        keys = group * span + before + 1
        order = np.argsort(keys)
        sums = np.append(0.0, np.cumsum((weight * counts)[order]))
        low, high = np.searchsorted(keys[order], [other_group * span, other_group * span + after + 1])
        return float((other_weight * asks) @ (sums[high] - sums[low]))

    # One rank is higher than another at the first bit in which they differ.
    bits = range(int(max(rank.max(initial=0), other_rank.max(initial=0))).bit_length())
    higher = sum(
        within(rank >> k + 1, other_rank >> k + 1, rank >> k & 1, ~other_rank >> k & 1) for k in bits
    )
    return np.array([higher, within(rank, other_rank), within(0 * rank, 0 * other_rank)])
