"""How estimates move with the assumed dependence between an event and its competitor."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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
    over the default values. ``terms`` is as in `forest`. Of a sweep with ``measure=``, every row is drawn.
    """
    table = _read_sweep(sweep).sort_index(level="tau", sort_remaining=False, kind="stable")
    available, taus = table.droplevel("tau").index.unique(), table.index.unique("tau").to_numpy(float)
    chosen: list[Any] = list(available)
    if of_terms := available.names == ["part", "term"]:
        default = slopes(available, ("incidence", "latency", "competing")) or chosen
        chosen = default if terms is None else choose(available, terms)
    elif terms is not None:
        raise ValueError("This sweep is of a measure, and has no terms. Select its rows before you plot it.")
    if not 0 < len(chosen) <= canvas.MOST_LINES:
        raise ValueError(
            f"There are {len(chosen)} terms, and a plot holds from 1 to {canvas.MOST_LINES}. "
            "Choose some with terms=."
        )
    values = table.reindex(columns=["estimate", "lower", "upper"]).where(table["converged"], axis=0)

    names = {(part, term): name for part, term, name in table.attrs.get("names", ())}
    ax, entries = canvas.axes(ax), []
    # Side by side, so that the intervals do not hide each other.
    step = 0.3 * np.diff(taus).min(initial=0.2) / len(chosen)
    for number, term in enumerate(chosen):
        own = values[available.get_indexer(table.droplevel("tau").index) == available.get_loc(term)]
        estimate, lower, upper = own.set_axis(own.index.get_level_values("tau")).reindex(taus).to_numpy().T
        places = taus + step * (number - (len(chosen) - 1) / 2)
        label = f"{names.get(term, term[1])} ({term[0]})" if of_terms else _of_measure(available, term)
        (line,) = ax.plot(places, estimate, "o-", markersize=4, label=canvas.escaped(label))
        ax.vlines(places, lower, upper, color=line.get_color(), linewidth=1, alpha=0.7)
        entries.append((line, label))
    if of_terms or (values < 0).any(axis=None):
        ax.axhline(0.0, **canvas.GUIDE)
    if len(taus) <= canvas.MOST_LINES:
        ax.set_xticks(taus)
    canvas.name_axes(
        ax,
        "assumed Kendall's tau",
        ("coefficient" if of_terms else "estimate") + ", with its interval" * ("lower" in table),
    )
    canvas.add_legend(ax, entries, beside=True)
    return ax


def _of_measure(available: pd.Index, label: Any) -> str:
    pairs = zip(available.names, label if available.nlevels > 1 else [label], strict=True)
    shown = ((name, f"{value:g}" if isinstance(value, float) else str(value)) for name, value in pairs)
    return ", ".join(value if name is None else f"{name} = {value}" for name, value in shown)


def _read_sweep(sweep: pd.DataFrame | BaseFit) -> pd.DataFrame:
    if isinstance(sweep, BaseFit):
        if hasattr(sweep, "sensitivity"):
            return sweep.sensitivity()
        raise ValueError(
            f"Only DependentCensoringCure assumes a tau that can be varied, and this is a fit of "
            f"{type(sweep.model).__name__}."
        )
    if (
        isinstance(sweep, pd.DataFrame)
        and sweep.index.names[:1] == ["tau"]
        and sweep.index.nlevels > 1
        and {"estimate", "converged"} <= {*sweep}
    ):
        return sweep
    raise TypeError("This plot needs the table that fit.sensitivity() returns, or the fit itself.")
