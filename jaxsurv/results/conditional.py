"""Survival given survival so far: ``P(Y > t | Y > s)``."""

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from ..data import cells
from ..errors import DataError, warn
from .bands import Band, chunks
from .beyond import warn_of_late_times
from .curve_errors import CurveErrors, log_log_ends
from .curves import Curves, NewRows, designs_of, read_points, read_times, taking

# A time, or the column that has each row's.
Given = float | str | None


def columns_of(given: Given) -> list[str]:
    return [given] if isinstance(given, str) else []


def survival_given(rows: NewRows, curves: Curves, times: npt.ArrayLike, given: float | str) -> pd.DataFrame:
    asked, start = read_times(times, curves.fitted.outcome.signed), _starts(rows, curves, given)
    so_far = curves.survival(start[:, None] if isinstance(given, str) else np.append(start, 0.0)[:1])
    if (is_spent := so_far[:, 0] == 0).any():
        warn(
            f"The fit gives {is_spent.sum():,} of {len(is_spent):,} rows no chance of lasting until given=, "
            "so their predictions are NaN."
        )
    so_far = np.where(so_far > 0, so_far, np.nan)
    table = rows.table_by_columns(lambda each: np.minimum(curves.survival(each) / so_far, 1.0), asked)
    warn_of_late_times(curves.fitted, curves.stratum, np.unique([*asked, start.max(initial=0.0)]))
    return table


def band_given(
    errors: CurveErrors, rows: NewRows, curves: Curves, times: npt.ArrayLike, given: float | str
) -> Band:
    estimate, coverage = survival_given(rows, curves, times, given), errors.coverage
    values, asked = estimate.to_numpy()[rows.complete], estimate.columns.to_numpy(float)
    designs, start = designs_of(errors.fitted, rows.frame, curves.stratum), _starts(rows, curves, given)
    lower, upper = np.empty((2, *values.shape))
    for members in pd.Series(start).groupby([curves.stratum, start]).indices.values():
        since, stratum = start[members[0]], int(curves.stratum[members[0]])
        spread_of = errors.of_survival_given(curves, stratum, np.maximum(asked, since), since)
        for chunk in chunks(np.asarray(members), len(asked)):
            spread, chance = spread_of(taking(designs, chunk)), values[chunk]
            reach = coverage.multiple(coverage.largest(spread, 1)) * spread.error
            with np.errstate(divide="ignore", invalid="ignore"):
                on_scale = np.where((chance > 0) & (chance < 1), reach / chance / -np.log(chance), 0.0)
            lower[chunk], upper[chunk] = log_log_ends(chance, on_scale)
    return Band(estimate, *(rows.table(each, estimate.columns) for each in (lower, upper)))


def _starts(rows: NewRows, curves: Curves, given: float | str) -> Float[np.ndarray, " rows"]:
    signed = curves.fitted.outcome.signed
    if isinstance(given, str):
        return cells.read_times(rows.frame[given], signed=signed)
    if np.ndim(given):
        raise DataError("given= must be one time, or the name of a column that has each row's.")
    largest = np.finfo(float).max
    return np.repeat(read_points(given, "given", largest, -largest * signed), len(curves.stratum))
