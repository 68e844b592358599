"""What the smooth baselines share: each stratum has a level and some shapes, on the axis of log time."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ...data.cells import listed
from ...data.strata import Strata
from ...engine.bounds import Bounds
from ...engine.inference.coefficients import Reported
from ...engine.likelihood.smooth import EDGE, LOG_TIME, SmoothForm
from ...errors import DataError
from .interface import LOG_RANGE, Cdf, Flags, Listing, Placing, Values, first_reaching, log_of

# Each stratum adds a dense column for each parameter.
MAX_STRATA = 100
# Among the logarithms of a baseline. Between two so close, a curve is a line.
_POINTS = 2**33

PerStratum = Float[np.ndarray, " strata"]


class Centring(NamedTuple):
    """What centring took out of the part that multiplies a baseline, and its slopes in that part."""

    part: str
    taken: Float[Any, " strata"]
    slopes: Float[Any, "strata terms"]


class Extent(NamedTuple):
    """Where the values lie that are known to be finite."""

    # The mean and standard deviation of their logarithms.
    centre: PerStratum
    spread: PerStratum
    # Their last bounds, at which the baseline is listed.
    time: Any = None
    stratum: Any = None

    @classmethod
    def of(cls, placing: Placing, name: str) -> "Extent":
        sample, response = placing.sample, placing.sample.response
        if len(sample.strata) > MAX_STRATA:
            raise DataError(
                f"A {name} baseline takes at most {MAX_STRATA} strata; found {len(sample.strata):,}."
            )
        exact = response.competing if placing.number else response.exact
        assert exact is not None
        if (response.time[exact] == 0).any():
            raise DataError(f"An exact time of 0 is impossible under a {name} baseline.")
        rows, middle = placed_rows(response, placing.number, placing.side)
        stratum = sample.stratum.compress(rows)
        logs = [np.log(middle.compress(rows).compress(stratum == each)) for each in range(len(sample.strata))]
        spread = np.array([each.std(ddof=1) if len(each) > 1 else 0.0 for each in logs])
        if (too_few := np.flatnonzero(~(spread > 1e-12))).size:
            where = (
                f" in each stratum, and these lack them: {listed(map(sample.strata.name, too_few.tolist()))}"
            )
            what = "values or intervals" if placing.side == "either" else "exact values"
            raise DataError(f"A {name} baseline needs two distinct {what}{where * (len(spread) > 1)}.")
        return cls(np.array([each.mean() for each in logs]), spread, response.end.compress(rows), stratum)

    def weibull_shape(self) -> Any:
        """From the variance of the logarithm of a Weibull variable."""
        return np.pi / 6**0.5 / self.spread


def placed_rows(response: Any, number: int, side: str) -> tuple[Any, Any]:
    """Those that place a baseline, and the middle of each row's set."""
    rows = response.competing if number else response.exact
    if side == "either":
        rows = rows | response.spans | response.left
    return rows & (response.end > 0), (response.time + response.end) / 2


