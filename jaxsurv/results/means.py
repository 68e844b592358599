"""The area under a curve, and the bounds of a mean that the data cannot fix."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..data.near_ties import TIE_TOLERANCE
from ..fitting.baselines.interface import log_of
from ..fitting.baselines.step import Steps
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from .curve_sums import CurveSums, Times
from .curves import Curves

PerRow = Float[np.ndarray, " rows"]

# Panels of quadrature: Gauss's nodes in each, and how they widen outside the data.
_ORDER, _EVEN_PANELS, _WIDENING = 6, 16, 1.25
# How far they go: in the logarithm of the time, or on a signed axis in ranges of the data.
_BELOW, _ABOVE, _SIGNED = 30.0, 60.0, 200.0
# As a share of a mean: what may lie past the last panel, and a gap between its bounds that is not warned of.
_LOST, _NARROW, _NARROW_IF_SMOOTH = 1e-6, 0.005, 0.25
# Breslow's curve leaves a little after a last value that is exact.
_LEFT_OVER = 0.05

_CURED = (
    "some subjects are cured, and their time is infinite. Ask for a restricted mean, or predict that of "
    "the susceptible"
)
_HEAVY = "the fitted law's tail is so heavy that its mean is infinite, or nearly so"


def panel_edges(fitted: FittedOutcome) -> Times:
    """Between two of them, any row's curve is smooth enough for a few nodes, apart from its jumps."""
    signed, marks = fitted.span.crosses_zero, fitted.milestones[::2]
    marks = marks if signed else np.log(marks[marks > 0] if marks.max() > 0 else np.ones(1))
    low, high, extent = marks.min(), marks.max(), np.ptp(marks) or 1.0
    steps = np.cumsum(extent / _EVEN_PANELS * _WIDENING ** np.arange(200))
    below, above = (_SIGNED * extent,) * 2 if signed else (_BELOW, _ABOVE)
    outer = *(low - steps[steps < below]), low - below, *(high + steps[steps < above]), high + above
    edges = np.unique([*marks, *np.linspace(low, high, _EVEN_PANELS // 2 + 1), *outer])
    return edges if signed else np.append(0.0, np.exp(edges))


def area_sums(curves: Curves, limits: Times, at_earliest: bool = False) -> CurveSums:
    """``E[min(Y, limit)]``. With ``at_earliest``, each of Turnbull's intervals has its mass at its start."""
    jumps, is_level = jump_times(curves), is_step_function(curves)
    edges = np.zeros(1) if is_level else panel_edges(curves.fitted)
    if at_earliest:
        steps, stratum = _steps(curves)[0], curves.stratum[:1]
        jumps = np.append(jumps, steps.after[steps.stratum == stratum].clip(0))
    knots = np.unique(np.concatenate([edges, jumps, limits]))
    knots = np.append(knots[knots <= limits.max()], [limits.max()] * bool(limits.max() <= edges[0]))
    places, shares = np.polynomial.legendre.leggauss(1 if is_level else _ORDER)
    low, high, places = knots[:-1, None], knots[1:, None], (places + 1) / 2
    times, lengths = low + (high - low) * places, (high - low) * shares / 2
    if not (is_level or curves.fitted.span.crosses_zero):
        growth = np.log(high[1:] / low[1:])
        times[1:] = low[1:] * np.exp(growth * places)
        lengths[1:] = times[1:] * growth * shares / 2
    weights = (lengths[..., None] * (high <= limits)[:, None]).reshape(-1, len(limits))
    times = times.ravel()
    if at_earliest:
        (slot,) = steps.enclosing(stratum, times)
        times = np.where(slot < 0, times, steps.time[slot])
    sums = CurveSums.of(curves, times, weights, np.minimum(edges[0], limits))
    return sums.interpolated() if is_level else sums


def area(curves: Curves, limits: Times) -> Values:
    """For rows of one stratum, as all here."""
    return area_sums(curves, limits).values(curves) if curves.follows_law else curves.own_area(limits)


def reach(curves: Curves, limits: Times) -> Times:
    """How far the areas run. Steps say nothing past the data, and leave nothing after a complete sample."""
    fitted, stratum = curves.fitted, curves.stratum[0]
    if not curves.shares_times:
        return limits
    if not _steps(curves):
        return np.minimum(limits, panel_edges(fitted)[-1])
    if np.isneginf(fitted.span.last_censored[stratum]) and not fitted.has_cure:
        return np.minimum(limits, jump_times(curves).max())
    return np.where(np.isinf(limits), fitted.span.longest[stratum], limits)


class MeanBounds(NamedTuple):
    """The means as the curves give them, and how much smaller or larger the data let them be."""

    shown: PerRow
    lower: PerRow
    upper: PerRow
    # Of those gaps that are wide enough to warn of.
    causes: tuple[str, ...]

    @classmethod
    def of(cls, curves: Curves, limit: float, value: PerRow) -> "MeanBounds":
        """``value`` is the area up to the `reach` of that limit."""
        fitted, stratum, is_stepped = curves.fitted, curves.stratum[0], bool(_steps(curves))
        if np.isinf(limit) and (cause := _why_infinite(curves, value)):
            value = np.where(cause[1], np.inf, value)
            return cls(value, value, value, (cause[0],))
        gaps, none, longest = {}, np.zeros(len(value)), fitted.span.longest[stratum]
        if limit > longest and np.isfinite(fitted.span.last_censored[stratum]) and not fitted.has_cure:
            gaps[f"some rows are censored, and none is seen past {longest:g}"] = _tail(curves, limit, value)
        has_gaps = fitted.specification.rules.loose_jumps and curves.follows_law
        if (floor := min(fitted.span.floor[stratum], limit)) > 0 and not fitted.span.crosses_zero:
            to_floor = area(curves, np.array([floor]))[:, 0]
            gaps[f"the non-detects may lie anywhere from 0 to {floor:g}"] = (
                none if has_gaps else to_floor - floor * _detected(curves, floor),
                floor - to_floor,
            )
        if has_gaps:
            earliest = area_sums(curves, reach(curves, np.array([limit])), at_earliest=True).values(curves)
            gaps["the data do not say where in its interval a mass lies"] = value - earliest[:, 0], none
        with np.errstate(invalid="ignore"):
            causes = tuple(
                cause
                for cause, (less, more) in gaps.items()
                if (less + more > _NARROW * value if is_stepped else less > _NARROW_IF_SMOOTH * value).any()
            )
        less, more = np.sum([(none, none), *gaps.values()], axis=0).clip(0)
        return cls(value, value - less, value + more, causes)


def jump_times(curves: Curves) -> Times:
    own = (
        each.time[each.first[curves.stratum[0]] : each.last[curves.stratum[0]] + 1] for each in _steps(curves)
    )
    return np.concatenate([np.zeros(0), *own])


def is_step_function(curves: Curves) -> bool:
    """A user's law may read the time too, and so fall between the jumps."""
    if not curves.baselines or len(_steps(curves)) < len(curves.baselines):
        return False
    if not curves.fitted.specification.reads_time:
        return True
    spread = np.linspace(0, len(curves.stratum) - 1, 64).astype(int)
    some, times = curves.taking(spread), curves.fitted.milestones
    grid = some.grid(times)
    return np.allclose(some.chances(grid), some.chances(grid._replace(time=times / 2)), 0, 1e-12, True)


def _steps(curves: Curves) -> list[Steps]:
    return [each for each in curves.baselines if isinstance(each, Steps)]


def _why_infinite(curves: Curves, value: PerRow) -> tuple[str, np.ndarray] | None:
    if curves.fitted.has_cure and (is_cured := curves.survival(np.array([np.inf]))[:, 0] > 0).any():
        return _CURED, is_cured
    if _steps(curves):
        return None
    far = panel_edges(curves.fitted)[-1:]
    is_heavy = curves.survival(far)[:, 0] * far > _LOST * np.maximum(
        np.abs(value), np.ptp(curves.fitted.milestones)
    )
    return (_HEAVY, is_heavy) if is_heavy.any() else None


def _tail(curves: Curves, limit: float, value: PerRow) -> tuple[PerRow, PerRow]:
    """What is left at the last time may end just after it, or at the limit."""
    span, stratum = curves.fitted.span, curves.stratum[0]
    longest = span.longest[stratum]
    left = curves.survival(np.array([longest if curves.shares_times else np.inf]))[:, 0]
    if not _steps(curves):
        past = value - area(curves, np.array([longest]))[:, 0]
    else:
        past = (limit - longest) * left if np.isfinite(limit) else 0 * left
        is_outlived = curves.shares_times and span.last_censored[stratum] >= jump_times(curves).max()
        left = np.where(is_outlived | (left > _LEFT_OVER), left, 0.0)
    with np.errstate(invalid="ignore"):
        return past * (left > 0), np.where(left > 0, (limit - longest) * left - past, 0.0)


def _detected(curves: Curves, floor: float) -> PerRow:
    """The chance of at least the floor."""
    grid = curves.grid(np.array([floor * (1 - 8 * TIE_TOLERANCE)]))
    if curves.fitted.specification.rules.jump_at_origin:
        # That jump stands just below a limit, where a detected value's may be too.
        grid = grid._replace(
            baselines=[log_of(_steps(curves)[0].just_before(curves.stratum[:1], np.array([floor])))]
        )
    return curves.chances(grid)[:, 0]
