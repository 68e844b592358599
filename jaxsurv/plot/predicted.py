"""Predicted curves with their bands, alone or beside the nonparametric estimate."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from ..data.cells import require_columns
from ..data.frames import as_frame
from ..data.near_ties import TIE_TOLERANCE
from ..errors import DataError, ignoring_warnings, keeping_warnings, require_choice, warn
from ..results.bands import Coverage
from ..results.beyond import BEYOND, WITHIN
from ..results.curves import read_times
from ..results.fit import BaseFit
from . import averaged, bands, canvas, follow_up, grids, groups, nonparametric, turnbull
from .groups import Group
from .internals import PlottedOutcome
from .nonparametric import ObservedCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Times = Float[np.ndarray, " times"]

_INCIDENCE = "cumulative_incidence"
_OBSERVED: dict[str, Any] = {"linewidth": 1.0, "linestyle": (0, (3, 1.5))}


def curves(
    fit: BaseFit,
    new: pd.DataFrame | None = None,
    *,
    data: pd.DataFrame | None = None,
    by: str | None = None,
    kind: str | None = None,
    cause: str = "event",
    margin: int | None = None,
    times: npt.ArrayLike | None = None,
    level: float | None = 0.95,
    simultaneous: bool = False,
    n: int = 1000,
    seed: int = 0,
    at_risk: bool = False,
    censor_marks: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """The model's curves for ``new`` rows, or for groups of ``data`` beside their nonparametric estimates.

    Parameters
    ----------
    new : pandas.DataFrame, optional
        Up to 10 rows, each of which gets a curve.
    data : pandas.DataFrame, optional
        In place of ``new``, a table with outcomes, whether it was fitted or not. A group's curve is the mean
        of its subjects' curves, and its band is that of ``standardize``.
    by : str, optional
        The column of ``data`` that makes the groups. Numbers with over 5 values are cut into thirds.
    kind : {"survival", "cdf", "cumulative_incidence"}, optional
        By default ``"cdf"`` for detection limits, the last for competing risks, and otherwise the first.
    cause : {"event", "competing"}
        Whose cumulative incidence to draw.
    margin : {1, 2}, optional
        For a pair, which outcome.
    times : array, optional
        Where to read the model's curves, and where a simultaneous band holds. By default they span the data.
    level, simultaneous, n, seed
        As in ``predict_survival_interval``. With ``level=None`` there is no band.
    at_risk, censor_marks : bool
        For right-censored ``data``: whether to show the numbers at risk, and a mark at each censored time.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    """
    own = PlottedOutcome.of(fit, margin)
    kind = _read_kind(own, kind, cause, has_data=data is not None)
    coverage = bands.read_coverage(level, simultaneous, n, seed)
    if at_risk or censor_marks:
        follow_up.require_follow_up(own.outcome, data is not None)
    grouped, rows = _read_groups(own, new, data, by)
    grid, is_log = (
        grids.spanning(own, own.landmarks(), rows)
        if times is None
        else (np.unique(read_times(times, own.outcome.signed)), False)
    )
    if len(grid) < 2:
        raise ValueError("A curve needs at least two different times. Give them with times=.")
    # The strata share one axis, which is as long as the longest.
    with ignoring_warnings((BEYOND, WITHIN) if times is None else WITHIN):
        values = _with_bands(own, grouped, grid, kind, cause, coverage)
    observed = [_observe(own, group, cause) for group in grouped]

    ax, entries, lines, has_boxes = canvas.axes(ax), [], [], False
    for group, estimate, (middle, *ends) in zip(grouped, observed, values, strict=True):
        (line,) = ax.plot(grid, middle, linewidth=1.8, label=canvas.escaped(group.label or "model"))
        if ends:
            ax.fill_between(grid, *ends, facecolor=line.get_color(), alpha=canvas.BAND_ALPHA)
        if estimate is None and len(gaps := own.gaps(group.profiles)):
            gaps = gaps[(gaps[:, 0] <= grid[-1]) & (gaps[:, 1] >= grid[0])]
            sides = _predict(own, group.profiles, gaps.ravel(), kind, cause, None)[0].reshape(-1, 2)
            has_boxes |= turnbull.draw_boxes(ax, *gaps.T, *sides.T, edgecolor=line.get_color())
        if estimate is not None:
            heights = 1 - estimate.cdf if kind == "survival" else estimate.cdf
            ax.step(estimate.time, heights, where="post", color=line.get_color(), **_OBSERVED)
            if censor_marks:
                marked = follow_up.censored_times(own.outcome, group)
                at = np.searchsorted(estimate.time, marked * (1 + TIE_TOLERANCE), "right") - 1
                ax.plot(marked, heights[at], color=line.get_color(), **follow_up.MARK)
            if estimate.after is not None:
                box = estimate.after[1:], estimate.time[1:], heights[:-1], heights[1:]
                has_boxes |= turnbull.draw_boxes(ax, *box, edgecolor=line.get_color())
        lines.append(line)
        entries += [(line, group.label)] if group.label else []
    keys = [canvas.line_key("model", linewidth=1.8)] if data is not None else []
    keys += [canvas.line_key(name, **_OBSERVED) for name in {each.name for each in observed if each}]
    keys += [canvas.band_key(turnbull.BOXES, **turnbull.BOX_STYLE)] * has_boxes
    keys += [canvas.line_key("censored", **follow_up.MARK)] * censor_marks
    if coverage and any(np.isfinite(each[1:]).any() for each in values):
        keys.append(canvas.band_key(bands.name(coverage)))
    canvas.name_axes(ax, own.name, _height(own, kind, cause))
    if kind != _INCIDENCE:
        ax.set_ylim(-0.02, 1.02)
    if is_log:
        canvas.use_log_scale(ax)
    if at_risk:
        follow_up.draw_numbers(ax, own.outcome, grouped, [line.get_color() for line in lines])
    canvas.add_legend(ax, entries, keys)
    return ax


def _read_kind(own: PlottedOutcome, kind: str | None, cause: str, has_data: bool) -> str:
    competes = own.has_incidence
    if kind is None:
        kind = _INCIDENCE if competes else "cdf" if own.holds_values else "survival"
    require_choice("kind", kind, ("survival", "cdf", _INCIDENCE))
    require_choice("cause", cause, ("event", "competing"))
    if not competes and (kind == _INCIDENCE or cause != "event"):
        why = (
            "This fit gives only the chance of neither event"
            if own.outcome.causes
            else "Nothing competes with this fit's event"
        )
        raise ValueError(f"{why}. Use kind='cdf', without cause=.")
    if competes and kind != _INCIDENCE and (has_data or cause != "event"):
        raise ValueError(
            f"kind={kind!r} is the event's own curve, as if nothing competed, which the data do not show. "
            f"Draw it for new= rows, or use kind={_INCIDENCE!r}."
        )
    return kind


def _read_groups(
    own: PlottedOutcome, new: pd.DataFrame | None, data: pd.DataFrame | None, by: str | None
) -> tuple[list[Group], pd.DataFrame | None]:
    """With any rows of data."""
    if data is not None and new is None:
        if not isinstance(by, str | None):
            raise TypeError(f"by= must be the name of a column, not {type(by).__name__}.")
        observed = own.observed(data, *([] if by is None else [by]))
        return groups.of_data(own, observed, by, partial(_survival, own)), observed.rows
    if data is not None or new is None:
        raise TypeError("Pass either new, with rows to predict for, or data=, a table with outcomes.")
    if by is not None:
        raise TypeError("by= groups the rows of data=. Each row of new has a curve of its own.")
    require_columns(new := as_frame(new, own.covariates), own.covariates)
    return groups.of_new_rows(new, own.covariates), None


def _survival(own: PlottedOutcome, rows: pd.DataFrame, times: Times) -> Float[np.ndarray, "rows times"]:
    # The curves that are drawn give the same warnings.
    with keeping_warnings():
        if not own.has_incidence:
            return own.fit.predict_survival(rows, times, **own.which).to_numpy()
        incidence = partial(own.fit.predict_cumulative_incidence, rows, times)
        return 1 - incidence(cause="event").to_numpy() - incidence(cause="competing").to_numpy()


def _with_bands(
    own: PlottedOutcome, grouped: list[Group], times: Times, kind: str, cause: str, coverage: Coverage | None
) -> list[Float[np.ndarray, "tables times"]]:
    """For each group its curve, and then any ends of its band."""
    rows = pd.concat([group.profiles for group in grouped])
    if grouped[0].population is None:
        return list(_predict(own, rows, times, kind, cause, coverage).swapaxes(0, 1))
    (values,), ends = (
        _predict(own, rows, times, kind, cause, None),
        np.cumsum([len(each.shares) for each in grouped]),
    )
    means = [group.shares @ each for group, each in zip(grouped, np.split(values, ends[:-1]), strict=True)]

    def of_all(*unused: Any, **others: Any) -> list[Any]:
        assert coverage is not None
        pairs: Any = zip(grouped, means, strict=True)
        return [
            averaged.mean_band(own, group.population, kind, cause, times, each, coverage)
            for group, each in pairs
        ]

    return bands.ask(of_all, coverage) or [each[None] for each in means]


def _predict(
    own: PlottedOutcome, rows: pd.DataFrame, times: Times, kind: str, cause: str, coverage: Coverage | None
) -> Float[np.ndarray, "tables rows times"]:
    """The estimate, and then any ends of its band."""
    if kind == _INCIDENCE:
        values, some = (
            own.fit.predict_cumulative_incidence(rows, times, cause=cause).to_numpy(),
            grids.thinned(times, own.fit.n_obs),
        )

        def interval(level: float, simultaneous: bool, **others: Any) -> Any:
            if simultaneous:
                raise ValueError("The cumulative incidence of new rows has pointwise intervals only.")
            with keeping_warnings():
                band = np.array(own.fit.predict_cumulative_incidence_interval(rows, some, level, cause=cause))
            return [averaged.around(band[:, row], some, times, each) for row, each in enumerate(values)]

        return np.swapaxes(bands.ask(interval, coverage) or values[:, None], 0, 1)
    tables = bands.ask(partial(own.fit.predict_survival_interval, rows, times, **own.which), coverage)
    survival = np.array(tables or [own.fit.predict_survival(rows, times, **own.which)])
    return survival if kind == "survival" else 1 - survival


def _observe(own: PlottedOutcome, group: Group, cause: str) -> ObservedCurve | None:
    is_of_neither = bool(own.outcome.causes) and not own.has_incidence
    if group.rows is None or group.weights is None or is_of_neither:
        return None
    try:
        return nonparametric.estimate(own.outcome, group.rows, group.weights, cause)
    except DataError as problem:
        where = f" for {group.label}" if group.label else ""
        warn(f"No nonparametric estimate is drawn{where}. {problem}")
        return None


def _height(own: PlottedOutcome, kind: str, cause: str) -> str:
    if own.outcome.causes and kind == _INCIDENCE:
        return f"cumulative incidence of {own.outcome.causes[cause != 'event']}"
    if own.holds_values:
        return "chance of exceeding the value" if kind == "survival" else "chance of at most the value"
    if own.outcome.causes and not own.has_incidence:
        return f"chance of {'neither' if kind == 'survival' else 'either'} event by then"
    height = "survival" if kind == "survival" else "chance of the event by then"
    return f"{height}, if nothing competed" if own.outcome.causes else height
