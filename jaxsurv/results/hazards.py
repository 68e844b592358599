"""The hazard of a fit whose curves are smooth."""

from dataclasses import dataclass
from functools import partial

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
    """A law may read the time itself, besides its baseline."""

    curve: LogSurvival

    def __call__(self, eta: Predictors, log_baseline: Scalar, row: Observation) -> Scalar:
        return self.curve(eta, log_baseline, row.having({TIME: jnp.add(row.time, eta[_SHIFT])}))


def hazard_table(rows: NewRows, curves: Curves, times: npt.ArrayLike) -> pd.DataFrame:
    if not all(isinstance(each, Smooth) for each in curves.baselines):
        raise ValueError(
            "A step baseline has jumps, and no hazard. Fit a model with baseline='spline' or 'weibull'."
        )
    largest = np.finfo(float).max
    asked = read_points(times, "times", largest, -largest if curves.fitted.outcome.signed else 0.0)
    return rows.table_by_columns(partial(hazards_of, curves), pd.Index(asked, name="time"))


def hazards_of(curves: Curves, times: Float[np.ndarray, " columns"]) -> Values:
    function = curves.fitted.specification.on_free_scales(_Shifted(LogSurvival(**vars(curves.curve))))
    times = np.where(times == 0, _EARLIEST, times)
    grid, smooth = curves.grid(times), [each for each in curves.baselines if isinstance(each, Smooth)]
    _, slopes = grid._replace(predictors=grid.predictors | {_SHIFT: 0.0}).with_slopes(function)
    growth = (slopes[k] * each.elasticity(curves.stratum[:, None], times) for k, each in enumerate(smooth))
    return 0.0 - slopes[_SHIFT] - sum(growth) / times
