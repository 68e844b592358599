"""The forest plot of estimates and their intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..results.fit import BaseFit
from ..results.hypotheses import Chosen
from . import canvas, internals
from .terms import Term, choose, slopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In inches.
ROW_HEIGHT = 0.28
# The axis stops at ratios of exp(7), about 1,000, unless an estimate is further out.
_FARTHEST_END, _FARTHEST_RATIO = 7.0, 200.0


def forest(
    fit: BaseFit, terms: Chosen | None = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Estimates with their intervals: as ratios on a log axis if all have one, else as coefficients.

    ``terms`` is a part, a ``(part, term)``, or a list of those. By default it is every covariate's effect,
    or without covariates every parameter.
    """
    internals.require_fit(fit)
    table, parts = fit.summary(level).to_frame(), internals.regression_parts(fit)
    if table.empty:
        raise ValueError("This fit has no coefficient to draw.")
    chosen = (
        (slopes(table.index, parts) or list(table.index)) if terms is None else choose(table.index, terms)
    )
    table = table.loc[chosen]
    as_ratios = bool(table["ratio_name"].notna().all())
    values = table[["ratio", "ratio_lower", "ratio_upper"] if as_ratios else ["estimate", "lower", "upper"]]
    labels, places = _lay_out(table, as_ratios, internals.plain_names(fit))

    ax = canvas.axes(ax, (7.0, 1.0 + ROW_HEIGHT * len(labels)))
    has_null = all(part in parts for part, _ in chosen)
    low, high = _span(table, as_ratios, has_null)
    estimate, lower, upper = values.to_numpy().T
    (points,) = ax.plot(np.clip(estimate, low, high), places, "o", markersize=5, color="0.15")
    ax.hlines(places, np.clip(lower, low, high), np.clip(upper, low, high), color=points.get_color())
    for beyond, end, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
        if beyond.any():
            ax.plot(np.full(beyond.sum(), end), places[beyond], arrow, color="0.15", clip_on=False)
    if has_null:
        ax.axvline(1.0 if as_ratios else 0.0, **canvas.GUIDE)
    ax.set_xlim(low, high)
    if as_ratios:
        canvas.use_log_scale(ax)
    names = table["ratio_name"].unique() if as_ratios else ["estimate"]
    interval = "" if np.isnan(lower).all() else f", with {100 * level:g}% interval"
    ax.set_xlabel(f"{names[0] if len(names) == 1 else 'ratio'}{interval}", **canvas.PLAIN)
    _label_rows(ax, labels, places, [_figures(*row) for row in values.to_numpy()])
    return ax


def _lay_out(table: pd.DataFrame, as_ratios: bool, names: dict[Term, str]) -> tuple[list[str], np.ndarray]:
    """The label of each line, and the line of each term. Each part opens with a line of its own."""
    labels: list[str] = []
    places, previous = [], None
    for (part, term), ratio in zip(table.index, table["ratio_name"], strict=True):
        heading = f"{part} ({ratio})" if as_ratios and table["ratio_name"].nunique() > 1 else part
        if heading != previous:
            labels.append(previous := heading)
        places.append(len(labels))
        labels.append(names[part, term])
    return labels, np.array(places)


def _span(table: pd.DataFrame, as_ratios: bool, has_null: bool) -> tuple[float, float]:
    ends = table[["lower", "upper"]].to_numpy().ravel()
    if as_ratios:
        ends = ends.clip(-_FARTHEST_END, _FARTHEST_END)
    values = np.concatenate([table["estimate"], ends, [0.0] if has_null else []])
    values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    if as_ratios:
        values = values.clip(-_FARTHEST_RATIO, _FARTHEST_RATIO)
    span = np.array([values.min(), values.max()]) + np.array([-1, 1]) * (0.06 * np.ptp(values) or 1.0)
    low, high = np.exp(span) if as_ratios else span
    return low, high


def _figures(estimate: float, lower: float, upper: float) -> str:
    if np.isnan(estimate):
        return "no estimate"
    # A covariate in small units has a ratio that three digits would show as 1.00 (1.00 to 1.00).
    for digits in range(3, 9):
        middle, low, high = (f"{value:#.{digits}g}".rstrip(".") for value in (estimate, lower, upper))
        if not (lower < estimate < upper and middle in (low, high)):
            break
    return middle if np.isnan([lower, upper]).any() else f"{middle} ({low} to {high})"


def _label_rows(ax: "Axes", labels: list[str], places: np.ndarray, figures: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels, **canvas.PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    for line, text in enumerate(ax.get_yticklabels()):
        text.set_fontweight("normal" if line in places else "bold")
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    where: dict[str, Any] = {
        "xycoords": ax.get_yaxis_transform(),
        "xytext": (8, 0),
        "textcoords": "offset points",
    }
    for place, text_of_row in zip(places, figures, strict=True):
        ax.annotate(text_of_row, (1, place), va="center", fontsize="small", annotation_clip=False, **where)
