"""The distributions of bootstrap replicates."""

from typing import TYPE_CHECKING

import numpy as np

from ..results.hypotheses import Chosen
from ..results.jackknife import Jackknife
from ..results.replicates import Replicates
from . import canvas, internals
from .terms import choose, slopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_BINS, _MOST_BINS = 5, 60
# Of a histogram, as a share of its row.
_HEIGHT = 0.75


def bootstrap(
    replicates: Replicates,
    terms: Chosen | None = None,
    *,
    level: float = 0.95,
    method: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A histogram of each term's replicates that converged, above the fit's estimate and their interval.

    ``replicates`` is what ``fit.bootstrap()`` or ``fit.pivotal()`` returns, and ``level`` and ``method`` are
    those of its ``conf_int``. ``terms`` is as in `forest`.
    """
    if isinstance(replicates, Jackknife):
        raise TypeError("A jackknife's replicates vary far less than the estimate does. Use fit.bootstrap().")
    if not isinstance(replicates, Replicates):
        raise TypeError(f"This plot needs what fit.bootstrap() returns, not {type(replicates).__name__}.")
    kept = replicates.params[replicates.converged]
    if kept.empty:
        raise ValueError(
            "No replicate converged, or the fit has no coefficient, so there is nothing to draw."
        )
    default = slopes(kept.columns, internals.regression_parts(replicates)) or list(kept.columns.to_numpy())
    chosen = default if terms is None else choose(kept.columns, terms)
    intervals, estimates = replicates.conf_int(level, method).loc[chosen], internals.estimates(replicates)

    ax = canvas.axes(ax, (7.0, 2.0 + 0.55 * len(chosen)))
    places = -np.arange(len(chosen))
    for place, term in zip(places, chosen, strict=True):
        if len(values := kept[term].to_numpy()[np.isfinite(kept[term])]):
            counts, edges = np.histogram(values, int(np.clip(len(values) ** 0.5, _FEWEST_BINS, _MOST_BINS)))
            tops = place + _HEIGHT * counts / counts.max()
            ax.stairs(tops, edges, baseline=place, fill=True, color="C0", alpha=0.5)
    below = places - 0.08
    bars = ax.hlines(below, intervals["lower"], intervals["upper"], color="0.15")
    (points,) = ax.plot(estimates.loc[chosen], below, "o", markersize=5, color="0.15")
    names = internals.plain_names(replicates)
    ax.set_yticks(places, [f"{names[term]} ({term[0]})" for term in chosen], **canvas.PLAIN)
    # Room for the legend.
    ax.set_ylim(places[-1] - 0.3, 1.1 + 0.08 * len(chosen))
    failed = f"; {replicates.n_failed:,} that failed are left out" if replicates.n_failed else ""
    ax.set_xlabel(f"estimate in {len(kept):,} replicates{failed}")
    interval = f"{100 * level:g}% {'BCa' if method == 'bca' else method or 'percentile'} interval"
    ax.legend(
        [points, bars], ["estimate", interval], loc="upper right", ncols=2, frameon=False, fontsize="small"
    )
    return ax
