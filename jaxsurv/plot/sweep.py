"""How estimates move with the assumed dependence between an event and its competitor."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..results.doubts import name_coefficients
from ..results.fit import BaseFit
from ..results.hypotheses import Chosen
from . import canvas
from .terms import choose, slopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sensitivity(
    sweep: pd.DataFrame | BaseFit, terms: Chosen | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Estimates and their intervals against Kendall's tau. A refit that did not converge leaves a gap.

    ``sweep`` is the table of ``fit.sensitivity()``, or a fit of `DependentCensoringCure`, which is then swept
    over the default values. ``terms`` is as in `forest`.
    """
    table = _read_sweep(sweep).sort_index(level="tau", sort_remaining=False, kind="stable")
    available, taus = table.droplevel("tau").index.unique(), table.index.unique("tau").to_numpy(float)
    default = slopes(available, ("incidence", "latency", "competing")) or list(available)
    chosen = default if terms is None else choose(available, terms)
    if not 0 < len(chosen) <= canvas.MOST_LINES:
        raise ValueError(
            f"There are {len(chosen)} terms, and a plot holds from 1 to {canvas.MOST_LINES}. "
            "Choose some with terms=."
        )
    values = table[["estimate", "lower", "upper"]].where(table["converged"], axis=0)

    ax, entries = canvas.axes(ax), []
    # Side by side, so that the intervals do not hide each other.
    step = 0.3 * np.diff(taus).min(initial=0.2) / len(chosen)
    for number, term in enumerate(chosen):
        estimate, lower, upper = values.xs(term, level=("part", "term")).reindex(taus).to_numpy().T
        places, label = taus + step * (number - (len(chosen) - 1) / 2), name_coefficients([term])
        (line,) = ax.plot(places, estimate, "o-", markersize=4, label=canvas.escaped(label))
        ax.vlines(places, lower, upper, color=line.get_color(), linewidth=1, alpha=0.7)
        entries.append((line, label))
    ax.axhline(0.0, **canvas.GUIDE)
    if len(taus) <= canvas.MOST_LINES:
        ax.set_xticks(taus)
    canvas.name_axes(ax, "assumed Kendall's tau", "coefficient, with its interval")
    canvas.add_legend(ax, entries, beside=True)
    return ax


def _read_sweep(sweep: pd.DataFrame | BaseFit) -> pd.DataFrame:
    if isinstance(sweep, BaseFit):
        if hasattr(sweep, "sensitivity"):
            return sweep.sensitivity()
        raise ValueError(
            f"Only DependentCensoringCure assumes a tau that can be varied, and this is a fit of "
            f"{type(sweep.model).__name__}."
        )
    columns = {"estimate", "lower", "upper", "converged"}
    if (
        isinstance(sweep, pd.DataFrame)
        and sweep.index.names == ["tau", "part", "term"]
        and columns <= {*sweep}
    ):
        return sweep
    raise TypeError("This plot needs the table that fit.sensitivity() returns, or the fit itself.")
