"""A smooth law for the error of a linear model of the time.

The logarithm of the error's cumulative hazard is a natural cubic spline with evenly spaced knots. Its slope
goes from each shape to the next along a smooth step, and so is never negative. With one shape it is a line.
"""

from dataclasses import dataclass
from itertools import pairwise

import jax.numpy as jnp
from jaxtyping import Array

from ...engine.likelihood.law import HUGE, Law, Predictors
from ...engine.likelihood.problem import UNTIL, Observation, Scalar
from ...engine.special import log_complement

# The values that it holds: the unit of the identity scale, the log cumulative hazard of an error of 0, and
# how far from 0 the outer knots are.
UNIT, LEVEL, REACH = "_unit of time", "_level of the error's law", "_knots, which follow the residuals"

# A censored row's chance has stopped changing long before either.
_LARGEST_RESIDUAL, _LARGEST_LOG_HAZARD = 1e30, 100.0
_LEAST_RISE = 1e-300


@dataclass(frozen=True)
class Accelerated(Law):
    """It reads the time itself, and no baseline."""

    is_log: bool
    shapes: tuple[str, ...]

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return -self._cumulative(eta, row.time, row)

    def log_seen(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        time = jnp.where(row.exact, row.time, 1.0)
        logarithm, slope = self._spline(eta, jnp.where(row.exact, self._residual(eta, time, row), 0.0), row)
        log_hazard = logarithm + jnp.log(slope / (time if self.is_log else row.data[UNIT]))
        return jnp.where(row.exact, log_hazard - jnp.exp(logarithm), self.log_survival(eta, baseline, row))

    def log_grouped(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        """The chance of a row's interval."""
        near, far = (self._cumulative(eta, each, row) for each in (row.time, row.data[UNTIL]))
        rise = jnp.where(row.exact, jnp.maximum(far - near, _LEAST_RISE), 1.0)
        return jnp.where(row.exact, log_complement(-rise), 0.0) - near

    def _residual(self, eta: Predictors, time: Array, row: Observation) -> Array:
        scaled = jnp.log(jnp.where(time > 0, time, 1.0)) if self.is_log else time / row.data[UNIT]
        return jnp.minimum(scaled, _LARGEST_RESIDUAL) - eta["latency"]

    def _cumulative(self, eta: Predictors, time: Array, row: Observation) -> Array:
        logarithm, _ = self._spline(eta, self._residual(eta, time, row), row)
        is_over = (logarithm > _LARGEST_LOG_HAZARD) | (time >= HUGE)
        value = jnp.exp(jnp.where(is_over, _LARGEST_LOG_HAZARD, logarithm))
        return jnp.where((time == 0) & self.is_log, 0.0, value)

    def _spline(self, eta: Predictors, residual: Array, row: Observation) -> tuple[Array, Array]:
        """The logarithm of the cumulative hazard, and its slope."""
        count, slope = len(self.shapes), eta[self.shapes[0]]
        logarithm, width = row.data[LEVEL] + slope * residual, 2 * row.data[REACH] / count
        for knot, (before, after) in enumerate(pairwise(self.shapes), 1):
            at_zero, change = count / 2 - knot, eta[after] - eta[before]
            area, height = _smooth_step(residual / width + at_zero)
            logarithm += change * width * (area - _smooth_step(jnp.array(at_zero))[0])
            slope += change * height
        return logarithm, slope


def _smooth_step(x: Array) -> tuple[Array, Array]:
    """The area under it, and its height, which rises from 0 at -1 to 1 at 1."""
    is_past = x > 0
    rest = jnp.maximum(jnp.where(is_past, 1 - x, 1 + x), 0.0)
    return jnp.where(is_past, x, 0.0) + rest**3 / 6, jnp.where(is_past, 1 - rest**2 / 2, rest**2 / 2)
