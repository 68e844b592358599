"""Predicted risks beside what happened."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from ..data.frames import Table
from ..data.near_ties import TIE_TOLERANCE, distinct_times
from ..errors import require_count, warn
from ..results.curve_errors import log_log_ends
from ..results.fit import BaseFit
from ..results.levels import tail_probability
from ..results.validation import Outcomes
from . import canvas, internals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS, _ROWS_IN_A_GROUP = 10, 50


def calibration(
    fit: BaseFit,
    new: Table,
    time: float,
    *,
    groups: int | None = None,
    cause: str = "event",
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """The observed risk by ``time`` against the predicted one, for groups of ``new`` of about equal size.

    The rows are grouped by their predicted risk: by default in up to 10 groups of at least 50. A group's
    observed risk is Kaplan and Meier's, or under competing risks Aalen and Johansen's.
    """
    internals.require_fit(fit)
    if np.ndim(time):
        raise ValueError(f"time must be one number; found {time!r}.")
    multiple, outcomes = -ndtri(tail_probability(level)), Outcomes.of(fit, new, time, cause)
    risk = outcomes.risks[:, 0]
    count = int(np.clip(len(risk) // _ROWS_IN_A_GROUP, 2, _MOST_GROUPS)) if groups is None else groups
    require_count("groups", count, 1)
    cuts = np.unique(risk)
    if len(cuts) > count:
        cuts = np.quantile(risk, np.arange(1, count) / count, weights=outcomes.weight, method="inverted_cdf")
    group = np.searchsorted(cuts, risk)
    members = [outcomes.taking(group == each) for each in np.unique(group)]
    predicted = np.array([np.average(each.risks[:, 0], weights=each.weight) for each in members])
    observed, error = np.array([_observed(each, time) for each in members]).T
    if lost := int(np.isnan(observed).sum()):
        warn(f"In {lost} of {len(members)} groups no row was followed until {time:g}, so they are not drawn.")
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.nan_to_num(multiple * error / (1 - observed) / -np.log1p(-observed))
    upper, lower = 1 - np.array(log_log_ends(1 - observed, reach))

    ax = canvas.axes(ax, (5.0, 5.0))
    top = min(1.0, 1.05 * np.nanmax([*predicted, *upper, 1e-6]))
    (points,) = ax.plot(predicted, observed, "o", markersize=5, clip_on=False)
    ax.vlines(predicted, lower, upper, color=points.get_color(), linewidth=1)
    ideal = ax.axline((0, 0), slope=1, **canvas.GUIDE)
    ax.set(xlim=(0, top), ylim=(0, top))
    canvas.name_axes(ax, f"predicted risk by {time:g}", f"observed risk by {time:g}")
    canvas.add_legend(
        ax, [(points, f"group, with its {100 * level:g}% interval"), (ideal, "perfect calibration")]
    )
    return ax


def _observed(rows: Outcomes, time: float) -> tuple[float, float]:
    """With its error by the delta method, which without a competing event is Greenwood's."""
    times, place = distinct_times(rows.time)
    cases, ended, leaving = (
        np.bincount(place, rows.weight * each) for each in (rows.is_case, rows.has_ended, 1.0)
    )
    if times[-1] < time * (1 - TIE_TOLERANCE) and ended[-1] < leaving[-1]:
        return np.nan, np.nan
    at_risk, is_past = np.cumsum(leaving[::-1])[::-1], times <= time * (1 + TIE_TOLERANCE)
    own, either = cases * is_past / at_risk, np.minimum(ended * is_past / at_risk, 1.0)
    before = np.append(1.0, np.cumprod(1 - either)[:-1])
    risk = np.cumsum(before * own)
    later = (risk[-1] - risk) / np.where(either < 1, 1 - either, 1.0)
    terms = (
        before**2 * own * (1 - own)
        + later**2 * either * (1 - either)
        - 2 * before * later * own * (1 - either)
    )
    # Sampling weights count for Kish's effective number of rows, whatever their scale.
    inflation = np.average(rows.sampling, weights=rows.weight)
    return min(risk[-1], 1.0), np.sqrt(max((terms / at_risk).sum(), 0.0) * inflation)
