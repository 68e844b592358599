"""The hazard of a fit whose curves are smooth."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from ..engine.likelihood.law import LogSurvival, Predictors
from ..engine.likelihood.problem import TIME, Observation, Scalar
from ..fitting.baselines.smooth import Smooth
from ..fitting.specification import Values
from .curves import Curves, NewRows, read_points

_SHIFT = "_shift of time"
# It stands for time 0, where the hazard is a limit.
_EARLIEST = 1e-150


@dataclass(frozen=True)
class _Shifted:
    """A user's law may read the time itself, besides its baseline."""

    curve: LogSurvival

    def __call__(self, eta: Predictors, log_baseline: Scalar, row: Observation) -> Scalar:
        return self.curve(eta, log_baseline, row.having({TIME: jnp.add(row.time, eta[_SHIFT])}))


def hazard_table(rows: NewRows, curves: Curves, times: npt.ArrayLike) -> pd.DataFrame:
    fitted, smooth = curves.fitted, [each for each in curves.baselines if isinstance(each, Smooth)]
    if len(smooth) < len(curves.baselines):
        raise ValueError(
            "A step baseline has jumps, and no hazard. Fit a model with baseline='spline' or 'weibull'."
        )
    function = fitted.specification.on_free_scales(_Shifted(LogSurvival(**vars(curves.curve))))

    def hazard(times: Float[np.ndarray, " columns"]) -> Values:
        times = np.where(times == 0, _EARLIEST, times)
        grid = curves.grid(times)
        _, slopes = grid._replace(predictors=grid.predictors | {_SHIFT: 0.0}).with_slopes(function)
        growth = (
            slopes[k] * each.elasticity(curves.stratum[:, None], times) for k, each in enumerate(smooth)
        )
        return 0.0 - slopes[_SHIFT] - sum(growth) / times

    largest = np.finfo(float).max
    asked = read_points(times, "times", largest, -largest if fitted.outcome.signed else 0.0)
    return rows.table_by_columns(hazard, pd.Index(asked, name="time"))
