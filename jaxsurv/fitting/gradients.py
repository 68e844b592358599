"""How some functions of a fit move with its coefficients and baselines, and the errors that follow."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float

from ..data.padding import pad
from ..engine.inference.estimator import Readout
from .baselines.smooth import Smooth
from .fitted_outcome import FittedOutcome
from .readouts import in_usual_size

# So many functions are solved for in a call, and each reads at least so many slots, so that few shapes
# compile.
_AT_ONCE, _FEWEST_SLOTS = 24, 1024


@dataclass
class Gradients:
    """They start at 0, and slopes are added to them."""

    fitted: FittedOutcome
    count: int
    # Slopes in the cumulative values of step functions, with the function and the slot of each.
    _of_slots: list[tuple[Any, Any, Any]] = field(default_factory=list)

    @cached_property
    def in_coefficients(self) -> dict[str, Float[np.ndarray, "functions _terms"]]:
        own = self.fitted.coefficients
        return {part: np.zeros((self.count, len(own[part]))) for part in sorted(own)}

    def of_part(self, part: str) -> Float[np.ndarray, "functions terms"]:
        """A view, to add to."""
        return self.in_coefficients[part]

    def add_baseline(
        self,
        first: int,
        baseline: int,
        stratum: int,
        times: Float[np.ndarray, " times"],
        slopes: Float[np.ndarray, "functions times"],
    ) -> None:
        """Slopes in the baseline's logarithm at these times, for the functions from ``first`` on."""
        if (own := self.fitted.axes.get(baseline)) is None:
            slots, sums = self.fitted.slots_read(stratum, times, baseline)
            function, place = np.nonzero((slopes != 0) & (sums > 0) & np.isfinite(sums))
            self._of_slots.append((slopes[function, place] / sums[place], first + function, slots[place]))
            return
        for name, each in Smooth(own, self.fitted.coefficients).log_with_slopes(stratum, times)[1].items():
            self.of_part(name)[first : first + len(slopes), stratum] += slopes @ each

    def influence(self) -> Float[np.ndarray, "functions rows"]:
        """Of one copy of each row."""
        if not self._of_slots:
            combinations = self._combinations()
            return combinations @ self.fitted.solver_influence()[: combinations.shape[1]]
        blocks = [self.fitted.solver_influence(each) for each in self._readouts(_AT_ONCE)]
        return (blocks[0] if len(blocks) == 1 else np.concatenate(blocks))[: self.count]

    def covariance(self) -> Float[np.ndarray, "functions functions"]:
        """Of the same kind as the fit's."""
        if not self._of_slots:
            return self.through_coefficients(self.fitted.solver_covariance())
        if self.fitted.has_sandwich:
            return self.fitted.sandwich(self.influence())
        (readout,) = self._readouts(self.count)
        return self.fitted.covariance_of(in_usual_size(readout))[: self.count, : self.count]

    def through_coefficients(
        self, covariance: Float[np.ndarray, "terms terms"]
    ) -> Float[np.ndarray, "functions functions"]:
        """For functions that read no step function."""
        terms = (combinations := self._combinations()).shape[1]
        return combinations @ covariance[:terms, :terms] @ combinations.T

    def _combinations(self) -> Float[np.ndarray, "functions terms"]:
        return np.hstack(list(self.in_coefficients.values()))

    def _readouts(self, size: int) -> Iterator[Readout]:
        slopes, function, slot = map(np.concatenate, zip(*self._of_slots, strict=True))
        shape = self.count, len(self.fitted.solution.jumps)
        table, combinations = scipy.sparse.csr_array((slopes, (function, slot)), shape), self._combinations()
        lengths = np.diff(table.indptr)
        width = max(_FEWEST_SLOTS, 1 << int(lengths.max() - 1).bit_length())
        # In a large sample a spare function costs more than compiling does.
        size = min(size, self.count) if len(self.fitted.labels) > 100_000 else size
        for first in range(0, self.count, size):
            own, is_used = (
                table[first : first + size],
                np.arange(width) < pad(lengths[first:][:size], size)[:, None],
            )
            slots, multiples = np.zeros((size, width), np.int32), np.zeros((size, width))
            slots[is_used], multiples[is_used] = own.indices, own.data
            arrays: Any = pad(combinations[first : first + size], size), slots, multiples
            yield Readout(*arrays)
