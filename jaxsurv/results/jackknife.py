"""The delete-one and the grouped jackknife."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import stdtrit

from ..engine.inference.draws import Deletions
from ..errors import ConvergenceWarning, require_count, warn
from ..fitting.fitted_model import FittedModel
from .measures import Measuring
from .replicates import Replicates, Running, tabulate, warn_of_failures

# Grouping shuffles a list of all subjects.
_MOST_GROUPED = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Jackknife(Replicates):
    """Its intervals are normal ones, with Student's quantile for one less than the deletions."""

    # How many of all the deletions each replicate stands for: a row of weight 2 could be deleted twice.
    _repeats: Float[np.ndarray, " replicates"]
    _deletions: float

    _intervals = ("normal",)

    def _errors(self, values: pd.DataFrame) -> pd.Series:
        is_kept = self.converged.to_numpy()[:, None] & values.notna().to_numpy(bool)
        kept, shares = np.where(is_kept, values, 0.0), self._repeats[:, None] * is_kept
        shares /= np.where(is_kept.sum(axis=0) > 1, shares.sum(axis=0), np.nan)
        squares = (shares * (kept - (shares * kept).sum(axis=0)) ** 2).sum(axis=0)
        return pd.Series(np.sqrt((self._deletions - 1) * squares), values.columns)

    def _multiple(self, tail: float) -> float:
        return float(-stdtrit(self._deletions - 1, tail))


def run_jackknife(
    fitted: FittedModel, groups: int | None, seed: int, running: Running, measuring: Measuring | None
) -> Jackknife:
    units, total = fitted.units, fitted.units.copies.sum()
    require_count("seed", seed, 0)
    if groups is not None:
        require_count("groups", groups, 2)
        if not groups <= total <= _MOST_GROUPED:
            raise ValueError(
                f"groups={groups} needs from {groups:,} to {_MOST_GROUPED:,} subjects or clusters; "
                f"the fit has {total:,.0f}."
            )
    repeats = units.copies if groups is None else np.ones(groups)
    outcomes = running.refits(
        fitted, Deletions(units.copies, groups, seed), len(repeats), "jackknife", True, measuring
    )
    (free, status), finished = tabulate(outcomes, fitted.terms), list(outcomes)
    if groups is None:
        free.index = status.index = units.labels[finished]
    measures = measuring.tables(finished, free.index) if measuring else None
    result = Jackknife(
        seed, fitted, free, status, repeats[finished], float(repeats.sum()), _measures=measures
    )
    warn_of_failures(result)
    for doubt in fitted.resampling_doubts + (fitted.jackknife_doubts if groups is None else ()):
        warn(doubt, ConvergenceWarning)
    return result
