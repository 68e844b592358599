"""The fitted model, as users meet it."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd
from scipy.special import expit, ndtri

from ..fitting import Fitted
from ..solvers.solution import Status
from . import curves
from .bootstrap import Bootstrap, run_bootstrap, tail_probability
from .doubts import find_doubts
from .summary import Summary, summarise


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """An immutable fit. Each table that it returns is the caller's own copy."""

    model: object
    _fitted: Fitted

    @property
    def params(self) -> pd.Series:
        """Estimates by part and term, in the data's units. One that does not exist is NaN, with a warning."""
        fitted = self._fitted
        return pd.Series(fitted.scale.estimates(fitted.solution), fitted.terms, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The coefficients' covariance, from the observed information of the whole likelihood."""
        fitted = self._fitted
        return pd.DataFrame(fitted.scale.covariance(fitted.solution), fitted.terms, fitted.terms)

    @property
    def se(self) -> pd.Series:
        fitted = self._fitted
        return pd.Series(np.sqrt(np.diag(fitted.scale.covariance(fitted.solution))), fitted.terms, name="se")

    @property
    def loglik(self) -> float:
        """The full log-likelihood, with the term ``sum(d_k * log(jump_k))``."""
        return float(self._fitted.solution.loglik)

    @property
    def converged(self) -> bool:
        """Whether the solver reached a finite maximum."""
        return self._fitted.status == Status.CONVERGED

    @property
    def n_obs(self) -> int:
        """The rows used, whatever their weights."""
        return len(self._fitted.labels)

    @property
    def baseline(self) -> pd.DataFrame:
        """The baseline at covariates of 0, a row for each jump.

        The columns are any stratifying columns, ``time``, ``jump``, ``cumulative_hazard`` and ``survival``.
        In a mixture it is the baseline of the non-zero values, or of the susceptible.
        """
        return curves.baseline_table(self._fitted)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals of the coefficients, in the columns ``lower`` and ``upper``."""
        estimates, margin = self.params, -ndtri(tail_probability(level)) * self.se
        return pd.DataFrame({"lower": estimates - margin, "upper": estimates + margin})

    def summary(self, level: float = 0.95) -> Summary:
        """Counts, estimates, ratios with their intervals, p-values and caveats, as text."""
        fitted = self._fitted
        return summarise(fitted, self.params, self.se, self.conf_int(level), level, find_doubts(fitted))

    def predict_survival(self, new: pd.DataFrame, times: npt.ArrayLike) -> pd.DataFrame:
        """``P(Y > t)``, with a row for each row of ``new`` and a column for each time."""
        return curves.predict_survival(self._fitted, new, times)

    def predict_cdf(self, new: pd.DataFrame, times: npt.ArrayLike) -> pd.DataFrame:
        """``P(Y <= t)``, with a row for each row of ``new`` and a column for each time."""
        return 1 - self.predict_survival(new, times)

    def predict_quantile(self, new: pd.DataFrame, probabilities: npt.ArrayLike = 0.5) -> pd.DataFrame:
        """The first time at which `predict_cdf` reaches each probability, or infinity if it never does."""
        return curves.predict_quantile(self._fitted, new, probabilities)

    def bootstrap(
        self, n: int = 1000, *, seed: int = 0, chunk_size: int | None = None, progress: bool | None = None
    ) -> Bootstrap:
        """Refit on subjects drawn with replacement.

        Parameters
        ----------
        n : int
            The number of replicates.
        seed : int
            Replicate ``i`` depends on the seed and ``i`` alone.
        chunk_size : int, optional
            How many replicates are vmapped together. The default suits the device.
        progress : bool, optional
            Whether to show a progress bar on standard error. By default it appears after two seconds.

        Warns
        -----
        ConvergenceWarning
            If any replicate fails.
        """
        return run_bootstrap(self._fitted, n, seed, chunk_size, progress)

    def __repr__(self) -> str:
        return f"<fit of {self.model!r} to {self.n_obs:,} rows, {self._fitted.status.label}>"

    def _predict_chance(self, new: pd.DataFrame, part: str, sign: float, name: str) -> pd.Series:
        rows = curves.NewRows.of(self._fitted, new, only=part)
        # Without a censored row the part is left out, and the estimate of the chance is 0.
        chance = expit(sign * rows.predictors[part]) if part in rows.predictors else np.zeros((1, 1))
        return rows.table(chance, pd.Index([name]))[name]


class ZeroInflatedFit(Fit):
    def predict_zero(self, new: pd.DataFrame) -> pd.Series:
        """Each row's chance of a true zero. Only the covariates of the zero part are needed."""
        return self._predict_chance(new, "zero", 1.0, "zero")


class CureFit(Fit):
    def predict_cure(self, new: pd.DataFrame) -> pd.Series:
        """Each row's chance of being cured. Only the covariates of the incidence part are needed."""
        return self._predict_chance(new, "incidence", -1.0, "cure")
