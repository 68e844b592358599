"""The spline of Royston and Parmar (2002), kept increasing.

The logarithm of the baseline is a natural cubic spline in that of the time. Its slope is a sum of quadratic
B-splines, whose weights, the shapes, are never negative. Beyond the outer knots it goes on as a Weibull law.
"""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from ...data.event_spread import EventSpread, distinct_bounds
from ...engine.bounds import ABOVE_ZERO, FREE, Bounds
from ...engine.inference.coefficients import Reported
from ...engine.likelihood.smooth import SmoothForm
from ...errors import DataError, require_count
from .interface import Baseline, Placing, Values
from .smooth import Centring, Extent, PerStratum, SmoothAxis

_USUAL_DF, _MOST_DF, _EVENTS_PER_DF = 4, 20, 15
# The shares of the events that lie before the outer knots.
OUTER_SHARES = np.array([0.05, 0.95])
# Every float's logarithm is within this, and so many halvings of it leave rounding.
_FURTHEST, _HALVINGS = 760.0, 62


@dataclass(frozen=True)
class SplineBaseline(Baseline):
    """A smooth, increasing cumulative function. The engine adds the logarithm of its slope.

    Its logarithm is a natural cubic spline in that of the time, with knots at quantiles of the events.

    Parameters
    ----------
    scaled_by, reversed
        As in `StepBaseline`.
    df : int, optional
        The spline's degrees of freedom, one fewer than its knots. With 1 it is a Weibull baseline. By default
        4, or fewer if the data have few events or few distinct times.
    """

    scaled_by: str | None
    df: int | None = None
    _: KW_ONLY
    reversed: bool = False

    _name = "spline"

    def __post_init__(self) -> None:
        if self.df is not None:
            require_count("df", self.df, 1)
            if self.df > _MOST_DF:
                raise ValueError(f"df must be at most {_MOST_DF}; found {self.df}.")
            object.__setattr__(self, "df", int(self.df))

    def _axis(self, placing: Placing) -> "SplineAxis":
        extent = Extent.of(placing, self._name)
        return self._at(
            placing.number, extent, self._knots(placing) if placing.saved is None else placing.saved
        )

    def _at(self, number: int, extent: Extent, saved: Any = None) -> "SplineAxis":
        shapes = tuple(f"_root {k} of shape {number}" for k in range(saved.shape[1] - 1))
        return SplineAxis(SmoothForm(number, shapes, ABOVE_ZERO), self.reversed, extent, saved)

    def _knots(self, placing: Placing) -> Float[np.ndarray, "strata knots"]:
        sample = placing.sample
        response = sample.response
        if placing.number:
            assert response.competing is not None
            response = response._replace(exact=response.competing)
        strata = [sample.stratum == each for each in range(len(sample.strata))]
        spreads = [EventSpread.of(response, sample.frequency * rows) for rows in strata]
        # The data show the curve at so many times, and the level and any logistic part each need one.
        bounds = [distinct_bounds(response, rows) for rows in strata]
        shown = min(map(len, bounds))
        most = max(shown - 1 - placing.in_mixture, 1)
        if self.df is not None and self.df > most:
            raise DataError(
                f"The data show the curve at {shown} distinct times{' in some stratum' * (len(strata) > 1)}, "
                f"too few for a spline with df={self.df}. Use df={most} or fewer."
            )
        events = min(each.events[1:].sum() for each in spreads)
        pairs = [(spread, np.log(own)) for spread, own in zip(spreads, bounds, strict=True)]
        dates = min(round(np.ptp(_ranks(spread.log_quantiles(OUTER_SHARES), seen))) for spread, seen in pairs)
        df = self.df or int(max(min(events // _EVENTS_PER_DF, _USUAL_DF, most, dates), 1))
        shares = np.linspace(OUTER_SHARES[0], OUTER_SHARES[1], df + 1)
        return np.array([_apart(spread.log_quantiles(shares), seen) for spread, seen in pairs])


def _ranks(knots: Float[np.ndarray, " knots"], seen: Float[np.ndarray, " times"]) -> np.ndarray:
    return np.interp(knots, seen, np.arange(len(seen)))


def _apart(knots: Float[np.ndarray, " knots"], seen: Float[np.ndarray, " times"]) -> np.ndarray:
    """The data cannot fix a shape between two dates of visits, so knots are at least a date apart."""
    ranks, steps = _ranks(knots, seen), np.arange(len(knots))
    if len(seen) < len(knots) or (np.diff(ranks) >= 1).all():
        return knots
    pushed = np.minimum(np.maximum.accumulate(ranks - steps), len(seen) - len(knots))
    return np.interp(pushed + steps, np.arange(len(seen)), seen)


@dataclass(frozen=True)
class SplineAxis(SmoothAxis):
    # Logarithms of times.
    knots: Float[np.ndarray, "strata knots"]

    runaway = "the data do not fix the spline, which needs a lower df"
    is_nuisance = True

    @cached_property
    def _heights(self) -> list[Any]:
        # It takes a while to import.
        from scipy.interpolate import BSpline

        # Two B-splines at each end share a weight, so that the curve has no bend there.
        df = len(self.form.shapes)
        shared = np.eye(df)[np.arange(-1, df + 1).clip(0, df - 1)]
        return [BSpline(np.pad(each, 2, "edge"), shared, 2) for each in self.knots]

    def basis(self, log_time: Any, stratum: Any, xp: Any = np) -> tuple[list[Any], list[Any]]:
        log_time, stratum = np.broadcast_arrays(log_time, stratum)
        rises, heights = np.empty((2, len(self.form.shapes), *log_time.shape))
        for number in np.flatnonzero(np.bincount(stratum.ravel())):
            spline, own = self._heights[number], stratum == number
            at = np.append(log_time[own], self.extent.centre[number])
            inside = at.clip(*self.knots[number, [0, -1]])
            height = spline(inside)
            rise = spline.antiderivative()(inside) + height * (at - inside)[:, None]
            rises[:, own], heights[:, own] = (rise[:-1] - rise[-1]).T, height[:-1].T
        return list(rises), list(heights)

    def log_time(self, rise: Values, stratum: Any, shapes: list[PerStratum]) -> Values:
        found, weights = np.zeros(rise.shape), [each[stratum] for each in shapes]
        for step in _FURTHEST * 0.5 ** np.arange(1, _HALVINGS):
            reached = sum(map(np.multiply, weights, self.basis(found, stratum)[0]))
            found += np.where(reached < rise, step, -step)
        return np.where(np.isnan(rise), np.nan, found)

    def start(self, xp: Any = np) -> dict[str, Any]:
        """A Weibull law."""
        roots = dict.fromkeys(self.form.shapes, np.sqrt(self.extent.weibull_shape()))
        return {self.form.level: np.full(len(self.knots), -np.euler_gamma)} | roots

    @property
    def saved(self) -> Any:
        return self.knots

    @property
    def meaning(self) -> str:
        words = "the log of the cumulative baseline at covariates of 0 is a spline in log time"
        if len(self.knots) > 1:
            return f"{words}, whose slope follows the shapes"
        knots = ", ".join(f"{each:.3g}" for each in np.exp(self.knots[0]))
        centre = np.exp(self.extent.centre[0])
        level = f"It has the level at {centre:.3g}"
        return f"{words}.\n  {level}, and its slope follows the shapes along the knots {knots}"

    @property
    def parameters(self) -> dict[str, Bounds]:
        return {"level": FREE} | {f"shape_{k + 1}": ABOVE_ZERO for k in range(len(self.form.shapes))}

    def report(self, coefficients: dict[str, Any], centring: Centring, xp: Any = np) -> list[Reported]:
        level, identity = self.form.level, np.eye(len(self.knots))
        slopes = {level: identity, centring.part: -centring.slopes}
        shapes = (Reported(coefficients[name], {name: identity}) for name in self.form.shapes)
        return [Reported(coefficients[level] - centring.taken, slopes), *shapes]
