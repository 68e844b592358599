"""A Weibull baseline in place of the step function, for any row likelihood."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from .problem import Observation, RowLikelihood, Scalar

# Its two predictors: log(Lambda(t)) = level + exp(log_shape) * (log(t) - centre).
LEVEL, LOG_SHAPE = "level", "log_shape"
# A limit far above the data would overflow, long after its row's likelihood has stopped changing.
_LARGEST_LOG_BASELINE = 100.0


@dataclass(frozen=True)
class WeibullRow:
    """Reads ``log_time``, ``centred_log_time`` and ``positive`` from the row's data."""

    inner: RowLikelihood

    def __call__(self, predictors: dict[str, Scalar], unused: Scalar, observation: Observation) -> Scalar:
        own = {part: value for part, value in predictors.items() if part not in (LEVEL, LOG_SHAPE)}
        log_rate = (
            predictors[LOG_SHAPE] + _log_baseline(predictors, observation) - observation.data["log_time"]
        )
        loglik = self.inner(own, weibull_baseline(predictors, observation), observation)
        return loglik + jnp.where(observation.exact, log_rate, 0.0)


def weibull_baseline(predictors: dict[str, Array], observation: Observation) -> Array:
    log_baseline = _log_baseline(predictors, observation)
    capped = ~observation.exact & (log_baseline > _LARGEST_LOG_BASELINE)
    baseline = jnp.exp(jnp.where(capped, _LARGEST_LOG_BASELINE, log_baseline))
    return jnp.where(observation.data["positive"] > 0, baseline, 0.0)


def _log_baseline(predictors: dict[str, Array], observation: Observation) -> Array:
    return predictors[LEVEL] + jnp.exp(predictors[LOG_SHAPE]) * observation.data["centred_log_time"]
