"""Each row's mean and quantiles, with their intervals."""

from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from ..data.cells import listed
from ..errors import DataError, keeping_warnings, warn
from ..fitting.specification import Values
from . import means
from .averages import row_errors
from .bands import Band
from .curve_errors import CurveErrors
from .curve_intervals import survival_band
from .curves import Curves, NewRows, quantile_table, read_points
from .quantities import Mean, Quantity

# A quantile's limits are where the band crosses. With more jumps than this, that is interpolated.
_MOST_TIMES = 400


def _read_limit(up_to: float | None, curves: Curves) -> Mean:
    if up_to is not None and np.ndim(up_to):
        raise DataError(f"up_to must be one number; found {up_to!r}.")
    least = -np.inf if curves.fitted.outcome.signed else 0.0
    return Mean(read_points(np.inf if up_to is None else up_to, "up_to", np.inf, least))


def mean_series(rows: NewRows, curves: Curves, up_to: float | None) -> pd.Series:
    return rows.table(_means(rows, curves, _read_limit(up_to, curves)), pd.Index(["mean"]))["mean"]


def bounds_table(rows: NewRows, curves: Curves, up_to: float | None) -> pd.DataFrame:
    mean = _read_limit(up_to, curves)
    bounds = mean.bounds(curves, mean.values(curves))
    return rows.table(np.column_stack([bounds.lower, bounds.upper]), pd.Index(["least", "most"]))


def _means(rows: NewRows, curves: Curves, mean: Mean) -> Values:
    bounds = mean.bounds(curves, mean.values(curves))
    if np.isinf(bounds.shown).any():
        warn(f"The mean is infinite: {listed(bounds.causes)}.")
    elif bounds.causes:
        with np.errstate(invalid="ignore", divide="ignore"):
            row = np.nanargmax((bounds.upper - bounds.lower) / np.abs(bounds.shown).clip(1e-300))
        warn(
            f"The data cannot fix the mean: {listed(bounds.causes)}. In row "
            f"{rows.frame.index.tolist()[row]!r} it lies between {bounds.lower[row]:.4g} and "
            f"{bounds.upper[row]:.4g}, and {bounds.shown[row]:.4g} is that of the curve as it stands. "
            "predict_mean_bounds gives the bounds of every row."
        )
    else:
        mean.warn_of_times(curves)
    return bounds.shown[:, None]


def mean_interval(errors: CurveErrors, rows: NewRows, curves: Curves, up_to: float | None) -> pd.DataFrame:
    shown = _means(rows, curves, mean := _read_limit(up_to, curves))
    is_finite = np.isfinite(shown)
    ends = np.where(is_finite, _ends(errors, mean, rows, curves, np.where(is_finite, shown, 1.0)), shown)
    return rows.table(np.hstack([shown, *ends]), pd.Index(["mean", "lower", "upper"]))


def quantity_band(
    errors: CurveErrors, rows: NewRows, curves: Curves, quantity: Quantity, estimate: pd.DataFrame
) -> Band:
    ends = _ends(errors, quantity, rows, curves, estimate.to_numpy()[rows.complete])
    return Band(estimate, *(rows.table(each, estimate.columns) for each in ends))


def _ends(errors: CurveErrors, quantity: Quantity, rows: NewRows, curves: Curves, values: Values) -> Any:
    reach = errors.coverage.pointwise * row_errors(errors, quantity, rows.frame, curves)
    return quantity.ends(errors.fitted, values, reach)


def quantile_band(errors: CurveErrors, rows: NewRows, curves: Curves, probabilities: npt.ArrayLike) -> Band:
    """The times at which the curve's pointwise interval holds the probability (Brookmeyer and Crowley)."""
    estimate = quantile_table(rows, curves, probabilities)
    values, left = estimate.to_numpy()[rows.complete], 1 - estimate.columns.to_numpy(float)
    lower, upper = np.empty((2, *values.shape))
    for members, own in curves.by_stratum():
        times, is_exact = _times_of_change(own)
        frame = rows.frame.iloc[members]
        with keeping_warnings():
            band = survival_band(
                errors, NewRows(frame.index, np.ones(len(frame), bool), frame), own, np.append(times, np.inf)
            )
        for found, side in (lower, band.lower), (upper, band.upper):
            found[members] = np.column_stack(
                [_crossing(side.to_numpy(), times, each, is_exact) for each in left]
            )
    ends = np.minimum(lower, values), np.maximum(upper, values)
    return Band(estimate, *(rows.table(each, estimate.columns) for each in ends))


def _times_of_change(curves: Curves) -> tuple[Float[np.ndarray, " times"], bool]:
    """And whether the curves change at no others."""
    fitted = curves.fitted
    if curves.shares_times and means.is_step_function(curves):
        times = np.unique(np.append(0.0, means.jump_times(curves)))
        if fitted.specification.rules.loose_jumps:
            steps = fitted.steps()
            own = (steps.stratum == curves.stratum[0]) & (steps.jump > 0)
            times = np.unique([0.0, *steps.time[own], *(steps.after[own].clip(0) * (1 + 1e-8))])
        thinned = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
        return times[thinned], len(thinned) == len(times)
    edges = means.panel_edges(fitted)
    return np.interp(np.linspace(0, len(edges) - 1, _MOST_TIMES), np.arange(len(edges)), edges), False


def _crossing(curves: Values, times: Any, height: float, is_exact: bool) -> Float[np.ndarray, " rows"]:
    """When each first falls so low. The last column is past all the times."""
    reached = curves <= height + 1e-12
    after, rows = reached.argmax(axis=1), np.arange(len(curves))
    before, times = np.maximum(after - 1, 0), np.append(times, times[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        back = np.nan_to_num(
            (height - curves[rows, after]) / (curves[rows, before] - curves[rows, after])
        ).clip(0, 1)
    found = times[after] - (not is_exact) * back * (times[after] - times[before])
    return np.where(np.isnan(curves).any(axis=1), np.nan, np.where(reached.any(axis=1), found, np.inf))
