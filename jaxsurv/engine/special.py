"""Functions whose values and derivatives keep their digits through a removable singularity at 0."""

from collections.abc import Callable
from math import factorial, log

import jax
import jax.numpy as jnp
from jaxtyping import Array

# Inside this the series are exact to rounding. Outside it a second derivative loses under four digits.
_NEAR = 0.02
_EXPREL = [1 / factorial(power + 1) for power in range(9)]
_LOGREL = [(-1) ** power / (power + 1) for power in range(11)]


def exprel(x: Array) -> Array:
    """``expm1(x) / x``."""
    near = jnp.abs(x) < _NEAR
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, series(_EXPREL, jnp.where(near, x, 0.0)), jnp.expm1(far) / far)


def log_exprel(x: Array) -> Array:
    """``log(exprel(x))``, without overflow."""
    return jnp.where(x > 0, x, 0.0) + jnp.log(exprel(jnp.where(x > 0, -x, x)))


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
def log_sigmoid(x: Array) -> Array:
    """JAX's own has derivatives that cost several times as much."""
    return jnp.minimum(x, 0.0) - jnp.log1p(jnp.exp(-jnp.abs(x)))


log_sigmoid.defjvps(lambda change, value, x: change * jax.nn.sigmoid(-x))


def series(coefficients: list[float], x: Array) -> Array:
    total = jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total
