"""Run a bootstrap, and hold its replicates."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float
from tqdm import tqdm

from ..errors import ConvergenceWarning, require_count, warn
from ..fitting.base import Estimation, natural_scale, overall_status
from ..inference.replicates import bootstrap_copies, replicate
from ..solvers.solution import Status
from .doubts import name_coefficients

_SECONDS_BEFORE_PROGRESS = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap:
    """Every replicate of a bootstrap, with its status. Failed ones are kept, and never redrawn."""

    seed: int
    _params: pd.DataFrame
    _status: pd.Series
    _labels: pd.Index
    _copies: Float[np.ndarray, " rows"]

    @property
    def params(self) -> pd.DataFrame:
        """A row for each replicate. A coefficient that has no estimate in a replicate is NaN."""
        return self._params.copy()

    @property
    def status(self) -> pd.Series:
        """How each replicate ended: ``"converged"``, or why it did not."""
        return self._status.copy()

    @property
    def converged(self) -> pd.Series:
        return (self._status == Status.CONVERGED.label).rename("converged")

    @property
    def n_failed(self) -> int:
        return int((~self.converged).sum())

    @property
    def se(self) -> pd.Series:
        """Standard deviations over the replicates that converged."""
        return self._params[self.converged].std().rename("se")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Percentile intervals over the replicates that converged."""
        tail = tail_probability(level)
        return self._params[self.converged].quantile([tail, 1 - tail]).set_axis(["lower", "upper"]).T

    def counts(self, replicate: int) -> pd.Series:
        """How often a replicate holds each row of the fit, by the row's label: enough to refit it."""
        require_count("replicate", replicate, 0)
        if replicate >= len(self._params):
            raise ValueError(f"replicate={replicate} is out of range: there are {len(self._params)}.")
        return pd.Series(bootstrap_copies(self._copies, self.seed, replicate), self._labels, name="count")

    def __repr__(self) -> str:
        table = pd.concat([self.se, self.conf_int()], axis=1).to_string(float_format="{:#.4g}".format)
        return (
            f"Bootstrap: {len(self._params):,} replicates, seed {self.seed}, {self._failures()}\n"
            f"Standard errors and 95% percentile intervals of the coefficients:\n{table}"
        )

    def _failures(self) -> str:
        reasons = ", ".join(f"{n:,} {why}" for why, n in Counter(self._status[~self.converged]).most_common())
        return f"{self.n_failed:,} failed" + (f" ({reasons})" if reasons else "")


def run_bootstrap(
    fitted: Estimation, n: int, seed: int, chunk_size: int | None, progress: bool | None
) -> Bootstrap:
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    if chunk_size is not None:
        require_count("chunk_size", chunk_size, 1)

    def copies_of(number: int) -> Float[np.ndarray, " rows"]:
        return fitted.layout.arrange(bootstrap_copies(fitted.copies, seed, number).astype(float))

    terms = fitted.terms
    params, labels = np.empty((n, len(terms))), []
    runs = replicate(fitted.refit(), copies_of, n, chunk_size)
    delay = 0.0 if progress else _SECONDS_BEFORE_PROGRESS
    bar = tqdm(runs, "bootstrap", n, unit=" fits", delay=delay, disable=progress is False)
    for number, solutions in enumerate(bar):
        params[number] = np.concatenate([stage.estimates for stage in fitted.read(solutions)])
        labels.append(overall_status(solutions).label)
    params = natural_scale(fitted.bounds, params)

    index = pd.RangeIndex(n, name="replicate")
    status = pd.Series(labels, index, name="status")
    result = Bootstrap(seed, pd.DataFrame(params, index, terms), status, fitted.labels, fitted.copies)
    if result.n_failed:
        lost = name_coefficients(terms[np.flatnonzero(np.isnan(params).any(axis=0))]) or "the baseline"
        warn(
            f"Of {n:,} replicates, {result._failures()}, with no estimate for {lost}. They stay in params, "
            "but se and conf_int use the others only, and so may understate the uncertainty.",
            ConvergenceWarning,
        )
    return result


def tail_probability(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; found {level}.")
    return (1 - level) / 2
