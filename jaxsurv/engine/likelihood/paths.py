"""Covariates that change within a subject.

An interval is a row at its stop, less a row at its start, as with delayed entry. Both are given the subject's
whole exposure so far, ``sum(exp(predictor) * increase of the baseline)``, in units of their own risk. A row's
likelihood is then the same as without a path, and a subject's rows telescope to the subject's likelihood.
"""

from dataclasses import dataclass

import jax.numpy as jnp

from .problem import PerRow, RowBaselines, Rows, StepFunction
from .recurrences import discounted_sum, from_previous

# The data that it reads: the rows in order of subject and time, the inverse of that order, and which places
# in that order start a subject.
ORDER, PLACE, FIRST = "_path order", "_path place", "_path first"
_LARGEST_LOG_RATIO = 300.0


@dataclass(frozen=True)
class PathReader:
    # The predictor that multiplies each baseline.
    parts: tuple[str, ...]

    arrays, has_costly_rows = 100, False

    def __call__(self, predictors: dict[str, PerRow], steps: StepFunction, rows: Rows) -> RowBaselines:
        order, place, first = (rows.observation.data[name] for name in (ORDER, PLACE, FIRST))
        stepped = rows.read(steps.cumulative)
        columns = []
        for part, values in zip(self.parts, stepped.reshape(len(order), -1).T, strict=True):
            predictor, value = predictors[part][order], values[order]
            log_ratio = jnp.minimum(from_previous(predictor, first) - predictor, _LARGEST_LOG_RATIO)
            carried = jnp.where(first, 0.0, jnp.exp(log_ratio))
            columns.append(discounted_sum(value - from_previous(value, first), carried)[place])
        # With slopes of 1 the stand-in is exact for Cox's likelihood, and for covariates that do not change.
        return RowBaselines(
            jnp.stack(columns, 1).reshape(stepped.shape), jnp.ones_like(stepped), jnp.array(0.0)
        )

    def alone(self, slots: int) -> tuple["PathReader"]:
        """It makes no error, so there is no finer one."""
        return (self,)
