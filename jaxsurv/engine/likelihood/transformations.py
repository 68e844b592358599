"""The function G of a transformation model, whose cumulative hazard is ``G(exp(predictor) * baseline)``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..special import expm1_per, exprel, log1p_per, logrel, mean_slope
from .law import HUGE, Law, Predictors, cumulative_hazard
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

    def log_slope(self, x: Array, parameter: Array) -> Array:
        """A family gives it in closed form, which compiles and runs faster."""
        return jnp.log(jax.jvp(lambda at: self.value(at, parameter), (x,), (jnp.ones_like(x),))[1])

    def mean_slope(self, x: Array, rise: Array, parameter: Array) -> Array:
        """``(G(x + rise) - G(x)) / rise``."""
        return mean_slope(lambda at: self.value(at, parameter), x, rise)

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

    def mean_slope(self, x: Array, rise: Array, parameter: Array) -> Array:
        return jnp.ones_like(x)

    def rough_inverse(self, value: Array, parameter: Array) -> Array:
        return value


@dataclass(frozen=True)
class LogarithmicKernel(Kernel):
    has_frailty = True

    def value(self, x: Array, parameter: Array) -> Array:
        return log1p_per(parameter, x)

    def log_slope(self, x: Array, parameter: Array) -> Array:
        return -jnp.log1p(parameter * x)

    def mean_slope(self, x: Array, rise: Array, parameter: Array) -> Array:
        slope = 1 / (1 + parameter * x)
        return slope * logrel(parameter * rise * slope)

    def rough_inverse(self, value: Array, parameter: Array) -> Array:
        return value * exprel(jnp.minimum(parameter * value, _LOG_RANGE))


@dataclass(frozen=True)
class BoxCoxKernel(Kernel):
    def value(self, x: Array, parameter: Array) -> Array:
        return expm1_per(parameter, jnp.log1p(x))

    def log_slope(self, x: Array, parameter: Array) -> Array:
        return (parameter - 1) * jnp.log1p(x)

    def mean_slope(self, x: Array, rise: Array, parameter: Array) -> Array:
        per_growth = logrel(growth := rise / (1 + x))
        return jnp.exp(self.log_slope(x, parameter)) * per_growth * exprel(parameter * growth * per_growth)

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


@dataclass(frozen=True)
class Transformed(Law):
    """The law ``exp(-G(exp(predictor) * baseline))``."""

    # The predictor that multiplies the baseline.
    part: str
    kernel: Kernel
    # The name of G's parameter: among the predictors if it is estimated, and else in the row's data.
    parameter: str | None = None

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return -self.hazard_and_log_rate(eta, baseline, row)[0]

    def log_seen(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        hazard, log_rate = self.hazard_and_log_rate(eta, baseline, row)
        return log_rate - hazard

    def mean_rate(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        risk = jnp.exp(eta[self.part])
        return risk * self.kernel.mean_slope(risk * before, risk * jump, self._parameter(eta, row))

    def hazard_and_log_rate(
        self, eta: Predictors, baseline: Scalar, row: Observation
    ) -> tuple[Scalar, Scalar]:
        """The cumulative hazard, and for an exact value the log of the hazard without its jump."""
        x, parameter = cumulative_hazard(eta[self.part], baseline, row), self._parameter(eta, row)
        log_rate = eta[self.part] + self.kernel.log_slope(jnp.where(row.exact, x, 1.0), parameter)
        # A curve reads an infinite jump as this, where a slow function G is still small.
        hazard = jnp.where(baseline >= HUGE, HUGE, self.kernel.value(x, parameter))
        return hazard, jnp.where(row.exact, log_rate, 0.0)

    def _parameter(self, eta: Predictors, row: Observation) -> Scalar:
        return (row.data | eta)[self.parameter] if self.parameter else jnp.zeros(())
