"""The ordinary, Bayesian and multiplier bootstrap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import ndtr, ndtri

from ..data.cells import is_missing, listed, refuse
from ..engine.inference.draws import Draws
from ..engine.inference.workers import collect
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, DataError, require_choice, require_count, warn
from ..fitting.fitted_model import FittedModel
from .doubts import name_coefficients
from .measures import Measuring
from .replicates import Replicate, Replicates, Running, tabulate, warn_of_failures

METHODS = ("ordinary", "bayesian", "multiplier")
Strata = bool | npt.ArrayLike


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Replicates):
    method: str
    _draws: Draws

    _intervals = ("percentile", "normal", "bca")

    def counts(self, replicate: int) -> pd.Series:
        """How often a replicate holds each row of the fit, by the row's label: enough to refit it."""
        require_count("replicate", replicate, 0)
        if replicate not in self._free.index:
            raise ValueError(f"replicate={replicate} is out of range: there are {len(self._free)}.")
        if self.method == "multiplier":
            raise ValueError("The multiplier bootstrap refits nothing, so it has no counts.")
        counts = self._fitted.units.to_rows(getattr(self._draws, self.method)(replicate))
        return pd.Series(counts, self._fitted.labels, int if self.method == "ordinary" else float, "count")

    def _shares(self, tail: float, method: str) -> Float[np.ndarray, "terms 2"]:
        """BCa's acceleration is from the skewness of the influences, so it needs no jackknife."""
        shares = super()._shares(tail, method)
        if method != "bca":
            return shares
        if self.method != "ordinary":
            raise ValueError(f"BCa intervals need the ordinary bootstrap, not method={self.method!r}.")
        fitted, free, draws = self._fitted, self._free[self.converged].to_numpy(), self._draws
        influence = draws.centred(fitted.units.total(fitted.influence()))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            sides = [
                np.sign(bounds.constrain(estimate) - bounds.constrain(own))
                for bounds, estimate, own in zip(fitted.bounds, fitted.estimates, free.T, strict=True)
            ]
            bias = ndtri((1 + np.reshape(sides, free.T.shape).sum(axis=1) / len(free)) / 2)[:, None]
            direction = np.sign([b.slope(e) for b, e in zip(fitted.bounds, fitted.estimates, strict=True)])
            skew = direction * (influence**3 @ draws.copies) / (influence**2 @ draws.copies) ** 1.5
            moved = bias + ndtri(shares)
            stretch = 1 - np.nan_to_num(skew)[:, None] / 6 * moved
            shares = np.where(stretch > 0, ndtr(bias + moved / stretch), np.nan)
        if (beyond := ~(np.minimum(shares, 1 - shares).min(axis=1) * len(free) >= 1)).any():
            warn(
                f"The BCa interval of {name_coefficients(fitted.terms[beyond])} ends at or beyond the most "
                "extreme replicate, and is unreliable. Draw more replicates.",
                ConvergenceWarning,
            )
        return shares


def run_bootstrap(
    fitted: FittedModel,
    n: int,
    seed: int,
    method: str,
    strata: Strata,
    running: Running,
    measuring: Measuring | None,
) -> Bootstrap:
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    require_choice("method", method, METHODS)
    draws = Draws(fitted.units.copies, _read_strata(fitted, strata), seed)
    if method == "multiplier":
        if measuring is not None:
            raise ValueError(
                "The multiplier bootstrap refits no baseline, so it cannot honour measure=. Use "
                "method='bayesian'."
            )
        outcomes = _multiply(fitted, draws, n, running.progress)
    else:
        outcomes = running.refits(
            fitted, getattr(draws, method), n, "bootstrap", method == "ordinary", measuring
        )
    free, status = tabulate(outcomes, fitted.terms)
    measures = measuring.tables(list(outcomes), free.index) if measuring else None
    result = Bootstrap(seed, fitted, free, status, method, draws, _measures=measures)
    warn_of_failures(result)
    for doubt in fitted.resampling_doubts + (fitted.bootstrap_doubts if method == "ordinary" else ()):
        warn(doubt, ConvergenceWarning)
    return result


def _multiply(fitted: FittedModel, draws: Draws, n: int, progress: bool | None) -> dict[int, Replicate]:
    """Theorem 4.6 of Bordes et al.: the estimate plus its influences times normal multipliers."""
    if fitted.status > Status.DIVERGED:
        raise ValueError(f"This fit did not converge ({fitted.status.label}), so its rows have no influence.")
    estimates, influence = fitted.estimates, fitted.units.total(fitted.influence())

    def outcomes(numbers: range) -> Iterator[Replicate]:
        return ((estimates + influence @ draws.multipliers(i), Status.CONVERGED.label) for i in numbers)

    return collect(outcomes, n, n, None, "bootstrap", progress)


def _read_strata(fitted: FittedModel, strata: Strata) -> Int[np.ndarray, " units"]:
    units = fitted.units
    if strata is False or strata is None:
        return np.zeros(len(units), int)
    stratum = pd.factorize(_stratum_cells(fitted, strata))[0]
    if units.number is not None:
        by_row, stratum = stratum, np.empty(len(units), int)
        stratum[units.number] = by_row
        if len(split := np.unique(units.number[stratum[units.number] != by_row])):
            raise DataError(
                f"The rows of {listed(map(repr, units.labels[split].tolist()))} of {units.labels.name!r} are "
                "drawn together, so they cannot lie in several strata."
            )
    if lonely := int((np.bincount(stratum, units.copies) == 1).sum()):
        warn(f"{lonely:,} of the strata hold one unit, which every replicate draws, so it adds no variance.")
    return stratum


def _stratum_cells(fitted: FittedModel, strata: Strata) -> pd.Series:
    if strata is True:
        if not fitted.strata.columns:
            raise ValueError(
                "strata=True draws within the fit's strata, and it has none. Pass a column's values."
            )
        return pd.Series(fitted.stratum)
    if isinstance(strata, str):
        raise TypeError(f"A fit does not keep its table. Pass the column itself: strata=frame[{strata!r}].")
    if isinstance(strata, pd.Series) and not strata.index.equals(fitted.labels):
        if not (
            strata.index.is_unique and fitted.labels.is_unique and fitted.labels.isin(strata.index).all()
        ):
            raise DataError("strata= is a Series whose index does not name each row of the fit once.")
        strata = strata.loc[fitted.labels]
    if np.shape(strata) != (len(fitted.labels),):
        raise DataError(f"strata= has shape {np.shape(strata)}, but the fit has {len(fitted.labels):,} rows.")
    cells = pd.Series(np.asarray(strata), fitted.labels, name="strata")
    refuse(cells, is_missing(cells), "missing values")
    return cells
