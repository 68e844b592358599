"""Scaled Schoenfeld residuals, which show how an effect changes with time."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from ..errors import require_choice
from ..results import diagnostics
from ..results.fit import BaseFit
from ..results.levels import tail_probability
from . import canvas, internals
from .terms import Term, choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEGREE, _MOST_POINTS, _PLACES, _TICKS = 3, 5000, 100, 6


def schoenfeld(
    fit: BaseFit,
    term: Term | str | None = None,
    *,
    transform: str = "rank",
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """A term's scaled Schoenfeld residuals against time, with a cubic that estimates its effect at each time.

    ``term`` is a ``(part, term)`` or a term's name. By default it is the one that
    ``fit.proportional_hazards_test(transform)`` doubts most.
    """
    internals.require_fit(fit)
    require_choice("transform", transform, ("rank", "identity", "log"))
    own: Any = fit
    multiple, tests = -ndtri(tail_probability(level)), own.proportional_hazards_test(transform)["p_value"]
    tests = tests.drop(diagnostics.ALL_TERMS, level="term")
    named = [each for each in tests.index if each[1] == term]
    chosen = [tests.fillna(1.0).idxmin()] if term is None else named or choose(tests.index, term)
    if len(chosen) > 1:
        raise ValueError(f"{term!r} could be any of {chosen}. Choose one (part, term).")
    tables = (diagnostics.schoenfeld(each.fitted, scaled=True) for each in internals.margins(fit))
    values, times, weights = next(
        (table[chosen[0]].to_numpy(), *rest) for table, *rest in tables if chosen[0] in table
    )
    values, times, weights = (each[~np.isnan(values)] for each in (values, times, weights))
    distinct, rank = np.unique(times, return_inverse=True)
    places = (
        rank / max(rank.max(), 1) if transform == "rank" else np.log(times) if transform == "log" else times
    )
    grid, middle, error = _smoothed(places, values, weights, min(_DEGREE, len(distinct) - 1))
    shown = np.unique(np.linspace(0, len(values) - 1, _MOST_POINTS).astype(int))
    back: Any = np.exp if transform == "log" else np.asarray

    ax = canvas.axes(ax)
    (points,) = ax.plot(back(places[shown]), values[shown], ".", color="0.6", markersize=3)
    (line,) = ax.plot(back(grid), middle, linewidth=1.8)
    ax.fill_between(
        back(grid),
        middle - multiple * error,
        middle + multiple * error,
        facecolor=line.get_color(),
        alpha=canvas.BAND_ALPHA,
    )
    constant = ax.axhline(fit.params[chosen[0]], **canvas.GUIDE, linestyle="--")
    if transform == "log":
        canvas.use_log_scale(ax)
    if transform == "rank":
        # A round time near each of some evenly spaced ranks.
        ticks = np.unique(
            [float(f"{each:.2g}") for each in np.quantile(distinct, np.linspace(0.03, 0.97, _TICKS))]
        )
        ax.set_xticks(
            np.interp(ticks, distinct, np.linspace(0, 1, len(distinct))), [f"{each:g}" for each in ticks]
        )
    name = next(each.name for each in internals.margins(fit) if chosen[0][0].endswith(each.fitted.suffix))
    canvas.name_axes(
        ax,
        name + ", spaced by rank" * (transform == "rank"),
        f"coefficient of {internals.plain_names(fit)[chosen[0]]}",
    )
    entries = [
        (points, "scaled Schoenfeld residual"),
        (line, f"trend, with its {100 * level:g}% interval"),
        (constant, f"constant effect, p = {tests[chosen[0]]:.2g}"),
    ]
    canvas.add_legend(ax, entries)
    return ax


def _smoothed(
    places: np.ndarray, values: np.ndarray, weights: np.ndarray, degree: int
) -> tuple[Any, Any, Any]:
    """By least squares."""
    grid = np.linspace(places.min(), places.max(), _PLACES)
    design, at = (
        np.polynomial.legendre.legvander(np.interp(each, grid[[0, -1]], [-1, 1]), degree)
        for each in (places, grid)
    )
    inverse = np.linalg.pinv((design.T * weights) @ design)
    slopes = inverse @ design.T @ (weights * values)
    variance = weights @ (values - design @ slopes) ** 2 / max(weights.sum() - degree - 1, 1.0)
    return grid, at @ slopes, np.sqrt(variance * np.einsum("pa,ab,pb->p", at, inverse, at))
