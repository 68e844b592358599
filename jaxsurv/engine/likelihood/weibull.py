"""A Weibull baseline in place of a step function, for any row likelihood."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array

from .problem import Observation, RowLikelihood, Scalar

# The data that it reads. With two baselines the flags of both events are among them.
LOG_TIME, POSITIVE_TIME, FLAGS = "_log time", "_positive time", "_flags"
# A limit far above the data would overflow, long after its row's likelihood has stopped changing.
_LARGEST_LOG_BASELINE = 100.0


@dataclass(frozen=True)
class WeibullPredictors:
    """Two predictors: ``log(Lambda(t)) = level + exp(log_shape) * distance``."""

    # Which of the model's baselines it is.
    number: int = 0
    reversed: bool = False

    @property
    def level(self) -> str:
        return f"_level {self.number}"

    @property
    def log_shape(self) -> str:
        return f"_log shape {self.number}"

    @property
    def distance(self) -> str:
        """The data that holds ``log(t) - centre``, negated if the baseline is reversed."""
        return f"_distance {self.number}"

    def part(self, baselines: int) -> str:
        """Its name in a fit's tables."""
        return "baseline" if baselines == 1 else f"baseline_{self.number + 1}"

    def at(self, predictors: dict[str, Array], exact: Array, data: dict[str, Array]) -> tuple[Array, Array]:
        """The baseline, and for an exact value the logarithm of its slope."""
        logarithm = predictors[self.level] + jnp.exp(predictors[self.log_shape]) * data[self.distance]
        capped = ~exact & (logarithm > _LARGEST_LOG_BASELINE)
        baseline = jnp.exp(jnp.where(capped, _LARGEST_LOG_BASELINE, logarithm))
        at_zero = jnp.exp(_LARGEST_LOG_BASELINE) if self.reversed else 0.0
        log_rate = predictors[self.log_shape] + logarithm - data[LOG_TIME]
        return jnp.where(data[POSITIVE_TIME] > 0, baseline, at_zero), jnp.where(exact, log_rate, 0.0)


@dataclass(frozen=True)
class WeibullRow:
    inner: RowLikelihood
    # None for a baseline that stays a step function.
    weibulls: tuple[WeibullPredictors | None, ...]

    def __call__(self, predictors: dict[str, Scalar], steps: Scalar, observation: Observation) -> Scalar:
        hidden = {name for weibull in self.weibulls if weibull for name in (weibull.level, weibull.log_shape)}
        own = {part: value for part, value in predictors.items() if part not in hidden}
        data = observation.data
        flags = data[FLAGS] if len(self.weibulls) > 1 else [observation.exact]
        baselines, log_rates = zip(
            *(
                weibull.at(predictors, flags[k], data) if weibull else (steps, 0.0)
                for k, weibull in enumerate(self.weibulls)
            ),
            strict=True,
        )
        if len(self.weibulls) == 1:
            return self.inner(own, baselines[0], observation) + log_rates[0]
        in_tail = observation.in_tail & jnp.array([weibull is None for weibull in self.weibulls])
        return self.inner(own, jnp.stack(baselines), Observation(data[FLAGS], in_tail, data)) + sum(log_rates)
