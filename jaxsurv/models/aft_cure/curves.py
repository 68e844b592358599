"""The curves of a linear model, in which covariates shift one baseline along the axis of residuals."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ...engine.inference.draws import Draws
from ...engine.inference.replicates import Budget
from ...engine.solvers.solution import Status
from ...errors import ConvergenceWarning, warn
from ...fitting.baselines.interface import Flags, log_of
from ...fitting.baselines.step import Steps
from ...fitting.row_grid import RowGrid
from ...fitting.specification import Values
from ...results.bands import Deviations
from ...results.baselines import warn_of_baseline
from ...results.curve_errors import CurveErrors, SpreadOf, Times
from ...results.curves import Curves, Designs, predictor_from
from ...results.replicates import Refits
from .estimator import FittedRanks


def to_time(fitted: FittedRanks, shifted: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(shifted) if fitted.scale == "log" else shifted


class ShiftedCurves(Curves):
    fitted: FittedRanks

    follows_law = shares_times = False

    def own_area(self, limits: Float[np.ndarray, " columns"]) -> Values:
        """Whatever outlasts the last residual counts until the limit, or without one until that residual."""
        (steps,), shift, is_log = self.baselines, self.predictors["latency"], self.fitted.scale == "log"
        assert isinstance(steps, Steps)
        own = slice(steps.first[self.stratum[0]], steps.last[self.stratum[0]] + 1)
        residual, survival = steps.time[own][1:], np.exp(-steps.cumulative[own])
        if self.fitted.has_cure:
            survival[-1] = 0.0
        lasting, masses = self.survival(np.array([np.inf])), -np.diff(survival) / (1 - survival[-1])
        limits = np.where(
            np.isinf(limits), np.maximum(to_time(self.fitted, residual[-1] + shift), 0.0), limits
        )
        values = np.exp(residual - residual[-1]) if is_log else residual
        chance, moment = (np.append(0.0, np.cumsum(each)) for each in (masses, masses * values))
        # On the identity scale a negative time counts as 0.
        start, end = (
            np.searchsorted(residual, -shift) * (not is_log),
            np.searchsorted(residual, (log_of(limits) if is_log else limits) - shift),
        )
        before = (
            moment[end] * np.exp(shift + residual[-1])
            if is_log
            else moment[end] - moment[start] + shift * (chance[end] - chance[start])
        )
        return lasting * limits + (1 - lasting) * (before + limits * (1 - chance[end]))

    def log_baseline(self, times: Float[np.ndarray, " columns"], baseline: int) -> tuple[Values, Flags]:
        (steps,), rounding = self.baselines, self.fitted.rounding
        assert isinstance(steps, Steps)
        residual = (log_of(times) if self.fitted.scale == "log" else times) - self.predictors["latency"]
        slot = steps.find(self.stratum, residual + rounding)
        return log_of(steps.cumulative[slot]), residual - rounding > steps.time[
            steps.last[self.stratum], None
        ]

    def grid_at(self, baselines: Sequence[Any], in_tail: Sequence[Any]) -> RowGrid:
        """The predictor has moved the time, and leaves the hazard alone."""
        return super().grid_at(baselines, in_tail)._replace(predictors=self.predictors | {"latency": 0.0})

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        shift = self.predictors["latency"]
        return np.maximum(to_time(self.fitted, self._first_time(probabilities) + shift), 0.0)


@dataclass(frozen=True)
class RefitErrors(CurveErrors):
    """A rank estimate has no smooth influence on its baseline, so its curves vary as its replicates' do."""

    fitted: FittedRanks

    by_refits = True

    def replicates(self) -> Iterator[FittedRanks]:
        for number, solved in self._solved.items():
            yield replace(solved, copies=self.fitted.units.to_rows(self._draws.ordinary(number)))

    def of_survival_given(self, curves: Curves, stratum: int, times: Times, since: float) -> SpreadOf:
        def measure(each: Curves) -> Values:
            both = replace(each, curve=curves.curve).survival(np.append(times, since))
            return both[:, :-1] / np.maximum(both[:, -1:], np.finfo(float).tiny)

        return partial(_Refitted, self._refits, stratum, measure)

    def of_survival(self, curves: Curves, stratum: int, times: Times) -> SpreadOf:
        return partial(
            _Refitted, self._refits, stratum, lambda each: replace(each, curve=curves.curve).survival(times)
        )

    def of_hazard(self, stratum: int, times: Times, baseline: int = 0) -> SpreadOf:
        return partial(_Refitted, self._refits, stratum, lambda each: np.exp(each.log_baseline(times, 0)[0]))

    def jump_times(self, baseline: int) -> tuple[Int[np.ndarray, " jumps"], Times]:
        fitted, (strata, residuals) = self.fitted, super().jump_times(baseline)
        return strata, to_time(fitted, residuals - fitted.on_baseline.at_centre(fitted.coefficients)[strata])

    @cached_property
    def _refits(self) -> list[ShiftedCurves]:
        """The fit comes first. None has rows yet."""
        curve, none = self.fitted.specification.curve, np.zeros(0, int)
        fits = self.fitted, *self._solved.values()
        return [ShiftedCurves(each, none, {}, {}, [each.steps()], curve) for each in fits]

    @cached_property
    def _draws(self) -> Draws:
        units = self.fitted.units
        return Draws(units.copies, np.zeros(len(units), int), self.coverage.seed)

    @cached_property
    def _solved(self) -> dict[int, FittedRanks]:
        """Those that converged, by their numbers, and without their copies."""
        self.require_curves()
        fitted, n = self.fitted, self.coverage.n
        runs = enumerate(Refits(fitted, self._draws.ordinary, fitted.refit(n), Budget()).solutions(range(n)))
        fits = {k: fitted.of_replicate(each, None) for k, each in runs if each[0].status == Status.CONVERGED}
        if len(fits) < 2:
            raise ValueError(f"Of {n:,} replicates {len(fits)} converged, so the curves have no intervals.")
        if len(fits) < n:
            warn(
                f"Of {n:,} replicates, {n - len(fits):,} failed, and the intervals leave them out.",
                ConvergenceWarning,
            )
        return fits


@dataclass(frozen=True)
class _Refitted:
    fits: list[ShiftedCurves]
    stratum: int
    measure: Callable[[Curves], Values]
    designs: Designs

    @cached_property
    def value(self) -> Values:
        return self._of(self.fits[0])

    @cached_property
    def error(self) -> Values:
        return np.sqrt(sum(each[..., 0] ** 2 for each in self.deviations()) / (len(self.fits) - 1))

    def deviations(self) -> Iterator[Deviations]:
        return ((self._of(each) - self.value)[..., None] for each in self.fits[1:])

    def _of(self, blank: ShiftedCurves) -> Values:
        own = {
            part: predictor_from(self.designs, part, blank.fitted)
            for part in blank.fitted.predictors
            if part in self.designs
        }
        return self.measure(
            replace(blank, stratum=np.full(len(own["latency"]), self.stratum), predictors=own)
        )


def shifted_baseline_table(fitted: FittedRanks) -> pd.DataFrame:
    warn_of_baseline(fitted)
    stratum, columns = fitted.steps().listed()
    table, at_centre = pd.DataFrame(columns), fitted.on_baseline.at_centre(fitted.coefficients)
    table["time"] = to_time(fitted, columns["time"] - at_centre[stratum])
    table["survival"] = np.exp(-table["cumulative_hazard"])
    return pd.concat([fitted.strata.levels.iloc[stratum].reset_index(drop=True), table], axis=1)
