"""The fit of one outcome, as users meet it."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float
from scipy.special import expit

from ..data.frames import Table
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.network import TrainedNetwork
from . import curves, diagnostics
from .bands import Band, Coverage
from .baselines import baseline_table
from .curve_errors import CurveErrors
from .curve_intervals import baseline_intervals, logistic_interval, survival_band
from .fit import BaseFit
from .hazards import hazard_table
from .held_out import predict_loglik
from .paths import read_paths


@dataclass(frozen=True, eq=False, repr=False)
class Fit(BaseFit):
    """The fit of one outcome."""

    _fitted: FittedOutcome

    _curves_type: ClassVar[type[curves.Curves]] = curves.Curves
    _errors_type: ClassVar[type[CurveErrors]] = CurveErrors

    @property
    def baseline(self) -> pd.DataFrame:
        """The baseline at covariates of 0, a row for each jump or distinct exact value.

        The columns are any stratifying columns, ``time``, ``jump``, ``cumulative_hazard`` and ``survival``.
        A smooth baseline has ``hazard`` for ``jump``, and a reversed model ``cumulative_reversed_hazard``.
        In a mixture it is the baseline of the non-zero values, or of the susceptible. Under a
        transformation, ``cumulative_hazard`` is ``G`` of the summed jumps. Two baselines add ``part``.
        On intervals a jump lies somewhere in ``(after, time]``, and the data do not say where.
        """
        return baseline_table(self._fitted)

    @property
    def networks(self) -> dict[str, TrainedNetwork]:
        """By part, each trained `Network`: an Equinox module that takes its ``terms`` in the data's units."""
        return {name: each.trained for name, each in self._fitted.networks.items()}

    def predict_survival(self, new: Table, times: npt.ArrayLike, *, path: bool = False) -> pd.DataFrame:
        """``P(Y > t)``, with a row for each row of ``new`` and a column for each time.

        With ``path``, ``new`` holds start-stop rows in the outcome's columns, and the result has a row for
        each subject, which is NaN after the subject's last stop.
        """
        return curves.survival_table(*self._curves(new, path), times)

    def predict_cdf(self, new: Table, times: npt.ArrayLike, *, path: bool = False) -> pd.DataFrame:
        """``P(Y <= t)``, laid out as `predict_survival` is."""
        return curves.complement(self.predict_survival(new, times, path=path))

    def predict_quantile(self, new: Table, probabilities: npt.ArrayLike = 0.5) -> pd.DataFrame:
        """The first time at which `predict_cdf` reaches each probability, or infinity if it never does."""
        return curves.quantile_table(*self._curves(new, path=False), probabilities)

    def predict_hazard(self, new: Table, times: npt.ArrayLike) -> pd.DataFrame:
        """The density over the survival, laid out as `predict_survival` is. It needs a smooth baseline."""
        return hazard_table(*self._curves(new, path=False), times)

    def predict_survival_interval(
        self,
        new: Table,
        times: npt.ArrayLike,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> Band:
        """`predict_survival` as ``estimate``, with the tables ``lower`` and ``upper``.

        With ``simultaneous``, each row's band holds at all of ``times`` at once. Its width comes from ``n``
        draws of the multiplier bootstrap.
        """
        errors = self._errors(Coverage(level, simultaneous, n, seed))
        return survival_band(errors, *self._curves(new, path=False), times)

    def baseline_interval(
        self,
        times: npt.ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The cumulative hazard of `baseline`, with ``lower`` and ``upper``: by default at up to 100 jumps.

        With ``simultaneous``, each stratum's band holds at all of those times at once.
        """
        return baseline_intervals(self._errors(Coverage(level, simultaneous, n, seed)), times)

    def predict_loglik(self, new: Table) -> pd.Series:
        """Each row's log-likelihood, given the outcome's columns. On the fit's own rows it sums to `loglik`.

        Under a step baseline an exact value counts as at the nearest jump: compare only fits to one sample.
        """
        return predict_loglik(self._fitted, new)

    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """``"martingale"`` or ``"deviance"`` residuals by row, with a column for each part on a baseline."""
        return diagnostics.residuals(self._fitted, kind, self._counts_events)

    def proportional_hazards_test(self, transform: str = "rank") -> pd.DataFrame:
        """Score tests that each effect on a hazard is constant, against a line in a ``transform`` of time.

        The transform is ``"rank"``, ``"identity"`` or ``"log"``. The table has a row for each term and
        ``"(all)"`` for each part, and the columns ``statistic``, ``df`` and ``p_value``.
        """
        return diagnostics.proportional_hazards_test(self._fitted, transform)

    @property
    def _counts_events(self) -> bool:
        """Whether a row's martingale residual is its event less an expected number of events."""
        return self._fitted.is_plain_cox

    def _errors(self, coverage: Coverage) -> CurveErrors:
        return self._errors_type(self._fitted, self._fitted, coverage)

    def _chance_interval(
        self, new: Table, part: str, sign: float, name: str, coverage: Coverage
    ) -> pd.DataFrame:
        fitted = self._fitted
        if part not in fitted.predictors:
            raise ValueError(f"This fit has no {part} part, so its chance of {name} has no interval.")
        rows = curves.NewRows.of(fitted, new, curves.logistic_columns(fitted))
        inputs = {part: (fitted.predictors[part], curves.log_odds(fitted, part, rows.frame, np.nan), 0)}
        return logistic_interval(
            fitted, rows, inputs, lambda at: (sign * at[part], {part: sign}), coverage, name
        )

    def _curves(self, new: Table, path: bool) -> tuple[curves.NewRows, curves.Curves]:
        if path and not self._fitted.is_likelihood:
            raise ValueError(f"{type(self.model).__name__} cannot honour path=True: no covariate changes.")
        return (
            read_paths(self._fitted, new)
            if path
            else curves.rows_and_curves(self._fitted, new, self._curves_type)
        )

    def _posterior(self, part: str, apart_is_modelled: bool) -> Float[np.ndarray, " rows"]:
        """The chance of being in the group apart, which only a row censored on its side can be."""
        fitted, layout = self._fitted, self._fitted.layout
        curves.warn_if_unconverged(fitted)
        if part not in fitted.predictors:
            return np.zeros(self.n_obs)
        chances = fitted.posterior(part) if apart_is_modelled else 1 - fitted.posterior(part)
        is_other = fitted.specification.never_apart(layout.problem).reshape(len(layout.final), -1)[:, 0]
        chances[layout.source[np.flatnonzero(is_other & (layout.problem.weight > 0))]] = 0.0
        return chances

    def _predict_chance(self, new: Table, part: str, sign: float, name: str) -> pd.Series:
        rows = curves.NewRows.of(self._fitted, new, curves.logistic_columns(self._fitted))
        odds = curves.log_odds(self._fitted, part, rows.frame, -sign * np.inf)
        return rows.table(expit(sign * odds), pd.Index([name]))[name]


class FitWithZeros(Fit):
    def predict_zero(self, new: Table) -> pd.Series:
        """Each row's chance of a true zero. In a mixture only the covariates of the zero part are needed."""
        return self._predict_chance(new, "zero", 1.0, "zero")

    def predict_zero_interval(
        self, new: Table, level: float = 0.95, *, simultaneous: bool = False, n: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """`predict_zero` as ``zero``, with ``lower`` and ``upper``: in a mixture, from the log-odds.

        With ``simultaneous`` they hold for all rows at once, or under a product-limit curve for a stratum.
        """
        return self._chance_interval(new, "zero", 1.0, "zero", Coverage(level, simultaneous, n, seed))


class FitWithCure(Fit):
    def predict_cure(self, new: Table) -> pd.Series:
        """Each row's chance of cure. In a mixture only the covariates of the incidence part are needed."""
        return self._predict_chance(new, "incidence", -1.0, "cure")

    def predict_cure_interval(
        self, new: Table, level: float = 0.95, *, simultaneous: bool = False, n: int = 1000, seed: int = 0
    ) -> pd.DataFrame:
        """`predict_cure` as ``cure``, with ``lower`` and ``upper``: in a mixture, from the log-odds.

        With ``simultaneous`` they hold for all rows at once, or under a product-limit curve for a stratum.
        """
        return self._chance_interval(new, "incidence", -1.0, "cure", Coverage(level, simultaneous, n, seed))
