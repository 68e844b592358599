"""Curves that multiply ``1 - risk * jump`` over the jumps, with each factor floored at 0."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float, Int

from ...fitting.baselines.interface import Flags, first_reaching, log_of
from ...fitting.specification import Values
from ...results.bands import Spread
from ...results.curve_errors import CurveErrors, SpreadOf, Times, log_log_ends
from ...results.curve_intervals import log_error, spreads_by_stratum
from ...results.curves import Curves, NewRows

# The logarithm of a factor with risk * jump below this is summed as a series, to the last digit.
_SMALL, _POWERS = 1 / 8, 17
# So many factors that are not small take any product below the smallest float.
_MOST_LARGE = 12_000
_CELLS = 2**22
# An area is summed for so many cells, or else at so many risks.
_MOST_CELLS, _RISKS = 2**24, 256


@dataclass(frozen=True)
class _Band:
    """Rows of one stratum whose risks are within a factor of 2. They share the sums of the series."""

    rows: Int[np.ndarray, " rows"]
    # Each row's risk, over the band's highest.
    share: Float[np.ndarray, "rows 1"]
    series: Float[np.ndarray, "powers counts"]
    large: Float[np.ndarray, " large"]
    large_among: Int[np.ndarray, " counts"]

    @classmethod
    def of(
        cls, rows: Int[np.ndarray, " rows"], predictor: Values, jumps: Float[np.ndarray, " jumps"]
    ) -> "_Band":
        with np.errstate(over="ignore", divide="ignore"):
            # From 2 on, every row's factor is 0.
            hazards = np.minimum(np.exp(predictor.max() + np.log(np.append(0.0, jumps))), 4.0)
        is_large, powers = hazards > _SMALL, np.arange(1, _POWERS + 1)[:, None]
        series = np.cumsum(
            np.cumprod(np.tile(np.where(is_large, 0.0, hazards), (_POWERS, 1)), axis=0) / powers, axis=1
        )
        among = np.minimum(np.cumsum(is_large), _MOST_LARGE)
        return cls(rows, np.exp(predictor - predictor.max()), series, hazards[is_large][:_MOST_LARGE], among)

    def log_product(self, share: Values, count: Int[np.ndarray, "rows columns"]) -> Values:
        small = np.zeros(count.shape)
        for sums in self.series[::-1]:
            small = share * (small + sums[count])
        with np.errstate(divide="ignore"):
            large = np.cumsum(np.log1p(-np.minimum(share * np.append(0.0, self.large), 1.0)), axis=1)
        return np.take_along_axis(large, self.large_among[count], axis=1) - small


@dataclass(frozen=True)
class ProductLimitCurves(Curves):
    """On a mirrored axis the product, from the largest time down, is the distribution function."""

    follows_law = False

    def log_baseline(self, times: Float[np.ndarray, " columns"], baseline: int) -> tuple[Values, Flags]:
        """For the law whose errors it has. That stays finite past the last jump of a mirrored axis too."""
        sums = np.array([self.fitted.slots_read(stratum, times, baseline)[1] for stratum in self.stratum])
        return log_of(sums), np.zeros(sums.shape, bool)

    def own_area(self, limits: Float[np.ndarray, " columns"]) -> Values:
        """Of many rows and jumps, it is interpolated in the predictor."""
        ((part, predictor),) = self.predictors.items()
        knots = np.unique(np.concatenate([[0.0], self.jumps[self.stratum[0]][0], limits]))
        knots, (distinct, place) = knots[knots <= limits.max()], np.unique(predictor, return_inverse=True)
        is_exact = len(distinct) <= max(_MOST_CELLS // len(knots), _RISKS)
        at = (
            distinct
            if is_exact
            else np.unique(
                [
                    distinct[np.linspace(0, len(distinct) - 1, _RISKS // 2).astype(int)],
                    np.linspace(distinct[0], distinct[-1], _RISKS // 2),
                ]
            )
        )
        weights, middles = np.diff(knots)[:, None] * (knots[1:, None] <= limits), (knots[1:] + knots[:-1]) / 2
        areas = np.concatenate(
            [
                replace(
                    self, stratum=np.full(len(each), self.stratum[0]), predictors={part: each[:, None]}
                ).survival(middles)
                @ weights
                for each in np.array_split(at, -(-len(at) * len(knots) // _CELLS))
            ]
        )
        return (
            areas[place.ravel()]
            if is_exact
            else scipy.interpolate.PchipInterpolator(at, areas)(predictor[:, 0])
        )

    @cached_property
    def jumps(self) -> list[tuple[Float[np.ndarray, " jumps"], Float[np.ndarray, " jumps"]]]:
        """Each stratum's times and jumps, in the order in which they are multiplied."""
        layout = self.fitted.layout
        firsts = np.flatnonzero(np.diff(layout.slot_stratum)) + 1
        sizes = np.asarray(self.fitted.solution.jumps)[: len(layout.slot_time)]
        pairs = zip(np.split(layout.slot_time, firsts), np.split(sizes, firsts), strict=True)
        return [(times[1:], jumps[1:]) for times, jumps in pairs]

    def survival(self, times: Float[np.ndarray, " columns"]) -> Values:
        return self._survival(self.log_product(times))

    @property
    def beyond(self) -> Float[np.ndarray, " 1"]:
        """A time past all jumps."""
        return np.array([-np.inf if self.fitted.specification.rules.mirrored else np.inf])

    def apart(self) -> Values:
        """The product over all jumps: the chance of cure, or on a mirrored axis of a zero."""
        return np.exp(self.log_product(self.beyond))

    def log_product(self, times: Float[np.ndarray, " columns"]) -> Values:
        values = np.empty((len(self.stratum), times.shape[-1]))
        for stratum, band in self._bands():
            for rows, share in _chunks(band):
                counts = self._count(stratum, times if times.ndim == 1 else times[rows])
                values[rows] = band.log_product(share, np.broadcast_to(counts, values[rows].shape))
        return values

    def quantile(self, probabilities: Float[np.ndarray, " columns"]) -> Values:
        values = np.empty((len(self.stratum), len(probabilities)))
        for stratum, band in self._bands():
            times = np.concatenate([[0.0], np.sort(self.jumps[stratum][0]), [np.inf]])
            counts = self._count(stratum, times)
            for rows, share in _chunks(band):
                cdf, first = partial(self._cdf, band, share, counts), np.zeros((len(rows), 1), int)
                values[rows] = times[first_reaching(cdf, first, first + len(times) - 1, probabilities)]
        return values

    def _cdf(self, band: _Band, share: Values, counts: np.ndarray, places: np.ndarray) -> Values:
        return 1 - self._survival(band.log_product(share, counts[places]))

    def _count(self, stratum: int, times: Float[np.ndarray, " columns"]) -> Int[np.ndarray, " columns"]:
        """How many factors the curve has at each time."""
        return self.fitted.layout.jumps_until(stratum, times, self.fitted.specification.rules.mirrored)[1]

    def _survival(self, log_product: Values) -> Values:
        return -np.expm1(log_product) if self.fitted.specification.rules.mirrored else np.exp(log_product)

    def _bands(self) -> Iterator[tuple[int, _Band]]:
        (predictor,) = self.predictors.values()
        keys = pd.DataFrame({"stratum": self.stratum, "band": np.floor(predictor[:, 0] / np.log(2))})
        for rows in keys.groupby(["stratum", "band"], dropna=False).indices.values():
            stratum = int(self.stratum[rows[0]])
            yield stratum, _Band.of(np.asarray(rows), predictor[rows], self.jumps[stratum][1])


