"""One figure for any fit: its curves beside the data, and its effects."""

import textwrap
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import DataError, keeping_warnings
from ..results.fit import BaseFit
from . import canvas, groups, internals
from .baselines import baseline
from .coefficients import ROW_HEIGHT, forest
from .internals import PlottedOutcome
from .predicted import curves
from .terms import Term, slopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A plot that lacks only its axes.
Panel = Callable[..., "Axes"]

# In inches.
_WIDTH, _CURVES_HEIGHT, _NOTE_HEIGHT = 10.0, 4.6, 0.16
# In characters.
_NOTE_WIDTH, _TITLE_WIDTH, _EXCUSE_WIDTH = 150, 95, 55
_MOST_TERMS, _SMALLEST_GROUP = 40, 5
# The bands of an AFT model come from so many refits.
_REFITS = 100


def overview(fit: BaseFit, data: pd.DataFrame | None = None, *, by: str | None = None) -> "Figure":
    """`curves` for groups of ``data``, such as the table that was fitted, above the `forest` of effects.

    By default the groups are those of the first covariate or stratum with few values, or else the thirds of
    the first numeric one. Without ``data`` the `baseline` takes the place of the curves. The fit's doubts,
    and the panels' warnings, are written at the foot.
    """
    from matplotlib import pyplot
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    if data is None and by is not None:
        raise TypeError("by= groups the rows of data=, the table that was fitted. Pass that too.")
    panels = [panel for margin in internals.margins(fit) for panel in _panels(margin, data, by)]
    terms, notes = slopes(fit.params.index, internals.regression_parts(fit)), internals.remarks(fit)
    if len(terms) > _MOST_TERMS:
        notes.append(f"Only the first {_MOST_TERMS} of {len(terms):,} effects are shown.")
    figure = pyplot.figure(layout=ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.06))
    try:
        with keeping_warnings() as caveats:
            height = _draw(figure, fit, panels, terms[:_MOST_TERMS])
    except BaseException:
        pyplot.close(figure)
        raise
    figure.suptitle(textwrap.fill(internals.title(fit), _TITLE_WIDTH), fontweight="bold", **canvas.PLAIN)
    lines = [line for note in dict.fromkeys(notes + caveats) for line in textwrap.wrap(note, _NOTE_WIDTH)]
    if lines:
        figure.supxlabel("\n".join(lines), x=0.01, ha="left", fontsize="small", **canvas.PLAIN)
    figure.set_size_inches(_WIDTH, height + _NOTE_HEIGHT * len(lines))
    return figure


def _panels(margin: PlottedOutcome, data: pd.DataFrame | None, by: str | None) -> list[Panel]:
    if data is None:
        return [partial(baseline, margin.fit, margin=margin.number, n=_REFITS)]
    by = grouping_column(margin, data) if by is None else by
    causes = ["event", "competing"] if margin.has_incidence else ["event"]
    return [
        partial(curves, margin.fit, data=data, by=by, cause=cause, margin=margin.number, n=_REFITS)
        for cause in causes
    ]


def grouping_column(margin: PlottedOutcome, data: pd.DataFrame) -> str | None:
    # The estimate under double truncation often fails to exist in a part of the sample.
    if margin.outcome.is_windowed:
        return None
    # The panels give the same warnings.
    with keeping_warnings():
        rows = margin.observed(data).rows
    starts = rows.iloc[groups.subjects_of(margin.outcome, rows)[1]]
    sizes = {name: pd.Series(pd.factorize(starts[name])[0]).value_counts() for name in margin.covariates}
    few = [
        name
        for name, own in sizes.items()
        if 1 < len(own) <= groups.FEW_VALUES and own.min() >= _SMALLEST_GROUP
    ]
    many = [
        name
        for name, own in sizes.items()
        if len(own) > groups.FEW_VALUES and starts[name].dtype.kind in "iuf"
    ]
    return next(iter(few + many), None)


def _draw(figure: "Figure", fit: BaseFit, panels: list[Panel], terms: list[Term]) -> float:
    """Returns the height that it needs."""
    heights = [_CURVES_HEIGHT]
    if terms:
        heights.append(0.7 + ROW_HEIGHT * (len(terms) + len({part for part, _ in terms})))
    # Apart, so that long names of terms do not squeeze the curves.
    above, *below = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for ax, panel in zip(above.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        _draw_or_say_why_not(panel, ax)
    for each in below:
        forest(fit, terms, ax=each.subplots())
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return sum(heights) + 0.4


def _draw_or_say_why_not(panel: Panel, ax: "Axes") -> None:
    """A fit without curves still has its effects shown. A wrong table is the caller's to mend."""
    try:
        panel(ax=ax)
    except DataError:
        raise
    except ValueError as problem:
        ax.set_axis_off()
        excuse = textwrap.fill(f"Not drawn. {problem}", _EXCUSE_WIDTH)
        ax.text(0.5, 0.5, excuse, ha="center", va="center", transform=ax.transAxes, **canvas.PLAIN)
