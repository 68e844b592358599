"""What the rest of the package asks of a baseline, before a fit and after it."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int

from ...data.sample import Sample

Values = Float[np.ndarray, "rows columns"]
Flags = Bool[np.ndarray, "rows columns"]
Listing = tuple[Int[np.ndarray, " rows"], dict[str, Float[np.ndarray, " rows"]]]
# Each row's distribution function, at the log of a baseline and in the tail or not.
Cdf = Callable[[Values, bool], Values]

# The logarithms among which a quantile is sought.
LOG_RANGE = 700.0
_CELLS_PER_ROUND = 2048


class Placing(NamedTuple):
    """What a smooth baseline is placed by."""

    sample: Sample
    # Which of the model's baselines it is, and the side on which the outcome's rows are censored.
    number: int
    side: str
    # Whether a logistic part must be told from it.
    in_mixture: bool
    # What an earlier fit to these rows learnt.
    saved: Any = None


class Baseline:
    """A cumulative function, as a model declares it."""

    scaled_by: str | None
    reversed: bool

    # In titles and messages.
    _name: ClassVar[str]
    _is_smooth: ClassVar[bool] = True

    def _axis(self, placing: Placing) -> Any:
        """A smooth one's `SmoothAxis`."""
        raise NotImplementedError

    def _at(self, number: int, extent: Any, saved: Any = None) -> Any:
        """The same, from what it has learnt."""
        raise NotImplementedError

    def _traced_axis(self, number: int, response: Any, side: str, weights: Any) -> Any:
        """The same, from rows that cannot be looked at."""
        raise ValueError(
            f"fit_arrays cannot honour a {self._name} baseline, which looks at the data. Use fit."
        )


class FittedBaseline(Protocol):
    """At each stratum's centre: its values, its inverse and its table."""

    def at(self, stratum: Int[np.ndarray, " rows"], times: Any) -> tuple[Values, Flags]:
        """The cumulative value, and whether the time is past the last jump."""

    def first_time(self, stratum: Int[np.ndarray, "rows 1"], cdf: Cdf, probabilities: Values) -> Values: ...

    def listed(self) -> Listing: ...


def first_reaching(
    cdf: Callable[[np.ndarray], Values], low: Any, high: Any, probabilities: Any
) -> np.ndarray:
    """For each row and probability, the first whole number at which ``cdf`` reaches it, or else ``high``.

    A small table settles several bits in each round, since a call costs more than its cells.
    """
    short = np.repeat(low - 1, len(probabilities), axis=1)
    bits = max((_CELLS_PER_ROUND // max(short.size, 1)).bit_length() - 1, 1)
    for shift in range(0, int((high - low).max(initial=0)).bit_length(), bits)[::-1]:
        tries = np.arange(1, min(2**bits, (int((high - low).max()) >> shift) + 1))[:, None] << shift
        cuts = np.minimum(short[:, None] + tries, high[:, None])
        reached = cdf(cuts.reshape(len(cuts), -1)).reshape(cuts.shape) >= probabilities
        short += (~reached[:, 0] if len(tries) == 1 else (~reached).sum(axis=1)) * (1 << shift)
    return np.minimum(short + 1, high)


def log_of(cumulative: Any) -> Values:
    with np.errstate(divide="ignore"):
        return np.log(cumulative)
