"""Which units could move a coefficient far, as their covariates and outcomes show without a refit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..data.design import INTERCEPT
from ..data.layout import Layout
from ..data.units import Units
from .predictor import Predictor

# A unit with a smaller share of a coefficient's information is of no concern.
LEAST_SHARE = 0.02
# In a larger sample only the covariates' own spread is looked at, which takes one pass.
MOST_ROWS_BY_KIND = 20_000
# The chance that any row of a sample is overdue, if the model holds.
_OVERDUE = 0.05


class Shares(NamedTuple):
    """Of one coefficient's information or variance, in one copy of each unit."""

    term: tuple[str, str]
    shares: Float[np.ndarray, " units"]
    # Among so many copies.
    among: float
    of_variance: bool = False
    # Whether they are of the covariate's spread among all rows.
    of_all: bool = False


class Columns(NamedTuple):
    """One part's columns, in the order of a problem's rows."""

    name: str
    predictor: Predictor
    design: Any
    layout: Layout
    # The kinds of row that must each show the coefficient, such as the events.
    kinds: tuple[Bool[Any, " rows"], ...] = ()
    # Of a row that has outlasted its chances, how many more events were expected than seen. Otherwise 0.
    overdue: Float[np.ndarray, " rows"] | None = None

    def shares(self, units: Units, copies: Float[np.ndarray, " sample"]) -> Iterator[Shares]:
        """Partial leverages: each column's squares, with the other columns regressed out."""
        # A large factor is held sparse, and its rare levels show in their intervals.
        if not (isinstance(self.design, np.ndarray) and self.design.shape[1]):
            return
        weight, copies = np.asarray(self.layout.problem.weight).clip(0), self.layout.arrange(copies)
        every = weight > 0
        if len(weight) <= MOST_ROWS_BY_KIND:
            kinds = every, *(every & each for each in self.kinds if (every & each).any())
        else:
            squares = np.einsum("rt,rt,r->r", self.design, self.design, weight)
            kinds = (every,) * bool(squares.max() > LEAST_SHARE * (weight @ copies))
        for rows in kinds:
            own = np.where(rows, weight, 0.0)
            own_copies, among = own * copies, 0.0
            for term, residuals in self._residuals(own_copies):
                squares = own * residuals**2
                if self.overdue is not None and rows is not every and self.overdue.any():
                    squares = np.maximum(squares, weight * (residuals * self.overdue) ** 2)
                total = squares @ copies
                if total > 0 and (units.number is not None or squares.max() > LEAST_SHARE * total):
                    among = among or float(units.copies @ (self._by_unit(own, units) > 0))
                    shares = self._by_unit(squares, units) * units.one_copy / total
                    yield Shares((self.name, term), shares, among, of_all=rows is every)

    def _residuals(self, weight: Float[np.ndarray, " rows"]) -> Iterator[tuple[str, Any]]:
        design = self.design
        if self.predictor.part.on_baseline:
            design = design - weight @ design / weight.sum()
        slopes = np.linalg.pinv((design.T * weight) @ design, hermitian=True) @ self.predictor.to_user.T
        for term, each in zip(self.predictor.terms, slopes.T, strict=True):
            if term != INTERCEPT:
                yield term, design @ each

    def _by_unit(self, per_row: Float[np.ndarray, " rows"], units: Units) -> Float[np.ndarray, " units"]:
        return units.total(self.layout.collect(per_row[None]))[0]


def overdue(layout: Layout, jumps: Any, linear: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    """A row's cumulative hazard if it is improbably large, and otherwise 0. At an event it is exponential."""
    problem: Any = layout.problem
    jumps = np.nan_to_num(np.asarray(jumps), posinf=0.0)[: len(problem.opens)]
    sums = np.cumsum(jumps)
    sums -= np.maximum.accumulate(np.where(problem.opens, sums - jumps, 0.0))
    with np.errstate(over="ignore", invalid="ignore"):
        (expected,) = layout.collect((np.sign(problem.weight) * sums[problem.slot] * np.exp(linear))[None])
    is_overdue = np.isfinite(expected) & (expected > np.log(len(expected) / _OVERDUE))
    return layout.arrange(np.where(is_overdue, expected, 0.0))


def variance_shares(
    influence: Float[np.ndarray, "terms units"], units: Units
) -> Float[np.ndarray, "terms units"]:
    """Of one copy of each unit. A term without variance has none."""
    squares = np.nan_to_num(influence) ** 2 / units.fraction
    totals = squares @ units.copies
    return squares * units.one_copy / np.where(totals > 0, totals, np.inf)[:, None]
