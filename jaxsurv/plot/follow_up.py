"""Censoring marks, and the numbers at risk below a plot of curves."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.near_ties import TIE_TOLERANCE
from ..data.outcome import Outcome
from . import canvas
from .groups import Group, subjects_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points below the axes.
_FIRST_LINE, _LINE = 40, 12
MARK: dict[str, Any] = {"linestyle": "none", "marker": "|", "markersize": 6, "markeredgewidth": 0.8}


def require_follow_up(outcome: Outcome, has_data: bool) -> None:
    if not has_data:
        raise TypeError("Numbers at risk and censoring marks are of data=. Pass that table in place of new.")
    if outcome.side != "right" or outcome.is_windowed:
        raise ValueError(
            "Numbers at risk and censoring marks need an outcome made by right_censored(...) or "
            "competing_risks(...)."
        )


def censored_times(outcome: Outcome, group: Group) -> np.ndarray:
    assert group.rows is not None
    response, (subject, first) = outcome.read(group.rows), subjects_of(outcome, group.rows)
    last = np.full(len(first), -np.inf)
    np.maximum.at(last, subject, response.time)
    has_ended = response.exact if response.competing is None else response.exact | response.competing
    return np.unique(response.time[~has_ended & (response.time == last[subject])])


def draw_numbers(ax: "Axes", outcome: Outcome, groups: Sequence[Group], colours: Sequence[Any]) -> None:
    low, high = ax.get_xlim()
    ticks = np.array([each for each in ax.get_xticks() if low <= each <= high])
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "fontsize": "small",
        "va": "top",
        "annotation_clip": False,
    }
    style |= canvas.PLAIN
    ax.annotate("Number at risk", (0, 0), (0, -_FIRST_LINE), xycoords="axes fraction", **style)
    for line, (group, colour) in enumerate(zip(groups, colours, strict=True), 1):
        assert group.rows is not None
        assert group.weights is not None
        response, down = outcome.read(group.rows), -_FIRST_LINE - line * _LINE
        entry = np.zeros(len(group.rows)) if response.entry is None else response.entry
        ax.annotate(
            group.label, (0, 0), (-8, down), xycoords="axes fraction", ha="right", color=colour, **style
        )
        for tick in ticks:
            is_at_risk = (response.time >= tick * (1 - TIE_TOLERANCE)) & ((entry < tick) | (entry == 0))
            number = f"{np.sum(group.weights, where=is_at_risk):,.0f}"
            ax.annotate(
                number,
                (tick, 0),
                (0, down),
                xycoords=ax.get_xaxis_transform(),
                ha="center",
                color=colour,
                **style,
            )