def _chunks(band: _Band) -> Iterator[tuple[Int[np.ndarray, " rows"], Values]]:
    size = _CELLS // (len(band.large) + 1)
    for first in range(0, len(band.rows), size):
        yield band.rows[first : first + size], band.share[first : first + size]


class ProductLimitErrors(CurveErrors):
    """A product-limit curve has the error of the exponential of its cumulative hazard."""

    def of_survival(self, curves: Curves, stratum: int, times: Times) -> SpreadOf:
        return self.of_hazard(stratum, times)

    def ends(self, chance: Values, spread: Spread, multiple: Values) -> tuple[Values, Values]:
        return _ends(chance, spread.value, multiple * log_error(spread))


def _ends(chance: Values, hazard: Values, reach: Values) -> tuple[Values, Values]:
    """A product that a floored factor has taken to 0 reaches as high as the exponential would."""
    lower, upper = log_log_ends(chance, reach)
    return lower, np.where(chance == 0, np.exp(-hazard * np.exp(-reach)), upper)


def product_limit_interval(
    errors: CurveErrors, rows: NewRows, own: ProductLimitCurves, name: str
) -> pd.DataFrame:
    """Of the product over all jumps. A band holds within each stratum."""
    coverage, chance = errors.coverage, own.apart()
    hazard, reach = np.empty((2, *chance.shape))
    for parts in spreads_by_stratum(errors, rows.frame, own, own.beyond):
        members, largest = [], []
        for chunk, spread in parts:
            hazard[chunk], reach[chunk] = spread.value, log_error(spread)
            members.append(chunk)
            largest.append(coverage.largest(spread, 0))
        reach[np.concatenate(members)] *= coverage.multiple(np.max(largest, axis=0))
    return rows.table(np.hstack([chance, *_ends(chance, hazard, reach)]), pd.Index([name, "lower", "upper"]))
