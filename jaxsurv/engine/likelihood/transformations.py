"""The function G of a transformation model, whose cumulative hazard is ``G(exp(predictor) * baseline)``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..special import exprel, logrel
from .hazards import cumulative_hazard
from .problem import Observation, Scalar

_LOG_RANGE, _BISECTIONS = 50.0, 30
# Where the search for an estimated parameter starts.
START_PARAMETER = 1.0


@dataclass(frozen=True)
class Kernel(ABC):
    """A family of functions, without its parameter: all members share one compiled fit."""

    # Whether every member is Cox's model with an unseen factor on each hazard, which EM can fill in.
    has_frailty = False

    @abstractmethod
    def value(self, x: Array, parameter: Array) -> Array: ...

    @abstractmethod
    def log_slope(self, x: Array, parameter: Array) -> Array: ...

    def rough_inverse(self, value: Array, parameter: Array) -> Array:
        """Good enough for a start."""

        def halve(round_: Array, log_x: Array) -> Array:
            too_low = self.value(jnp.exp(log_x), parameter) < value
            return log_x + jnp.where(too_low, 0.5, -0.5) * _LOG_RANGE * 0.5**round_

        return jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.zeros_like(value)))


@dataclass(frozen=True)
class IdentityKernel(Kernel):
    has_frailty = True

    def value(self, x: Array, parameter: Array) -> Array:
        return x

    def log_slope(self, x: Array, parameter: Array) -> Array:
        return jnp.zeros_like(x)

    def rough_inverse(self, value: Array, parameter: Array) -> Array:
        return value


@dataclass(frozen=True)
class LogarithmicKernel(Kernel):
    has_frailty = True

    def value(self, x: Array, parameter: Array) -> Array:
        near = parameter * x < 1
        quotient = jnp.log1p(parameter * x) / jnp.where(near, 1.0, parameter)
        return jnp.where(near, x * logrel(jnp.where(near, parameter * x, 0.0)), quotient)

    def log_slope(self, x: Array, parameter: Array) -> Array:
        return -jnp.log1p(parameter * x)

    def rough_inverse(self, value: Array, parameter: Array) -> Array:
        return value * exprel(jnp.minimum(parameter * value, _LOG_RANGE))


@dataclass(frozen=True)
class BoxCoxKernel(Kernel):
    def value(self, x: Array, parameter: Array) -> Array:
        return jnp.log1p(x) * exprel(parameter * jnp.log1p(x))

    def log_slope(self, x: Array, parameter: Array) -> Array:
        return (parameter - 1) * jnp.log1p(x)

    def rough_inverse(self, value: Array, parameter: Array) -> Array:
        return jnp.expm1(value * logrel(parameter * value))


@dataclass(frozen=True)
class FunctionKernel(Kernel):
    """A user's function of one number."""

    function: Callable[[Array], Array]
    # Some of its values. A function that reads a variable is another kernel once that variable has changed.
    fingerprint: tuple[float, ...]
    traced: Callable[[Array], Array] = field(compare=False)

    def value(self, x: Array, parameter: Array) -> Array:
        # A function such as a root has no derivative at 0, where rows before the first jump read it.
        return jnp.where(x > 0, jnp.vectorize(self.traced)(jnp.where(x > 0, x, 1.0)), 0.0)

    def log_slope(self, x: Array, parameter: Array) -> Array:
        return jnp.log(jnp.vectorize(jax.grad(self.traced))(x))


@dataclass(frozen=True)
class Transformed:
    """One baseline's share of a row likelihood."""

    # The predictor that multiplies the baseline.
    part: str
    kernel: Kernel
    # The name of G's parameter: among the predictors if it is estimated, and else in the row's data.
    parameter: str | None = None

    def parameter_in(self, predictors: dict[str, Any], data: dict[str, Any]) -> Any:
        if self.parameter is None:
            return 0.0
        return predictors[self.parameter] if self.parameter in predictors else data[self.parameter]

    def __call__(
        self, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation
    ) -> tuple[Scalar, Scalar]:
        """The cumulative hazard, and for an exact value the log of the hazard without its jump."""
        predictor, parameter = predictors[self.part], self.parameter_in(predictors, observation.data)
        x = cumulative_hazard(predictor, baseline, observation)
        log_rate = predictor + self.kernel.log_slope(jnp.where(observation.exact, x, 1.0), parameter)
        return self.kernel.value(x, parameter), jnp.where(observation.exact, log_rate, 0.0)
