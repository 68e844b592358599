"""How far each row, subject or cluster moves a coefficient."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.fit import BaseFit
from . import canvas, internals
from .terms import Term, choose, slopes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_REFITTED, _MOST_POINTS = 5, 5000


def influence(fit: BaseFit, term: Term | str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """A coefficient as it would be without each row, or each subject or cluster if the fit has those.

    The five that could matter most are left out in refits, and named. The others are to first order, as in
    ``fit.influence()``. ``term`` is a ``(part, term)`` or a term's name. By default it is the one that
    hangs most on one row.
    """
    fitted = internals.fitted_of(fit)
    fitted.require_rows("a plot of influence")
    fitted.require_errors("influence")
    terms, units = fitted.terms, fitted.units
    if term is None:
        chosen = slopes(terms, internals.regression_parts(fit)) or list(terms)
    elif len(chosen := [each for each in terms if each[1] == term] or choose(terms, term)) > 1:
        raise ValueError(f"{term!r} could be any of {chosen}. Choose one (part, term).")
    places = [
        k for k, each in enumerate(terms) if each in chosen and np.isfinite(fitted.unit_influence[k]).all()
    ]
    if not places:
        raise ValueError("There is no estimate whose influence could be drawn.")
    shares, place = max(
        ((fitted.largest_shares(np.arange(len(terms)) == k), k) for k in places),
        key=lambda each: each[0].max(),
    )
    order = np.argsort(-shares, kind="stable")
    refitted, others = order[:_REFITTED], order[_REFITTED:]
    # Of very many, the largest and an even sample.
    others = np.union1d(others[: _MOST_POINTS // 2], others[:: -(-2 * len(order) // _MOST_POINTS)])
    moves = fitted.unit_influence[place] * units.one_copy
    moves[refitted] = [fitted.refitter.without(int(unit))[place] for unit in refitted]
    without = fitted.bounds[place].constrain(fitted.estimates[place] - moves)
    estimate, interval = fit.params.iloc[place], fit.conf_int().iloc[place]

    ax = canvas.axes(ax)
    (points,) = ax.plot(others, without[others], ".", color="0.6", markersize=3)
    (named,) = ax.plot(refitted, without[refitted], "o", markersize=5)
    ax.vlines(refitted, estimate, without[refitted], color=named.get_color(), linewidth=0.8)
    line = ax.axhline(estimate, **canvas.GUIDE)
    entries: list[Any] = [(named, "refitted"), (points, "to first order"), (line, "estimate")]
    if np.isfinite(interval).all():
        band = ax.axhspan(*interval, facecolor="0.3", alpha=canvas.BAND_ALPHA / 2, zorder=0)
        entries.append((band, "its 95% interval"))
    for unit in refitted:
        is_lost = np.isnan(without[unit])
        label, height = (
            f"{units.labels[unit]}{': no estimate' * bool(is_lost)}",
            estimate if is_lost else without[unit],
        )
        ax.annotate(
            label, (unit, height), (4, 3), textcoords="offset points", fontsize="small", **canvas.PLAIN
        )
    part, name = list(terms)[place][0], internals.plain_names(fit)[list(terms)[place]]
    canvas.name_axes(ax, f"{units.noun} left out, in the order of the data", f"{part}: {name}")
    canvas.add_legend(ax, entries)
    return ax