@dataclass(frozen=True)
class SmoothAxis(ABC):
    form: SmoothForm
    reversed: bool
    extent: Extent

    # Why a parameter may have no finite estimate.
    runaway: ClassVar[str]
    # Whether its parameters mean too little to warn of one that is poorly known, or on its bound.
    is_nuisance: ClassVar[bool] = False

    @abstractmethod
    def basis(self, log_time: Any, stratum: Any, xp: Any = np) -> tuple[list[Any], list[Any]]:
        """For each shape its rise from the stratum's centre, and its height."""

    @abstractmethod
    def log_time(self, rise: Values, stratum: Any, shapes: list[PerStratum]) -> Values:
        """Where the rises, times these shapes, sum to ``rise``."""

    @abstractmethod
    def start(self, xp: Any = np) -> dict[str, Any]: ...

    @property
    @abstractmethod
    def meaning(self) -> str:
        """What a summary says that its parameters are."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Bounds]: ...

    @abstractmethod
    def report(self, coefficients: dict[str, Any], centring: Centring, xp: Any = np) -> list[Reported]:
        """Each parameter in each stratum, on its free scale, at covariates of 0."""

    @property
    def saved(self) -> Any:
        """What it has learnt that a later release might learn otherwise."""
        return None

    @property
    def sign(self) -> int:
        return -1 if self.reversed else 1

    def terms(self, strata: Strata) -> dict[str, Bounds]:
        names = [f"[{strata.name(stratum)}]" if strata.columns else "" for stratum in range(len(strata))]
        return {parameter + name: each for parameter, each in self.parameters.items() for name in names}

    def designs(self, stratum: Int[np.ndarray, " rows"]) -> dict[str, Float[np.ndarray, "rows strata"]]:
        return dict.fromkeys(self.form.predictors, np.eye(len(self.extent.centre))[stratum])

    def data(self, time: Any, stratum: Any, end: str = "", xp: Any = np) -> dict[str, Any]:
        """What the rows read. ``end`` names the far end of their intervals, where no slope is needed."""
        log_time = xp.log(xp.where(time > 0, time, 1.0))
        rises, heights = self.basis(xp.where(time > 0, log_time, self.extent.centre[stratum]), stratum, xp)
        data = {
            f"{name} rise{end}": self.sign * each for name, each in zip(self.form.shapes, rises, strict=True)
        }
        data[EDGE + end] = xp.where(time > 0, 0.0, -1.0 * self.sign)
        if end:
            return data
        return (
            data
            | {f"{name} height": each for name, each in zip(self.form.shapes, heights, strict=True)}
            | {LOG_TIME: log_time}
        )


@dataclass(frozen=True)
class Smooth:
    """A `FittedBaseline`."""

    axis: SmoothAxis
    # In the solver's units.
    coefficients: dict[str, Any]

    @property
    def _shapes(self) -> list[PerStratum]:
        form = self.axis.form
        with np.errstate(over="ignore"):
            return [form.bounds.smooth(self.coefficients[name]) for name in form.shapes]

    def _read(self, stratum: Any, times: Any) -> tuple[Values, Values, list[Values]]:
        """The cumulative value, the slope of its logarithm in that of the time, and each shape's rise."""
        axis, (stratum, times) = self.axis, np.broadcast_arrays(stratum, times)
        inside = (times > 0) & np.isfinite(times)
        rises, heights = axis.basis(np.log(np.where(inside, times, 1.0)), stratum)
        shapes = [each[stratum] for each in self._shapes]
        with np.errstate(over="ignore", invalid="ignore"):
            rise, slope = (axis.sign * np.multiply(shapes, each).sum(axis=0) for each in (rises, heights))
            rise = np.where(inside, rise, axis.sign * np.where(times > 0, np.inf, -np.inf))
            cumulative = np.exp(self.coefficients[axis.form.level][stratum] + rise)
        return cumulative, slope, [axis.sign * each * inside for each in rises]

    def at(self, stratum: Int[np.ndarray, " rows"], times: Any) -> tuple[Values, Flags]:
        cumulative = self._read(stratum[:, None], times)[0]
        return cumulative, np.zeros(cumulative.shape, bool)

    def elasticity(self, stratum: Any, times: Any) -> Values:
        """The slope of the baseline's logarithm in that of the time."""
        return self._read(stratum, times)[1]

    def slope(self, stratum: Any, times: Any) -> Any:
        """Its size, whichever way the baseline runs."""
        cumulative, elasticity, _ = self._read(stratum, times)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(elasticity) * cumulative / times

    def log_with_slopes(
        self, stratum: int, times: Float[np.ndarray, " columns"]
    ) -> tuple[Values, dict[str, Any]]:
        """The baseline's logarithm, and its slope in each of the stratum's coefficients."""
        form, (cumulative, _, rises) = self.axis.form, self._read(stratum, times)
        slopes = {form.level: np.ones(len(times))}
        for name, rise in zip(form.shapes, rises, strict=True):
            # A shape on its bound stays there.
            slopes[name] = np.nan_to_num(form.bounds.slope(self.coefficients[name][stratum])) * rise
        return log_of(cumulative), slopes

    def first_time(self, stratum: Int[np.ndarray, "rows 1"], cdf: Cdf, probabilities: Values) -> Values:
        axis = self.axis
        ends, unit = np.full(stratum.shape, _POINTS), axis.sign * LOG_RANGE / _POINTS
        point = first_reaching(lambda at: cdf(at * unit, False), -ends, ends, probabilities)
        below, above = (cdf((point - back) * unit, False) for back in (1, 0))
        with np.errstate(all="ignore"):
            logarithm = unit * (point - np.nan_to_num((above - probabilities) / (above - below)).clip(0, 1))
        # It reaches 1 by rounding only.
        return np.where((point < _POINTS) & (probabilities < 1), self.time_at(stratum, logarithm), np.inf)

    def time_at(self, stratum: Any, logarithm: Values) -> Values:
        """Where the baseline has this logarithm."""
        with np.errstate(all="ignore"):
            rise = self.axis.sign * (logarithm - self.coefficients[self.axis.form.level][stratum])
            return np.exp(self.axis.log_time(rise, stratum, self._shapes))

    def listed(self) -> Listing:
        stratum, time = np.unique([self.axis.extent.stratum, self.axis.extent.time], axis=1)
        stratum = stratum.astype(int)
        slope, cumulative = self.slope(stratum, time), self._read(stratum, time)[0]
        return stratum, {"time": time, "hazard": slope, "cumulative_hazard": cumulative}
