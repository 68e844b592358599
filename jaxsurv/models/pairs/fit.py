"""A fitted pair, as users meet it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import pandas as pd

from ...data.frames import Table
from ...engine.likelihood.law import Curve, Predictors, ProportionalHazards
from ...engine.likelihood.problem import Scalar
from ...engine.runtime import float64
from ...engine.solvers.solution import Status
from ...errors import DataError, require_choice
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.row_grid import RowGrid
from ...fitting.specification import Values
from ...results import curves, diagnostics
from ...results.bands import Band, Coverage
from ...results.baselines import baseline_table
from ...results.beyond import warn_of_late_times
from ...results.curve_errors import CurveErrors
from ...results.curve_intervals import baseline_intervals, logistic_interval, survival_band
from ...results.curves import Curves, NewRows
from ...results.fit import BaseFit, needs_rows
from ...results.levels import tail_probability
from ...results.outcome_fit import FitWithZeros
from ...results.standardized import Standardized
from .copula_check import CopulaTest, check_copula
from .fitting import FittedPair
from .likelihood import NEVER, ZeroTable, zero_cells
from .stages import posterior_zeros

# On a mirrored axis a curve is the other side's chance.
_NON_ZERO_CDF = Curve(ProportionalHazards("hazard"), ("hazard",), mirrored=True)


@dataclass(frozen=True, eq=False, repr=False)
class PairFit(BaseFit):
    _fitted: FittedPair

    @property
    def baseline(self) -> pd.DataFrame:
        """The two margins' baselines, one after the other, with a column ``margin`` of 1 or 2."""
        return _by_margin([baseline_table(margin) for margin in self._fitted.margins])

    def baseline_interval(
        self,
        times: npt.ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Each margin's cumulative hazard with ``lower`` and ``upper``, as for one outcome."""
        coverage = Coverage(level, simultaneous, n, seed)
        return _by_margin([baseline_intervals(self._errors(j, coverage), times) for j in (1, 2)])

    @needs_rows
    def residuals(self, kind: str = "martingale") -> pd.DataFrame:
        """Each margin's, given that margin's own observation."""
        tables = [diagnostics.residuals(each, kind) for each in self._fitted.margins]
        # The margins' events are different rows, whose labels may repeat.
        return pd.concat(tables, axis=0 if kind.endswith("schoenfeld") else 1)

    @needs_rows
    def proportional_hazards_test(self, transform: str = "rank") -> pd.DataFrame:
        """For each margin, as if it were fitted alone."""
        margins = self._fitted.in_stages.margins
        return pd.concat([diagnostics.proportional_hazards_test(each, transform) for each in margins])

    @needs_rows
    def copula_test(self, n: int = 200, *, seed: int = 0, progress: bool | None = None) -> CopulaTest:
        """Test the copula's family against ``n`` samples that are simulated from the fit, and refitted."""
        assert self._inputs is not None
        return check_copula(self.model, self._fitted.in_stages, self._inputs, n, seed, progress)

    def kendall_tau(self, level: float = 0.95) -> pd.Series:
        """Kendall's tau between the non-zero values: ``estimate``, ``se``, ``lower`` and ``upper``."""
        fitted = self._fitted
        tail_probability(level)
        association, copula = fitted.association, fitted.association.copula
        if not association.is_constant("theta"):
            raise ValueError(
                "theta depends on covariates, so each row has its own tau: use predict_dependence."
            )
        if copula.theta is not None:
            values = [copula.tau, 0.0, copula.tau, copula.tau]
        else:
            tau, slope = association.tau_with_slope(fitted.estimates[-1])
            thetas = self.conf_int(level).to_numpy()[-1]
            ends = np.where(np.isnan(thetas), np.nan, copula.taus(thetas))
            values = [tau, abs(slope) * np.sqrt(fitted.covariance[-1, -1]), *sorted(ends)]
        return pd.Series(values, ["estimate", "se", "lower", "upper"], float, "tau")

    def predict_dependence(self, new: Table) -> pd.DataFrame:
        """Each row's ``psi``, ``theta`` and Kendall's ``tau``."""
        fitted = self._fitted
        rows = NewRows.of(fitted, new, fitted.association.columns)
        psi, theta = (
            fitted.association.at(name, rows.frame, fitted.coefficients) for name in ("psi", "theta")
        )
        distinct, position = np.unique(theta, return_inverse=True)
        tau = fitted.association.copula.taus(distinct)[position].reshape(theta.shape)
        return rows.table(np.hstack([psi, theta, tau]), pd.Index(["psi", "theta", "tau"]))

    def predict_zero(self, new: Table) -> pd.DataFrame:
        """The chances of true zeros: ``both``, ``first_only``, ``second_only`` and ``neither``."""
        rows = self._rows_for_zeros(new)
        return rows.table(np.hstack(self._fitted.zero_table(rows.frame)), pd.Index(ZeroTable._fields))

    def predict_zero_interval(
        self,
        new: Table,
        level: float = 0.95,
        *,
        cell: str = "both",
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """One chance, with ``lower`` and ``upper``, which if ``simultaneous`` hold for all rows at once.

        ``cell`` is a column of `predict_zero`, or ``"first"`` or ``"second"`` for that outcome's own chance.
        """
        require_choice("cell", cell, (*ZeroTable._fields, "first", "second"))
        fitted = self._fitted
        coverage = Coverage(level, simultaneous, n, seed)
        rows = self._rows_for_zeros(new)
        if not all("zero" in margin.predictors for margin in fitted.margins):
            raise ValueError("An outcome has no zero part, so these chances have no intervals.")
        terms, association = list(fitted.terms), fitted.association
        parts = [part for part, _ in terms]
        inputs = {
            name: (
                each.predictors["zero"],
                curves.log_odds(each, "zero", rows.frame, NEVER),
                parts.index("zero" + each.suffix),
            )
            for name, each in zip(("first", "second"), fitted.margins, strict=True)
        }
        log_psi = np.log(association.at("psi", rows.frame, fitted.coefficients))
        if "psi" in association.predictors:
            first = parts.index("psi") if "psi" in parts else terms.index(("dependence", "psi"))
            inputs["psi"] = association.predictors["psi"], log_psi, first

        def log_odds(given: dict[str, Values]) -> tuple[Values, Any]:
            return RowGrid({"psi": log_psi[:1]} | given, []).with_slopes(_LogOddsOf(cell))

        return logistic_interval(fitted, rows, inputs, log_odds, coverage, cell)

    def predict_survival_interval(
        self,
        new: Table,
        times: npt.ArrayLike,
        level: float = 0.95,
        *,
        margin: int,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> Band:
        """The curve of outcome 1 or 2 as ``estimate``, with the tables ``lower`` and ``upper``."""
        errors = self._errors(margin, Coverage(level, simultaneous, n, seed))
        return survival_band(errors, *curves.rows_and_curves(errors.fitted, new), times)

    def predict_cdf(self, new: Table, times: npt.ArrayLike, *, margin: int | None = None) -> pd.DataFrame:
        """``P(Y1 <= a, Y2 <= b)``, with a column for each pair ``(a, b)`` of ``times``.

        With ``margin`` 1 or 2 it is that outcome's own curve, and ``times`` is a flat list.
        """
        if margin is not None:
            return curves.complement(self.predict_survival(new, times, margin=margin))
        return self._joint(new, times, _both_below)

    def predict_survival(
        self, new: Table, times: npt.ArrayLike, *, margin: int | None = None
    ) -> pd.DataFrame:
        """``P(Y1 > a, Y2 > b)``. The arguments are those of `predict_cdf`."""
        if margin is not None:
            return curves.survival_table(*curves.rows_and_curves(self._margin(margin), new), times)
        return self._joint(new, times, _both_above)

    def predict_quantile(
        self, new: Table, probabilities: npt.ArrayLike = 0.5, *, margin: int
    ) -> pd.DataFrame:
        """The quantiles of outcome 1 or 2."""
        return curves.quantile_table(*curves.rows_and_curves(self._margin(margin), new), probabilities)

    def predict_quantile_interval(
        self, new: Table, probabilities: npt.ArrayLike = 0.5, level: float = 0.95, *, margin: int
    ) -> Band:
        """Those quantiles as ``estimate``, with the tables ``lower`` and ``upper``."""
        return self._of_margin(margin).predict_quantile_interval(new, probabilities, level)

    def predict_mean(self, new: Table, up_to: float | None = None, *, margin: int) -> pd.Series:
        """The mean of outcome 1 or 2, as for one outcome."""
        return self._of_margin(margin).predict_mean(new, up_to)

    def predict_mean_bounds(self, new: Table, up_to: float | None = None, *, margin: int) -> pd.DataFrame:
        """That mean with the non-detects at 0, ``least``, and at their limit, ``most``."""
        return self._of_margin(margin).predict_mean_bounds(new, up_to)

    def predict_mean_interval(
        self, new: Table, up_to: float | None = None, level: float = 0.95, *, margin: int
    ) -> pd.DataFrame:
        """That ``mean``, with ``lower`` and ``upper``."""
        return self._of_margin(margin).predict_mean_interval(new, up_to, level)

    def standardize(
        self,
        quantity: str,
        at: Mapping[str, Any] | None = None,
        *,
        times: npt.ArrayLike | None = None,
        over: Table | None = None,
        level: float = 0.95,
        margin: int,
    ) -> Standardized:
        """The mean over the fit's rows of a quantity of outcome 1 or 2, as for one outcome."""
        return self._of_margin(margin).standardize(quantity, at, times=times, over=over, level=level)

    @needs_rows
    def posterior_zero(self) -> pd.DataFrame:
        """For each row of the fit, the chance that the ``first`` and the ``second`` value is a true zero.

        Each is given both of the row's observations. It is 0 for a detected value.
        """
        fitted = self._fitted
        curves.warn_if_unconverged(fitted)
        with float64():
            chances = np.array(posterior_zeros(*fitted.second_stage)).T
        return pd.DataFrame(chances[: self.n_obs], fitted.labels, ["first", "second"])

    def _comparison(self) -> dict[str, float]:
        fitted = self._fitted
        # A margin's jumps are the same under every copula, so they are not counted.
        loglik = self.loglik if fitted.status <= Status.DIVERGED else np.nan
        tau = self.kendall_tau()["estimate"] if fitted.association.is_constant("theta") else np.nan
        return {
            "loglik": loglik,
            "aic": 2 * (len(fitted.terms) - loglik),
            "tau": tau,
            "converged": self.converged,
        }

    def _remarks(self, level: float) -> list[str]:
        if "theta" not in self._fitted.association.predictors or not self._fitted.association.is_constant(
            "theta"
        ):
            return []
        tau, error, lower, upper = self.kendall_tau(level)
        text = f"{tau:.3f} (std. error {error:.3f}, {100 * level:g}% interval {lower:.3f} to {upper:.3f})"
        return [] if np.isnan(tau) else [f"Kendall's tau between the non-zero values: {text}"]

    def _margin(self, margin: int) -> FittedOutcome:
        require_choice("margin", margin, (1, 2))
        return self._fitted.margin(int(margin) - 1)

    def _of_margin(self, margin: int) -> FitWithZeros:
        return FitWithZeros(self.model, self._margin(margin), _inputs=self._inputs)

    def _errors(self, margin: int, coverage: Coverage) -> CurveErrors:
        return self._of_margin(margin)._errors(coverage)

    def _rows_for_zeros(self, new: Table) -> NewRows:
        fitted = self._fitted
        columns = [name for margin in fitted.margins for name in curves.logistic_columns(margin)]
        psi = fitted.association.predictors.get("psi")
        return NewRows.of(fitted, new, [*columns, *(psi.needs if psi else ())])

    def _joint(self, new: Table, times: npt.ArrayLike, chance: Callable[..., Values]) -> pd.DataFrame:
        """``chance`` gets the zeros' cells, the non-zero values' distribution functions, and their copula."""
        fitted, points = self._fitted, np.atleast_2d(times)
        if points.ndim != 2 or points.shape[1] != 2:
            raise DataError(
                "times must be pairs, such as [(1, 5), (2, 5)]. For one outcome's curve, pass margin=."
            )
        asked = [curves.read_points(each, "times", np.inf) for each in points.T]
        columns = [name for margin in fitted.margins for name in curves.curve_columns(margin)]
        rows = NewRows.of(fitted, new, columns + fitted.association.columns)
        margins, cells = (
            [Curves.of(margin, rows.frame) for margin in fitted.margins],
            self._fitted.zero_table(rows.frame),
        )
        theta = fitted.association.at("theta", rows.frame, fitted.coefficients)
        for margin, own in zip(margins, asked, strict=True):
            warn_of_late_times(margin.fitted, margin.stratum, np.unique(own))

        def chances(pairs: np.ndarray) -> Values:
            u, v = (
                replace(each, curve=_NON_ZERO_CDF).survival(np.array([pair[j] for pair in pairs]))
                for j, each in enumerate(margins)
            )
            return chance(cells, u, v, fitted.association.copula.cdfs(u, v, theta))

        return rows.table_by_columns(chances, pd.MultiIndex.from_arrays(asked, names=["first", "second"]))


@dataclass(frozen=True)
class _LogOddsOf:
    cell: str

    def __call__(self, eta: Predictors, *unused: Any) -> Scalar:
        if self.cell in eta:
            return eta[self.cell]
        chances = zero_cells(eta["first"], eta["second"], eta["psi"])._asdict()
        return jnp.log(chances.pop(self.cell) / sum(chances.values()))


def _both_below(cells: ZeroTable, u: Values, v: Values, joined: Values) -> Values:
    return cells.both + cells.second_only * u + cells.first_only * v + cells.neither * joined


def _both_above(cells: ZeroTable, u: Values, v: Values, joined: Values) -> Values:
    return cells.neither * np.maximum(1 - u - v + joined, 0.0)


def _by_margin(tables: list[pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat(dict(enumerate(tables, 1)), names=["margin"])
    return stacked.reset_index("margin", allow_duplicates=True).reset_index(drop=True)
