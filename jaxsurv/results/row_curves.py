"""What a fit's row likelihood says of new rows: their log-likelihood, and for a user's model their curves."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.near_ties import TIE_TOLERANCE
from ..data.outcomes import CompetingRisks
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.row_grid import HUGE, RowGrid
from ..fitting.specification import Values
from .bands import Input, Linearised, Spread
from .baselines import Flags, Steps, Weibull
from .curve_errors import CurveErrors, Designs, Roots, Times, Wanted, linear_inputs
from .curves import Curves
from .paths import PathCurves

_LOG_RANGE, _BISECTIONS = 690.0, 56
# A quantile this close to a jump, as a fraction, is that jump.
_AT_A_JUMP = 1e-11


@dataclass(frozen=True)
class RowCurves(Curves):
    data: dict[str, Float[np.ndarray, "rows 1"]]
    path: PathCurves | None = None

    @classmethod
    def of(cls, fitted: FittedOutcome, frame: pd.DataFrame) -> "RowCurves":
        plain = Curves.of(fitted, frame)
        data = {name: each[:, None] for name, each in fitted.specification.read_columns(frame).items()}
        return cls(fitted, plain.stratum, plain.predictors, data)

    def survival(self, times: Float[np.ndarray, " columns"]) -> Values:
        """``times`` may also have a row for each row."""
        if self.path is None:
            return survival_in(self.fitted, self.censored_at(times))
        # A row is given its subject's whole exposure, in units of its own risk.
        exposures, in_tail = zip(
            *(self.path.exposure(times, k) for k in range(len(self.baselines))), strict=True
        )
        scaling = self.fitted.specification.scaling
        baselines = [
            each * np.exp(-self.predictors[part]) for each, part in zip(exposures, scaling, strict=True)
        ]
        cells = self.censored_at(times)._replace(baselines=baselines, in_tail=in_tail)
        return np.where(np.isnan(exposures[0]), np.nan, survival_in(self.fitted, cells))

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        def reached(times: Any) -> Flags:
            return 1 - self.survival(times) >= probabilities

        # In a sample that stops at 0, such a law's negative values are recorded as 0.
        signed = self.fitted.span.crosses_zero
        # Where the curve has reached a probability at 0, the search runs down the negative values.
        sign = np.where(reached(np.zeros(1)) & signed, -1.0, 1.0)
        low = np.full((len(self.stratum), len(probabilities)), -_LOG_RANGE)
        high = -low
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            enough = reached(sign * np.exp(middle)) == (sign > 0)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        time, steps = sign * np.exp(high), [each.time for each in self.baselines if isinstance(each, Steps)]
        ever = reached(np.array([np.inf])) & (bool(steps) | (probabilities < 1))
        if steps:
            jumps = np.unique(np.concatenate(steps))
            nearest = jumps[_nearest(jumps, time)]
            time = np.where(np.abs(nearest - time) <= _AT_A_JUMP * time, nearest, time)
        lowest = -np.inf if signed else 0.0
        time = np.where(reached(np.array([lowest])), lowest, np.where(ever, time, np.inf))
        return np.where(np.isnan(self.survival(np.ones(1))), np.nan, time)

    def censored_at(self, times: Any) -> RowGrid:
        """Rows whose chance is ``P(Y > t)``, or if the outcome is left-censored, ``P(Y <= t)``."""
        left = self.fitted.specification.censors_left
        # A limit just above the time takes in a value at it.
        limits = np.minimum(times, HUGE) * (1 + 4 * TIE_TOLERANCE * left)
        events = 1 + isinstance(self.fitted.outcome, CompetingRisks)
        return self._cells(limits, [False] * events, left)._replace(time=times)

    def logliks(self, time: Values, flags: list[Any], left: Any) -> Values:
        """An exact value counts as at the nearest jump of a step function: elsewhere it is impossible."""
        read_at, log_rates = time, np.zeros(time.shape)
        for baseline, exact in zip(self.baselines, flags, strict=False):
            if isinstance(baseline, Weibull):
                cumulative = self._read(baseline, time, exact)[0]
                with np.errstate(divide="ignore", invalid="ignore"):
                    log_rates += np.where(
                        exact, np.log(baseline.shape[self.stratum, None] * cumulative / time), 0.0
                    )
                continue
            read_at = read_at.copy()
            for stratum in np.unique(self.stratum):
                rows = exact & (self.stratum[:, None] == stratum)
                own = np.flatnonzero(
                    (baseline.stratum == stratum) & (baseline.jump > 0) & np.isfinite(baseline.jump)
                )
                if not len(own):
                    log_rates[rows] = -np.inf
                    continue
                slot = own[_nearest(baseline.time[own], time[rows])]
                read_at[rows], log_rates[rows] = baseline.time[slot], np.log(baseline.jump[slot])
        cells = self._cells(read_at, flags, left)._replace(time=time)
        return np.where(
            np.isneginf(log_rates), -np.inf, cells.logliks(self.fitted.specification.row) + log_rates
        )

    def _cells(self, time: Any, flags: list[Any], left: Any) -> RowGrid:
        fitted, specification = self.fitted, self.fitted.specification
        readings = [self._read(each, time, exact) for each, exact in zip(self.baselines, flags, strict=False)]
        predictors = self.predictors | specification.natural(fitted.coefficients)
        in_tail: Any = [each for _, each in readings] or [False] * len(flags)
        return RowGrid(
            predictors,
            [each for each, _ in readings],
            flags,
            in_tail,
            time,
            left,
            self.data | specification.held,
        )

    def _read(self, baseline: Steps | Weibull, time: Any, exact: Any) -> tuple[Values, Flags]:
        """What a row of the fit would have been given."""
        shape = np.broadcast_shapes((len(self.stratum), 1), np.shape(time))
        time, exact, rules = (
            np.broadcast_to(time, shape),
            np.broadcast_to(exact, shape),
            self.fitted.specification.rules,
        )
        cumulative, in_tail = np.empty(shape), np.empty(shape, bool)
        for stratum in np.unique(self.stratum):
            rows = self.stratum == stratum
            at = time[rows].ravel()
            values, beyond = (each[0] for each in baseline.at(stratum[None], at))
            if isinstance(baseline, Steps) and self.fitted.specification.censors_left:
                first, last = baseline.first[stratum], baseline.last[stratum]
                before = np.maximum(at * (1 - 2 * TIE_TOLERANCE), np.minimum(at, baseline.time[first]))
                earlier = baseline.at(stratum[None], before)[0][0]
                if rules.mirrored:
                    beyond = np.isinf(values)
                    values = np.where(np.isinf(earlier), baseline.jump[first : last + 1].sum(), earlier)
                else:
                    values = np.where(exact[rows].ravel(), values, earlier)
            cumulative[rows], in_tail[rows] = (each.reshape(-1, shape[1]) for each in (values, beyond))
        return cumulative, in_tail


def survival_in(fitted: FittedOutcome, censored: RowGrid) -> Values:
    specification = fitted.specification
    if specification.why_no_curves:
        raise ValueError(f"This fit has no curves: {specification.why_no_curves}")
    logs = censored.logliks(specification.log_survival or specification.row)
    is_cdf = specification.censors_left and specification.log_survival is None
    return np.clip(-np.expm1(logs) if is_cdf else np.exp(logs), 0.0, 1.0)


class RowErrors(CurveErrors):
    def at(self, stratum: int, times: Times, wanted: Wanted, baseline: int = 0) -> Any:
        if not wanted.survival:
            return super().at(stratum, times, wanted, baseline)
        roots, baselines = self.loadings(stratum, times, range(len(self.fitted.on_baselines)))
        cells = RowCurves(self.fitted, np.array([stratum]), {}, {}).censored_at(times)
        normals = self.coverage.normals(next(iter(roots.values())).shape[1])
        return _RowDelta(self.fitted, roots, baselines, cells, normals)


@dataclass(frozen=True)
class _RowDelta:
    fitted: FittedOutcome
    roots: Roots
    log_baselines: list[Input]
    cells: RowGrid
    normals: Float[np.ndarray, "axes draws"]

    def spread(self, designs: Designs) -> Spread:
        fitted, specification, count = self.fitted, self.fitted.specification, len(self.log_baselines)
        inputs = linear_inputs(fitted, self.roots, {part: designs[part] for part in fitted.predictors})
        data = specification.held | {name: designs[name] for name in specification.columns}

        def values(*given: Values) -> Values:
            predictors = dict(zip(inputs, given[count:], strict=True))
            predictors |= specification.natural(predictors)
            baselines = [np.exp(each) for each in given[:count]]
            return survival_in(
                fitted, self.cells._replace(predictors=predictors, baselines=baselines, data=data)
            )

        return Linearised(values, [*self.log_baselines, *inputs.values()], self.normals)


def along_path(curves: PathCurves, frame: pd.DataFrame) -> RowCurves:
    return replace(RowCurves.of(curves.fitted, frame.iloc[curves.subjects.last]), path=curves)


def _nearest(rising: Float[np.ndarray, " places"], values: np.ndarray) -> np.ndarray:
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, values)
