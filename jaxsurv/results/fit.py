"""The fitted model, as users meet it."""

from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float
from scipy.special import expit, ndtri

from ..fitting.base import Estimation, natural_scale
from ..fitting.single import Fitted
from ..solvers.solution import Status
from . import curves
from .baselines import baseline_table
from .bootstrap import Bootstrap, run_bootstrap, tail_probability
from .doubts import find_doubts
from .paths import read_paths
from .summary import Summary, summarise


@dataclass(frozen=True, eq=False, repr=False)
class BaseFit:
    """An immutable fit. Each table that it returns is the caller's own copy."""

    model: object
    _fitted: Estimation

    @property
    def params(self) -> pd.Series:
        """Estimates by part and term, in the data's units. One that does not exist is NaN, with a warning."""
        fitted = self._fitted
        return pd.Series(natural_scale(fitted.bounds, fitted.estimates), fitted.terms, name="estimate")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance, from the observed information of the whole likelihood."""
        return pd.DataFrame(self._covariance(), self._fitted.terms, self._fitted.terms)

    @property
    def se(self) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self._covariance())), self._fitted.terms, name="se")

    @property
    def loglik(self) -> float:
        """The full log-likelihood, with the term ``sum(d_k * log(jump_k))``."""
        return self._fitted.loglik

    @property
    def converged(self) -> bool:
        """Whether the solver reached a finite maximum."""
        return self._fitted.status == Status.CONVERGED

    @property
    def n_obs(self) -> int:
        """The rows used, whatever their weights."""
        return len(self._fitted.labels)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, ``lower`` and ``upper``. That of a bounded parameter is made on its free scale."""
        fitted = self._fitted
        reach = -ndtri(tail_probability(level)) * np.sqrt(np.diag(fitted.covariance))
        with np.errstate(over="ignore"):
            ends = [
                b.interval(e - r, e + r)
                for b, e, r in zip(fitted.bounds, fitted.estimates, reach, strict=True)
            ]
        return pd.DataFrame(np.reshape(ends, (-1, 2)), fitted.terms, ["lower", "upper"])

    def summary(self, level: float = 0.95) -> Summary:
        """Counts, estimates, ratios with their intervals, p-values and caveats, as text."""
        table = self.conf_int(level).assign(estimate=self.params, se=self.se)
        return summarise(self._fitted, table, level, self._remarks(level), find_doubts(self._fitted))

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

    def _remarks(self, level: float) -> list[str]:
        return []

    def _covariance(self) -> Float[np.ndarray, "terms terms"]:
        fitted = self._fitted
        with np.errstate(over="ignore", invalid="ignore"):
            slopes = [
                bounds.slope(free) for bounds, free in zip(fitted.bounds, fitted.estimates, strict=True)
            ]
            return fitted.covariance * np.outer(slopes, slopes)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit):
    """The fit of one outcome."""

    _fitted: Fitted

    @property
    def baseline(self) -> pd.DataFrame:
        """The baseline at covariates of 0, a row for each jump or distinct exact value.

        The columns are any stratifying columns, ``time``, ``jump``, ``cumulative_hazard`` and ``survival``.
        A Weibull baseline has ``hazard`` for ``jump``, and a reversed model ``cumulative_reversed_hazard``.
        In a mixture it is the baseline of the non-zero values, or of the susceptible. Under a
        transformation, ``cumulative_hazard`` is ``G`` of the summed jumps. Two baselines add ``part``.
        """
        return baseline_table(self._fitted)

    def predict_survival(
        self, new: pd.DataFrame, times: npt.ArrayLike, *, path: bool = False
    ) -> pd.DataFrame:
        """``P(Y > t)``, with a row for each row of ``new`` and a column for each time.

        With ``path``, ``new`` holds start-stop rows in the outcome's columns, and the result has a row for
        each subject, which is NaN after the subject's last stop.
        """
        return curves.survival_table(*self._curves(new, path), times)

    def predict_cdf(self, new: pd.DataFrame, times: npt.ArrayLike, *, path: bool = False) -> pd.DataFrame:
        """``P(Y <= t)``, laid out as `predict_survival` is."""
        return 1 - self.predict_survival(new, times, path=path)

    def predict_quantile(self, new: pd.DataFrame, probabilities: npt.ArrayLike = 0.5) -> pd.DataFrame:
        """The first time at which `predict_cdf` reaches each probability, or infinity if it never does."""
        return curves.quantile_table(*self._curves(new, path=False), probabilities)

    def _curves(self, new: pd.DataFrame, path: bool) -> tuple[curves.NewRows, curves.Curves]:
        return read_paths(self._fitted, new) if path else curves.rows_and_curves(self._fitted, new)

    def _posterior(self, part: str, apart_is_modelled: bool) -> Float[np.ndarray, " rows"]:
        """The chance of being in the group apart, which a row with an exact value is not."""
        fitted, layout = self._fitted, self._fitted.layout
        curves.warn_if_unconverged(fitted)
        if part not in fitted.predictors:
            return np.zeros(self.n_obs)
        chances = fitted.posterior(part) if apart_is_modelled else 1 - fitted.posterior(part)
        exact = np.asarray(layout.problem.exact).reshape(len(layout.final), -1)[:, 0]
        chances[layout.source[np.flatnonzero(exact)]] = 0.0
        return chances

    def _predict_chance(self, new: pd.DataFrame, part: str, sign: float, name: str) -> pd.Series:
        rows = curves.NewRows.of(self._fitted, new, curves.logistic_columns(self._fitted))
        odds = curves.log_odds(self._fitted, part, rows.frame, -sign * np.inf)
        return rows.table(expit(sign * odds), pd.Index([name]))[name]


class ZeroInflatedFit(Fit):
    def predict_zero(self, new: pd.DataFrame) -> pd.Series:
        """Each row's chance of a true zero. Only the covariates of the zero part are needed."""
        return self._predict_chance(new, "zero", 1.0, "zero")

    def posterior_zero(self) -> pd.Series:
        """For each row of the fit, the chance that it is a true zero given its limit. It is 0 if detected."""
        return pd.Series(self._posterior("zero", apart_is_modelled=True), self._fitted.labels, name="zero")
