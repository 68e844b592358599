"""The fit of one outcome, as users meet it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float
from scipy.special import expit

from ..data.frames import Table
from ..errors import require_choice, warn
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.network import TrainedNetwork
from . import conditional, curves, diagnostics, row_quantities
from .bands import Band, Coverage
from .baselines import baseline_table
from .conditional import Given
from .curve_errors import CurveErrors
from .curve_intervals import baseline_intervals, logistic_interval, survival_band
from .fit import BaseFit, needs_rows
from .hazards import hazard_table
from .held_out import predict_loglik
from .paths import read_paths
from .quantities import Chance, GroupChance, Mean, Quantity
from .standardized import Standardized, Standardizing
from .validation import Outcomes, validation_table

QUANTITIES = ("survival", "cdf", "cure", "zero", "mean", "restricted_mean", "cumulative_incidence")
_WITHOUT_TIMES = ("cure", "zero", "mean")
# Curves without influence functions are standardised in so many replicates.
_REFITS = 200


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

    def predict_survival(
        self, new: Table, times: npt.ArrayLike, *, path: bool = False, given: Given = None
    ) -> pd.DataFrame:
        """``P(Y > t)``, with a row for each row of ``new`` and a column for each time.

        With ``path``, ``new`` holds start-stop rows in the outcome's columns, and the result has a row for
        each subject, which is NaN after the subject's last stop.

        ``given`` is a time ``s``, or the column of ``new`` that has each row's. The result is then
        ``P(Y > t | Y > s)``, where ``t`` still counts from 0.
        """
        return self._survival(new, times, path, given)

    def predict_cdf(
        self, new: Table, times: npt.ArrayLike, *, path: bool = False, given: Given = None
    ) -> pd.DataFrame:
        """``P(Y <= t)``, laid out as `predict_survival` is."""
        return curves.complement(self._survival(new, times, path, given))

    def predict_quantile(self, new: Table, probabilities: npt.ArrayLike = 0.5) -> pd.DataFrame:
        """The first time at which `predict_cdf` reaches each probability, or infinity if it never does."""
        return curves.quantile_table(*self._curves(new, path=False), probabilities)

    def predict_quantile_interval(
        self, new: Table, probabilities: npt.ArrayLike = 0.5, level: float = 0.95
    ) -> Band:
        """`predict_quantile` as ``estimate``, with the tables ``lower`` and ``upper``.

        They are the times at which the curve's own interval reaches the probability, or else infinity.
        """
        return row_quantities.quantile_band(self._pointwise(level), *self._curves(new, False), probabilities)

    def predict_mean(self, new: Table, up_to: float | None = None) -> pd.Series:
        """Each row's mean, or with ``up_to`` its restricted mean, ``E[min(Y, up_to)]``.

        It is the area under the row's curve. If non-detects or a censored tail leave it open, that is warned
        of, and `predict_mean_bounds` says how far.
        """
        return row_quantities.mean_series(*self._curves(new, False), up_to)

    def predict_mean_bounds(self, new: Table, up_to: float | None = None) -> pd.DataFrame:
        """The ``least`` and the ``most`` that each mean could be, were the fit exact.

        They put non-detects at 0 or at their limit, and a censored tail at the last time or at ``up_to``.
        """
        return row_quantities.bounds_table(*self._curves(new, False), up_to)

    def predict_mean_interval(
        self, new: Table, up_to: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """`predict_mean` as ``mean``, with ``lower`` and ``upper``, which allow for sampling error alone."""
        return row_quantities.mean_interval(self._pointwise(level), *self._curves(new, False), up_to)

    def standardize(
        self,
        quantity: str,
        at: Mapping[str, Any] | None = None,
        *,
        times: npt.ArrayLike | None = None,
        over: Table | None = None,
        level: float = 0.95,
        cause: str = "event",
    ) -> Standardized:
        """A quantity's mean over the fit's subjects, with its ``differences`` and ``ratios`` between groups.

        Parameters
        ----------
        quantity : str
            ``"survival"``, ``"cdf"``, ``"cure"``, ``"zero"``, ``"mean"``, ``"restricted_mean"`` or
            ``"cumulative_incidence"``.
        at : dict, optional
            One column, which is set to each value in turn in all rows, as in ``{"arm": ["a", "b"]}``.
        times : array, optional
            Of a curve, or the limits of a restricted mean.
        over : table, optional
            Rows to average in place of the fit's. They are taken as fixed, and not as a sample.
        level : float
            That of the intervals.
        cause : {"event", "competing"}
            Whose cumulative incidence.
        """
        require_choice("quantity", quantity, QUANTITIES)
        require_choice("cause", cause, ("event", "competing")[: 1 + (quantity == "cumulative_incidence")])
        if (times is None) != (quantity in _WITHOUT_TIMES):
            advice = " Ask for 'restricted_mean'." * (quantity == "mean")
            raise ValueError(
                f"{quantity!r} needs times=." if times is None else f"{quantity!r} takes no times=.{advice}"
            )
        fitted, coverage = self._fitted, Coverage(level, False, _REFITS, 0)
        asked = (
            np.array([np.inf])
            if times is None
            else curves.read_times(times, fitted.outcome.signed).to_numpy()
        )
        if not len(asked):
            raise ValueError("times is empty. Give at least one.")
        own, errors = self._quantity(quantity, asked, cause), None
        try:
            errors = None if fitted.is_replicate else self._errors_of(own, coverage)
        except ValueError as problem:
            warn(f"The errors and intervals are NaN. {problem}")
        rows = None if fitted.digest or self._inputs is None else self._inputs.rows
        return Standardizing(fitted, self._curves_type, quantity, own, times is not None, rows).run(
            at, over, level, errors
        )

    def validate(self, new: Table, times: npt.ArrayLike, *, cause: str = "event") -> pd.DataFrame:
        """How well the risks by each time predict the outcomes in ``new``: ``brier`` and ``auc``.

        Rows are weighted by the inverse of the Kaplan-Meier curve of censoring in ``new``. With competing
        risks the risk is the cumulative incidence of ``cause``, and a row that the other ended is a control.
        """
        return validation_table(Outcomes.of(self, new, times, cause))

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
        given: Given = None,
    ) -> Band:
        """`predict_survival` as ``estimate``, with the tables ``lower`` and ``upper``.

        With ``simultaneous``, each row's band holds at all of ``times`` at once. Its width comes from ``n``
        draws of the multiplier bootstrap.
        """
        return self._band(new, times, Coverage(level, simultaneous, n, seed), given)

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

    @needs_rows
    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """``"martingale"`` or ``"deviance"`` residuals by row, with a column for each part on a baseline.

        ``"schoenfeld"`` and ``"scaled_schoenfeld"`` ones have a row for each event, in the order of their
        times, and a column for each ``(part, term)``.
        """
        return diagnostics.residuals(self._fitted, kind, self._counts_events)

    @needs_rows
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
        return self._errors_type(self._fitted, coverage)

    def _pointwise(self, level: float) -> CurveErrors:
        return self._errors(Coverage(level, False, 1000, 0))

    def _errors_of(self, quantity: Quantity, coverage: Coverage) -> CurveErrors:
        errors = self._errors(coverage)
        if quantity.reads_curves:
            errors.require_curves()
        return errors

    def _quantity(self, name: str, times: Any, cause: str) -> Quantity:
        if name in ("survival", "cdf"):
            return Chance(times, name == "cdf")
        if name in ("mean", "restricted_mean"):
            return Mean(times)
        mixture = self._fitted.specification.mixture
        if mixture and name == ("zero" if mixture.of_zeros else "cure") and hasattr(self, f"predict_{name}"):
            return GroupChance(times, mixture.part, mixture.sign)
        lacked, instead = {
            "cure": ("part for a cure", "'survival' at a late time"),
            "zero": ("part for true zeros", "'cdf' at a low value"),
            "cumulative_incidence": ("cumulative incidence of competing events", "'cdf'"),
        }[name]
        raise ValueError(f"This fit of {type(self.model).__name__} has no {lacked}. Ask for {instead}.")

    def _survival(
        self, new: Table, times: npt.ArrayLike, path: bool, given: Given, **which: Any
    ) -> pd.DataFrame:
        if path and isinstance(given, str):
            raise ValueError("With path=True, given= must be one time for all subjects.")
        own = self._curves(new, path, *conditional.columns_of(given), **which)
        return (
            curves.survival_table(*own, times)
            if given is None
            else conditional.survival_given(*own, times, given)
        )

    def _band(self, new: Table, times: npt.ArrayLike, coverage: Coverage, given: Given, **which: Any) -> Band:
        errors, own = (
            self._errors(coverage),
            self._curves(new, False, *conditional.columns_of(given), **which),
        )
        return (
            survival_band(errors, *own, times)
            if given is None
            else conditional.band_given(errors, *own, times, given)
        )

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

    def _curves(self, new: Table, path: bool, *other_columns: str) -> tuple[curves.NewRows, curves.Curves]:
        if path and not (self._fitted.is_likelihood and self._fitted.on_baselines):
            raise ValueError(f"{type(self.model).__name__} cannot honour path=True: no covariate changes.")
        return (
            read_paths(self._fitted, new)
            if path
            else curves.rows_and_curves(self._fitted, new, self._curves_type, *other_columns)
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
