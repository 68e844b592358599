"""The few refits that a fit makes of its own accord, by the program that solved it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..data.units import Units
from ..engine.bounds import Bounds
from ..engine.inference.coefficients import Coefficients
from ..engine.inference.draws import PerUnit
from ..engine.inference.estimator import Estimator
from ..engine.runtime import float64
from ..engine.solvers.solution import Solutions, Stopping

PerTerm = Float[np.ndarray, " terms"]

# The estimates are good to about the square of this.
_STOPPING = Stopping(tolerance=3e-3)
# So many copies are drawn one by one.
_MOST_LISTED = 100_000


@dataclass(frozen=True)
class Refitter:
    estimator: Estimator
    units: Units
    # From the units' copies to the problem's, and from solutions to the user's coefficients.
    arranged: Callable[[Any], Any]
    read: Callable[[Solutions], list[Coefficients]]
    estimates: PerTerm
    bounds: Sequence[Bounds]
    # The deletions so far, which the errors and the warnings share.
    known: dict[tuple[int, ...], PerTerm]

    def moves(self, copies: PerUnit) -> PerTerm:
        """The estimates less those with these copies. NaN for each coefficient that then has none."""
        estimator, (own, arranged) = self.estimator, self.arranged(np.array([self.units.copies, copies]))
        if (copies != np.round(copies)).any():
            estimator = estimator.for_fractions(own)
        with float64():
            solutions = jax.device_get(estimator.solve(arranged, _STOPPING))
        found = np.concatenate([stage.estimates for stage in self.read(solutions)])
        return np.array(
            [each.gap(*pair) for each, *pair in zip(self.bounds, self.estimates, found, strict=True)]
        )

    def without(self, *deleted: int) -> PerTerm:
        """`moves`, with one copy less of each of these units."""
        if (key := tuple(sorted(deleted))) not in self.known:
            units = self.units
            self.known[key] = self.moves(
                units.copies - np.bincount(key, minlength=len(units)) * units.one_copy
            )
        return self.known[key]


@dataclass(frozen=True)
class FixedDraws:
    """They depend on what the units hold, and not on their order, or on whether repeated rows are weights."""

    copies: PerUnit
    # Alike only for units that are.
    keys: PerUnit

    def resamples(self, count: int) -> Iterator[PerUnit]:
        order, generator = np.argsort(self.keys, kind="stable"), np.random.default_rng(0)
        ends = np.cumsum(copies := self.copies[order])
        for _ in range(count):
            drawn = np.empty(len(order))
            if ends[-1] > _MOST_LISTED:
                drawn[order] = generator.multinomial(int(ends[-1]), copies / ends[-1])
            else:
                places = np.searchsorted(ends, generator.integers(ends[-1], size=int(ends[-1])), "right")
                drawn[order] = np.bincount(places, minlength=len(order))
            yield drawn

    def halves(self, count: int) -> Iterator[tuple[PerUnit, PerUnit]]:
        order, generator = np.argsort(self.keys, kind="stable"), np.random.default_rng(0)
        each_copy = np.repeat(order, self.copies[order].astype(int))
        for _ in range(count):
            half = np.bincount(generator.permutation(each_copy)[::2], minlength=len(order)).astype(float)
            yield half, self.copies - half
