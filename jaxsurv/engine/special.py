"""Functions whose values and derivatives keep their digits through a removable singularity at 0."""

from collections.abc import Callable
from math import factorial, log
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

# Inside this the series are exact to rounding. Outside it a second derivative loses under four digits.
_NEAR = 0.02
_EXPREL = [1 / factorial(power + 1) for power in range(9)]
_LOGREL = [(-1) ** power / (power + 1) for power in range(11)]
_NEAR_DECAY, _TINY = 0.1, 1e-30
_BERNOULLI = [1 / 12, -1 / 720, 1 / 30240, -1 / 1209600, 1 / 47900160]
# Those of the rule of two points, on the unit interval.
GAUSS_NODES = (0.5 - 12**-0.5, 0.5 + 12**-0.5)
_CANCELS = 1e-3


def exprel(x: Array) -> Array:
    """``expm1(x) / x``."""
    near = jnp.abs(x) < _NEAR
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, series(_EXPREL, jnp.where(near, x, 0.0)), jnp.expm1(far) / far)


def log_exprel(x: Array) -> Array:
    """``log(exprel(x))``, without overflow."""
    return jnp.where(x > 0, x, 0.0) + jnp.log(exprel(jnp.where(x > 0, -x, x)))


@jax.custom_jvp
def log_mean_decay(x: Array) -> Array:
    """``log(exprel(-x))`` for ``x >= 0``: the mean of ``exp(-t)`` up to ``x``. Its derivatives are cheap."""
    x = jnp.maximum(x, _TINY)
    return jnp.log(-jnp.expm1(-x) / x)


def _decay_slope(x: Array) -> Array:
    # The same exponential as the value has, so that it is taken once.
    x, small = jnp.maximum(x, _TINY), jnp.minimum(x, 2 * _NEAR_DECAY)
    by_series = small * series(_BERNOULLI, small**2) - 0.5
    return jnp.where(x < _NEAR_DECAY, by_series, -1 / jnp.expm1(-x) - 1 - 1 / x)


log_mean_decay.defjvps(lambda change, value, x: change * _decay_slope(x))


def mean_slope(function: Callable[[Array], Array], start: Array, length: Array) -> Array:
    """Over an interval. Where the difference cancels and the slope hardly changes, by Gauss's rule."""
    first, last = jax.vmap(function)(jnp.stack([start, start + length]))
    nodes = start + length * jnp.array(GAUSS_NODES)
    one, other = jax.jvp(jax.vmap(function), (nodes,), (jnp.ones(2),))[1]
    is_short = (abs(last - first) < _CANCELS * abs(first)) & (abs(other - one) <= _CANCELS * abs(one))
    return jnp.where(is_short, (one + other) / 2, (last - first) / length)


def logrel(x: Array) -> Array:
    """``log1p(x) / x``."""
    near = jnp.abs(x) < _NEAR
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, series(_LOGREL, jnp.where(near, x, 0.0)), jnp.log1p(far) / far)


def log1p_per(rate: Array, x: Array) -> Array:
    """``log1p(rate * x) / rate``."""
    return _per(rate, x, jnp.log1p, _LOGREL)


def expm1_per(rate: Array, x: Array) -> Array:
    """``expm1(rate * x) / rate``."""
    return _per(rate, x, jnp.expm1, _EXPREL)


def _per(rate: Array, x: Array, function: Callable[[Array], Array], coefficients: list[float]) -> Array:
    near = (jnp.abs(rate) < _NEAR) & (jnp.abs(rate * x) < _NEAR)
    by_series = x * series(coefficients, jnp.where(near, rate * x, 0.0))
    return jnp.where(near, by_series, function(rate * x) / jnp.where(near, 1.0, rate))


def log_complement(log_chance: Array) -> Array:
    """``log(1 - exp(log_chance))``, for a chance strictly below 1."""
    small = log_chance < -log(2)
    from_small = jnp.log1p(-jnp.exp(jnp.where(small, log_chance, -1.0)))
    return jnp.where(small, from_small, jnp.log(-jnp.expm1(log_chance)))


@jax.custom_jvp
def chances(log_odds: Array) -> tuple[Array, Array]:
    """``sigmoid(log_odds)`` and its complement, each with all its digits, from one exponential."""
    odds = jnp.exp(-jnp.abs(log_odds))
    likely = 1 / (1 + odds)
    return jnp.where(log_odds > 0, likely, odds * likely), jnp.where(log_odds > 0, odds * likely, likely)


@chances.defjvp
def _chances_slopes(log_odds: tuple[Array], change: tuple[Array]) -> Any:
    one, other = chances(*log_odds)
    rise = change[0] * (one * other)
    return (one, other), (rise, -rise)


@jax.custom_jvp
def log_sigmoid(x: Array) -> Array:
    """JAX's own has derivatives that cost several times as much."""
    return jnp.minimum(x, 0.0) - jnp.log1p(jnp.exp(-jnp.abs(x)))


log_sigmoid.defjvps(lambda change, value, x: change * chances(x)[1])


def series(coefficients: list[float], x: Array) -> Array:
    total = jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total
