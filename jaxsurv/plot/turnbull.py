"""Turnbull's estimate, and the boxes within which a curve may fall anywhere."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.intervals import interval_censored
from ..data.outcome import Response
from ..errors import DataError, keeping_warnings
from ..models.cox.model import Cox

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PerJump = Float[np.ndarray, " jumps"]

BOXES = "mass lies anywhere in a box"
BOX_STYLE: dict[str, Any] = {"facecolor": "none", "hatch": "////", "linewidth": 0.4, "alpha": 0.5}


def turnbull(response: Response, weight: Float[np.ndarray, " rows"]) -> tuple[PerJump, PerJump, PerJump]:
    """The two ends of each interval that has mass, and the distribution function after it.

    It is Cox's model without covariates.
    """
    lower, upper = (
        np.where(response.left, np.nan, response.time),
        np.where(response.right, np.nan, response.end),
    )
    rows = pd.DataFrame(
        {"lower": lower, "upper": upper, "entry": 0.0 if response.entry is None else response.entry}
    )
    outcome = interval_censored("lower", "upper", None if response.entry is None else "entry")
    with keeping_warnings():
        fit = Cox("1").fit(rows, outcome, weights=weight)
    if not fit.converged:
        raise DataError("Turnbull's estimate did not converge.")
    table = fit.baseline
    return table["after"].to_numpy(), table["time"].to_numpy(), 1 - table["survival"].to_numpy()


def draw_boxes(ax: "Axes", after: PerJump, time: PerJump, start: PerJump, end: PerJump, **style: Any) -> bool:
    """From each jump's interval and the curve's heights on either side. Whether any has an area."""
    own = np.isfinite(time + start + end) & (after < time) & (start != end)
    edges = np.stack([after[own], time[own], time[own]], 1).ravel()
    inside = np.tile([True, True, False], own.sum())
    if own.any():
        ax.fill_between(
            edges,
            np.repeat(start[own], 3),
            np.repeat(end[own], 3),
            where=inside.tolist(),
            **BOX_STYLE | style,
        )
    return bool(own.any())
