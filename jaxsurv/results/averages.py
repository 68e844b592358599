"""A quantity's mean over groups of rows, and the covariance of those means."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..engine.solvers.solution import Status
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.gradients import Gradients
from ..fitting.specification import Values
from .curve_errors import CurveErrors
from .curves import Curves, Designs, designs_of, taking
from .quantities import Quantity

Covariance = Float[np.ndarray, "values values"]


@dataclass(frozen=True)
class Population:
    """Complete rows, each with its share of a mean."""

    frame: pd.DataFrame
    shares: Float[np.ndarray, " rows"]
    # Which of the fit's rows each stands for. None if they are no sample, but fixed.
    places: Int[np.ndarray, " rows"] | slice | None = None

    def curves(
        self, fitted: FittedOutcome, kind: type[Curves], quantity: Quantity, with_designs: bool = False
    ) -> tuple[Curves, Designs]:
        parts = [
            name
            for name, each in fitted.predictors.items()
            if quantity.reads_curves or not each.part.on_baseline
        ]
        if not (quantity.reads_curves or with_designs):
            return Curves.of(fitted, self.frame, parts), {}
        stratum = fitted.strata.find(self.frame) if quantity.reads_curves else np.zeros(len(self.frame), int)
        if not with_designs:
            return kind.of(fitted, self.frame), {}
        designs = designs_of(fitted, self.frame, stratum, parts)
        return (kind if quantity.reads_curves else Curves).given(fitted, stratum, designs), designs


class Averages:
    """Add each population in turn, so that only one's columns are held at a time."""

    def __init__(
        self,
        fitted: FittedOutcome,
        kind: type[Curves],
        quantity: Quantity,
        count: int,
        errors: CurveErrors | None,
    ) -> None:
        self.fitted, self.kind, self.quantity, self.errors = fitted, kind, quantity, errors
        self.estimates: list[Float[np.ndarray, " columns"]] = []
        self._by_refits = errors is not None and errors.by_refits and quantity.reads_curves
        self._gradients = Gradients(fitted, count * len(quantity.times)) if errors else None
        # How each row moves the means as one of those averaged; or else the replicates' means.
        self._moves: list[tuple[Any, Any]] = []

    def add(self, population: Population) -> tuple[Curves, Values]:
        """Returns the curves and the values of its rows."""
        fitted, quantity, shares = self.fitted, self.quantity, population.shares
        curves, designs = population.curves(fitted, self.kind, quantity, self.errors is not None)
        if self._gradients is None or self._by_refits:
            values = quantity.values(curves)
        else:
            values = self._with_gradients(curves, designs, shares, self._gradients)
        self.estimates.append(mean := shares @ values)
        if self._by_refits:
            self._moves.append((None, self._in_replicates(population, curves, designs) - mean))
        elif self.errors and (places := population.places) is not None:
            moves = values.T - mean[:, None]
            self._moves.append((places, np.multiply(moves, shares / fitted.copies[places], out=moves)))
        else:
            self._moves.append((None, None))
        return curves, values

    def covariance(self) -> Covariance:
        """Population by population, and within each by column."""
        columns = len(self.quantity.times)
        if self._gradients is None or self.fitted.status != Status.CONVERGED:
            return np.full((len(self.estimates) * columns,) * 2, np.nan)
        if self._by_refits:
            deviations = np.hstack([each for _, each in self._moves])
            return deviations.T @ deviations / len(deviations)
        if self.fitted.digest:
            return self._gradients.through_coefficients(self.fitted.solver_sandwich())
        influence = self._gradients.influence()
        for number, (places, moves) in enumerate(self._moves):
            if places is not None:
                influence[number * columns : (number + 1) * columns, places] += moves
        self._moves.clear()
        return self.fitted.sandwich(influence)

    def _with_gradients(self, curves: Curves, designs: Designs, shares: Any, into: Gradients) -> Values:
        quantity, columns = self.quantity, len(self.quantity.times)
        values, first = np.empty((len(shares), columns), order="F"), len(self.estimates) * columns
        for rows, own in curves.by_stratum():
            found = quantity.sums(own).averaged(own, taking(designs, rows), shares[rows], into, first)
            found = found if own.follows_law else quantity.of_stratum(own)
            if len(found) == len(values):
                return found
            values[rows] = found
        return values

    def _in_replicates(self, population: Population, curves: Curves, designs: Designs) -> Values:
        assert self.errors is not None
        found = []
        for replicate in self.errors.replicates():
            places, shares = population.places, population.shares
            shares = shares if places is None else shares * (replicate.copies / self.fitted.copies)[places]
            if shares.any():
                found.append(
                    shares
                    @ self.quantity.values(self.kind.given(replicate, curves.stratum, designs))
                    / shares.sum()
                )
        return np.array(found)


def row_errors(errors: CurveErrors, quantity: Quantity, frame: pd.DataFrame, curves: Curves) -> Values:
    """Of each row's own values, of the same kind as the fit's covariance."""
    errors.require_curves()
    fitted, found = errors.fitted, np.full((len(frame), len(quantity.times)), np.nan)
    designs = designs_of(fitted, frame, curves.stratum)
    if fitted.status != Status.CONVERGED:
        return found
    if errors.by_refits:
        values, squares = quantity.values(curves), []
        for replicate in errors.replicates():
            again = replace(type(curves).given(replicate, curves.stratum, designs), curve=curves.curve)
            squares.append((quantity.values(again) - values) ** 2)
        return np.sqrt(np.mean(squares, axis=0))
    for rows, own in curves.by_stratum():
        found[rows] = quantity.sums(own).errors(own, taking(designs, rows), partial(Gradients, fitted))
    return found
