"""Intervals and bands for the chances of cure and of a true zero. A band holds for all rows at once."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.special import expit

from ..fitting.fitted_model import FittedModel
from ..fitting.predictor import Predictor
from ..fitting.specification import Values
from ..models.modified_cox.product_limit import ProductLimitCurves
from .bands import Coverage, Input, Linearised, chunks, root_of
from .curve_errors import CurveErrors, Wanted
from .curve_intervals import log_error, product_limit_ends, spreads_by_stratum
from .curves import NewRows


def logistic_interval(
    fitted: FittedModel,
    rows: NewRows,
    predictors: Sequence[tuple[Predictor, Values, int]],
    log_odds: Callable[..., Values],
    coverage: Coverage,
    name: str,
) -> pd.DataFrame:
    """Each predictor comes with its values, which ``log_odds`` takes, and the place of its first term."""
    fitted.require_errors("intervals")
    covariance, count = fitted.covariance, len(rows.frame)
    lost = np.isnan(np.diag(covariance))
    root = root_of(np.where(lost[:, None] | lost, 0.0, covariance))
    normals, odds, error = coverage.normals(len(root)), np.empty((count, 1)), np.empty((count, 1))
    largest = np.zeros((1, normals.shape[1]))
    for chunk in chunks(np.arange(count), 1):
        inputs = []
        for predictor, values, first in predictors:
            design = predictor.encoding.encode(rows.frame.iloc[chunk]).T
            own = slice(first, first + design.shape[1])
            loading = np.where(design[:, lost[own]].any(axis=1, keepdims=True), np.nan, design @ root[own])
            inputs.append(Input(values[chunk], loading[:, None]))
        spread = Linearised(log_odds, inputs, normals)
        odds[chunk], error[chunk] = spread.value, spread.error
        largest = np.maximum(largest, coverage.largest(spread, 0))
    reach = coverage.multiple(largest) * error
    return rows.table(
        expit(np.hstack([odds, odds - reach, odds + reach])), pd.Index([name, "lower", "upper"])
    )


def product_limit_interval(
    errors: CurveErrors, rows: NewRows, curves: ProductLimitCurves, name: str
) -> pd.DataFrame:
    """Of the product over all jumps. A band holds within each stratum."""
    coverage, chance = errors.coverage, curves.apart()
    beyond = np.array([-np.inf if errors.fitted.specification.rules.mirrored else np.inf])
    hazard, reach = np.empty((2, *chance.shape))
    for parts in spreads_by_stratum(errors, rows.frame, curves.stratum, beyond, Wanted(survival=False)):
        members, largest = [], []
        for chunk, spread in parts:
            hazard[chunk], reach[chunk] = spread.value, log_error(spread)
            members.append(chunk)
            largest.append(coverage.largest(spread, 0))
        reach[np.concatenate(members)] *= coverage.multiple(np.max(largest, axis=0))
    return rows.table(
        np.hstack([chance, *product_limit_ends(chance, hazard, reach)]), pd.Index([name, "lower", "upper"])
    )
