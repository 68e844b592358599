"""The delete-one and the grouped jackknife."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import stdtrit

from ..engine.inference.draws import Deletions
from ..errors import ConvergenceWarning, require_count, warn
from ..fitting.fitted_model import FittedModel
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
        converged = self.converged.to_numpy()
        if converged.sum() < 2:
            return pd.Series(np.nan, values.columns)
        kept, shares = values.to_numpy()[converged], self._repeats[converged] / self._repeats[converged].sum()
        return pd.Series(
            np.sqrt((self._deletions - 1) * shares @ (kept - shares @ kept) ** 2), values.columns
        )

    def _multiple(self, tail: float) -> float:
        return float(-stdtrit(self._deletions - 1, tail))


def run_jackknife(fitted: FittedModel, groups: int | None, seed: int, running: Running) -> Jackknife:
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
    outcomes = running.refits(fitted, Deletions(units.copies, groups, seed), len(repeats), "jackknife")
    (free, status), finished = tabulate(outcomes, fitted.terms), list(outcomes)
    if groups is None:
        free.index = status.index = units.labels[finished]
    result = Jackknife(seed, fitted, free, status, repeats[finished], float(repeats.sum()))
    warn_of_failures(result)
    for doubt in fitted.resampling_doubts + (fitted.jackknife_doubts if groups is None else ()):
        warn(doubt, ConvergenceWarning)
    return result
