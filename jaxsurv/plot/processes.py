"""A process of residuals, among paths simulated as if the model held."""

from typing import TYPE_CHECKING

from ..errors import require_choice
from ..models.cure.processes import ModelCheck
from ..results.fit import BaseFit
from . import canvas, internals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More would only blacken the plot.
_PATHS = 50


def residual_process(
    check: ModelCheck | BaseFit, term: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The observed process among 50 of its simulated paths. Straying from them speaks against the model.

    ``check`` is what ``fit.check()`` of a cure model returns, or that fit, which is then checked with the
    default arguments. ``term`` is a latency term, by default that with the smallest p-value.
    """
    names = internals.plain_names(check) if isinstance(check, BaseFit) else {}
    check = _read_check(check)
    p_values, paths = check.p_values, check.paths
    if p_values.empty:
        raise ValueError("The latency part has no covariates, so there is no process to draw.")
    chosen = str(p_values.idxmin()) if term is None else term
    require_choice("term", chosen, tuple(p_values.index))
    observed, own = check.process[chosen], paths.loc[:, paths.columns.get_level_values("term") == chosen]
    p_value = f"= {p_values[chosen]:.3g}" if p_values[chosen] else f"< {1 / own.shape[1]:.2g}"

    ax, places = canvas.axes(ax), observed.index.to_numpy()
    drawn = ax.step(places, own.to_numpy()[:, :_PATHS], where="post", color="0.75", linewidth=0.6)
    (line,) = ax.step(places, observed.to_numpy(), where="post", linewidth=2)
    ax.axhline(0.0, **canvas.GUIDE)
    canvas.name_axes(
        ax, str(observed.index.name), f"residual process of {names.get(('latency', chosen), chosen)}"
    )
    entries = [
        (line, f"observed, p {p_value} for this term"),
        (drawn[0], f"{len(drawn)} of {own.shape[1]:,} paths under the model"),
    ]
    canvas.add_legend(ax, entries)
    return ax


def _read_check(check: ModelCheck | BaseFit) -> ModelCheck:
    if isinstance(check, ModelCheck):
        return check
    if not isinstance(check, BaseFit):
        raise TypeError(f"This plot needs what fit.check() returns, or the fit, not {type(check).__name__}.")
    if not hasattr(check, "check"):
        raise ValueError(
            f"Only the cure models have a residual process, and not {type(check.model).__name__}. "
            "Look at fit.residuals() or fit.proportional_hazards_test()."
        )
    return check.check()
