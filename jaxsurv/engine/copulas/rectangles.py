"""What a copula gives to two observations, each a point, an interval, or all below a limit."""

from collections.abc import Callable
from math import log
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..special import GAUSS_NODES, log_complement
from .copula import Logs

# Across an interval this short, beside its distance from 0 and from 1, Gauss's rule has nine digits.
_NARROW = 0.02
# A difference is not used below the first share of its terms, and alone is used above the second.
_NOISE, _CLEAN = log(1e-8), log(1e-5)
_ALMOST_ALL = 1 - 1e-16


class Side(NamedTuple):
    """One margin's observation, on the axis of its distribution function ``u``."""

    # Of the point, of the limit, or of an interval's lower end.
    log_u: Array
    # If not, the observation is all of ``[0, u]``.
    is_value: Array
    # For a margin whose values are intervals: ``-log(1 - u)``, and the share of ``1 - u`` that one takes.
    hazard: Array | None = None
    share: Array | None = None


class _Rule(NamedTuple):
    """A sum over one or two places, of the copula or of its slope in this argument. Places come first."""

    log_u: Array
    weights: Array
    log_scale: Array
    of_slope: Array


def log_joint(logs: Callable[[Array, Array, Array], Logs], first: Side, second: Side, theta: Array) -> Array:
    """The log of the copula's mass on the two observations, per unit length of each that is a value.

    On a rectangle that is a difference of four corners. Where that cancels, it is a mean of the density.
    """
    if first.share is None and second.share is None:
        return _chosen(logs(first.log_u, second.log_u, theta), first.is_value, second.is_value)
    one, other = _rules(first), _rules(second)
    values = _chosen(logs(one.log_u[:, None], other.log_u[None], theta), one.of_slope, other.of_slope)
    weights = one.weights[:, None] * other.weights[None]
    top = jax.lax.stop_gradient(jnp.maximum(values.max((0, 1)), -np.finfo(float).max))
    shares = (weights * jnp.exp(values - top)).sum((0, 1))
    log_shares = jnp.log(jnp.where(shares > 0, shares, 1.0))
    sums = jnp.where(shares > 0, log_shares + top + one.log_scale + other.log_scale, -jnp.inf)

    # A smooth change of rule, so that the likelihood has no step for a maximum to be caught on.
    ramp = jnp.where(shares[0] > 0, jnp.clip((log_shares[0] - _NOISE) / (_CLEAN - _NOISE), 0.0, 1.0), 0.0)
    trust = jnp.where(shares[1] > 0, ramp**3 * (10 - 15 * ramp + 6 * ramp**2), 1.0)
    by_corners, by_mean = (jnp.where(shares[k] > 0, sums[k], 0.0) for k in (0, 1))
    return jnp.where((shares > 0).any(0), trust * by_corners + (1 - trust) * by_mean, -jnp.inf)


def _chosen(logs: Logs, slope_in_u: Array, slope_in_v: Array) -> Array:
    return jnp.where(
        slope_in_u,
        jnp.where(slope_in_v, logs.density, logs.given_u),
        jnp.where(slope_in_v, logs.given_v, logs.cdf),
    )


def _rules(side: Side) -> _Rule:
    """Two, along the second axis: by an interval's ends unless it is narrow, and by Gauss's nodes."""
    log_u, is_value, hazard, share = side
    if hazard is None or share is None:
        twice = jnp.stack([log_u, log_u])
        return _Rule(twice[None], jnp.ones_like(twice)[None], 0 * twice, jnp.stack([is_value, is_value]))

    def inside(fraction: float) -> Array:
        rise = -jnp.log1p(-jnp.minimum(fraction * share, _ALMOST_ALL))
        return jnp.where(is_value, log_complement(-hazard - rise), log_u)

    log_width, nodes = jnp.log(share) - hazard, list(map(inside, GAUSS_NODES))
    is_wide = is_value & ((share > _NARROW) | (log_width > log(_NARROW) + log_u) | (hazard == 0))
    # At 0 a copula is 0, and its slopes may not be finite. That end stands at the other, with no weight.
    low, half = jnp.where(hazard > 0, log_u, high := inside(1.0)), jnp.full_like(log_u, 0.5)
    ends = [jnp.where(is_wide, end, node) for end, node in zip((low, high), nodes, strict=True)]
    return _Rule(
        jnp.array([[end, node] for end, node in zip(ends, nodes, strict=True)]),
        jnp.array([[jnp.where(is_wide, sign, half), half] for sign in (-1.0 * (hazard > 0), 1.0)]),
        jnp.stack([jnp.where(is_wide, -log_width, 0.0), 0 * half]),
        jnp.stack([is_value & ~is_wide, is_value]),
    )
