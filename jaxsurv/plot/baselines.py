"""The baseline's cumulative hazard, with its band."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import ignoring_warnings
from ..results.beyond import BEYOND, WITHIN
from ..results.fit import BaseFit
from . import bands, canvas, grids, turnbull
from .internals import PlottedOutcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def baseline(
    fit: BaseFit,
    *,
    margin: int | None = None,
    level: float | None = 0.95,
    simultaneous: bool = False,
    n: int = 1000,
    seed: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The cumulative hazard at covariates of 0, with a line for each stratum and competing event.

    The arguments are those of `curves`.
    """
    own = PlottedOutcome.of(fit, margin)
    coverage = bands.read_coverage(level, simultaneous, n, seed)
    lines = dict(_lines(own, own.fit.baseline))
    column = own.cumulative
    if not any(np.isfinite(table[column]).any() for table in lines.values()):
        raise ValueError("This fit's baseline has no finite value to draw. Its summary says why.")
    if len(lines) > canvas.MOST_LINES:
        raise ValueError(
            f"This fit has {len(lines):,} baselines, and a plot holds {canvas.MOST_LINES}. "
            "Draw some strata with curves(fit, new)."
        )
    jumps = np.concatenate([table["time"] for table in lines.values()])
    grid, is_log = grids.spanning(own, jumps := jumps[np.isfinite(jumps)])
    is_log = is_log and jumps.min() > 0
    # The strata share one axis, which is as long as the longest.
    with ignoring_warnings((BEYOND, WITHIN)):
        intervals = bands.ask(partial(own.fit.baseline_interval, grid), coverage)
    banded = {} if intervals is None else dict(_lines(own, intervals))

    ax, entries, has_boxes = canvas.axes(ax), [], False
    for label, table in lines.items():
        is_smooth = any(name in table and table[name].notna().any() for name in ("hazard", "slope"))
        time, value = table["time"].to_numpy(), table[column].to_numpy()
        if not own.is_reversed and time[0] >= 0 and not is_log:
            time, value = np.append(0.0, time), np.append(0.0, value)
        style = "default" if is_smooth else "steps-post"
        (line,) = ax.plot(time, value, drawstyle=style, label=canvas.escaped(label or "baseline"))
        if "after" in table:
            ends = table[column].to_numpy()
            starts = ends + table["jump"].to_numpy() if own.is_reversed else np.append(0.0, ends[:-1])
            box = table["after"].to_numpy(), table["time"].to_numpy(), starts, ends
            has_boxes |= turnbull.draw_boxes(ax, *box, edgecolor=line.get_color())
        if (band := banded.get(label)) is not None:
            band = band[band["time"].between(time[0], time[-1])]
            ax.fill_between(
                band["time"],
                band["lower"],
                band["upper"],
                facecolor=line.get_color(),
                alpha=canvas.BAND_ALPHA,
            )
        entries += [(line, label)] if label else []
    _limit_height(ax)
    if is_log:
        canvas.use_log_scale(ax)
    canvas.name_axes(ax, own.name, f"{column.replace('_', ' ')} at covariates of 0")
    has_band = any(np.isfinite(band["upper"]).any() for band in banded.values())
    keys = [canvas.band_key(bands.name(coverage))] if coverage and has_band else []
    canvas.add_legend(ax, entries, keys + [canvas.band_key(turnbull.BOXES, **turnbull.BOX_STYLE)] * has_boxes)
    return ax


def _limit_height(ax: "Axes") -> None:
    """The last few rows at risk can stretch a band until the lines, earlier plots' too, are flat."""
    heights = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    ax.set_ylim(0, min(1.05 * ax.dataLim.y1, 2 * heights[np.isfinite(heights)].max()) or 1.0)


def _lines(own: PlottedOutcome, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """By position, since a stratifying column may have the name of one of the baseline's own."""
    table = own.own_lines(table)
    count = int(np.flatnonzero(table.columns == "time")[-1])
    if not count:
        yield "", table
        return
    names = table.columns[:count]
    for key, rows in table.groupby([table.iloc[:, k] for k in range(count)], sort=False, observed=True):
        label = ", ".join(f"{name} = {value}" for name, value in zip(names, key, strict=True))
        yield label, rows.iloc[:, count:]
