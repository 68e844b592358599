"""The built-in families, as in Grouwels (2015, Table 4.1), in forms that keep their digits."""

from math import inf
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..special import exprel, log_complement, log_exprel, logrel, series
from .copula import Copula, Logs


def _ordered(one: Array, other: Array) -> tuple[Array, Array]:
    """The smaller and the larger. Unlike ``minimum``, this has the right second derivatives at a tie."""
    return jnp.where(one < other, one, other), jnp.where(one < other, other, one)


class Independence(Copula):
    """``C(u, v) = u * v``. It has no parameter."""

    bounds = (0.0, 0.0)

    def __init__(self) -> None:
        super().__init__(0.0)

    def __repr__(self) -> str:
        return "Independence()"

    @classmethod
    def _logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs:
        return Logs(log_u + log_v, log_v, log_u, jnp.zeros_like(log_u))

    @classmethod
    def _tau(cls, theta: Array) -> Array:
        return jnp.zeros_like(theta)


class Clayton(Copula):
    """Generator ``(t**-theta - 1) / theta``, for ``theta >= -1``; 0 is independence.

    Dependence is strongest among small arguments. A negative ``theta`` gives no mass near the origin.
    """

    bounds = (-1.0, inf)

    @classmethod
    def _logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs:
        lower, upper = _ordered(log_u, log_v)
        excess = -upper * exprel(theta * upper) * jnp.exp(theta * (lower - upper))
        inside = theta * excess > -1
        # How far log(C) lies below the smaller logarithm.
        drop = excess * logrel(jnp.where(inside, theta * excess, 0.0))
        given_u, given_v = ((1 + theta) * (lower - each - drop) for each in (log_u, log_v))
        density = jnp.log1p(theta) + given_u + given_v - (lower - drop)
        return Logs(*(jnp.where(inside, each, -inf) for each in (lower - drop, given_u, given_v, density)))

    @classmethod
    def _tau(cls, theta: Array) -> Array:
        return theta / (theta + 2)

    @classmethod
    def _theta_of(cls, tau: Any) -> Any:
        return 2 * tau / (1 - tau)

    _traced_theta = _theta_of


class Gumbel(Copula):
    """Generator ``(-log(t))**theta``, for ``theta >= 1``; 1 is independence.

    Dependence is strongest among large arguments, and never negative.
    """

    bounds = (1.0, inf)

    @classmethod
    def _logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs:
        of_u, of_v = jnp.log(-log_u), jnp.log(-log_v)
        smaller, larger = _ordered(of_u, of_v)
        of_cdf = larger + jnp.log1p(jnp.exp(theta * (smaller - larger))) / theta
        cdf = -jnp.exp(of_cdf)
        given_u = cdf - log_u + (theta - 1) * (of_u - of_cdf)
        given_v = cdf - log_v + (theta - 1) * (of_v - of_cdf)
        return Logs(cdf, given_u, given_v, given_u + given_v - cdf + jnp.log1p((1 - theta) / cdf))

    @classmethod
    def _tau(cls, theta: Array) -> Array:
        return 1 - 1 / theta

    @classmethod
    def _theta_of(cls, tau: Any) -> Any:
        return 1 / (1 - tau)

    _traced_theta = _theta_of


class Frank(Copula):
    """Generator ``-log(expm1(-theta * t) / expm1(-theta))``, for any ``theta``; 0 is independence.

    Dependence is the same in both tails.
    """

    bounds = (-inf, inf)

    @classmethod
    def _logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs:
        u, v, whole = jnp.exp(log_u), jnp.exp(log_v), log_exprel(-theta)
        # These are log((1 - exp(-theta * t)) / theta) for t = u, v and 1 - v.
        of_u, of_v = log_u + log_exprel(-theta * u), log_v + log_exprel(-theta * v)
        of_rest = log_complement(log_v) + log_exprel(theta * jnp.expm1(log_v))
        # C = -log(1 - theta * q) / theta. For large theta that difference cancels, and this sum does not.
        log_q = of_u + of_v - whole
        total = jnp.logaddexp(of_v - theta * u, of_rest - theta * v)
        log_difference = total - whole
        near = jnp.abs(log_difference) < 0.5
        from_q = log_q + jnp.log(logrel(-theta * jnp.exp(jnp.where(near, log_q, -inf))))
        from_difference = jnp.log(jnp.where(near, 1.0, -log_difference) / jnp.where(near, 1.0, theta))
        return Logs(
            cdf=jnp.where(near, from_q, from_difference),
            given_u=of_v - theta * u - total,
            given_v=of_u - theta * v - total,
            density=whole - theta * (u + v) - 2 * total,
        )

    @classmethod
    def _tau(cls, theta: Array) -> Array:
        near = jnp.abs(theta) < 0.1
        size = jnp.where(near, 1.0, jnp.abs(theta))
        # Debye's integral of t / expm1(t), which gains nothing past 50.
        nodes, weights = np.polynomial.legendre.leggauss(64)
        half = jnp.minimum(size, 50.0) / 2
        integral = half * (
            (1 / exprel(half[..., None] * (1 + jnp.expand_dims(nodes, range(theta.ndim))))) @ weights
        )
        expansion = theta * series([1 / 9, -1 / 900, 1 / 52920, -1 / 2721600], theta**2)
        return jnp.where(near, expansion, jnp.sign(theta) * (1 - 4 / size + 4 * integral / size**2))
