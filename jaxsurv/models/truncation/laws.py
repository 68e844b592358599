"""Parametric laws for the position of a truncation window."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

NAMES = ("exponential", "weibull", "uniform")


@dataclass(frozen=True, init=False)
class TruncationLaw:
    """A law of your own for the lower bound, or for the upper bound if there is no lower one.

    Parameters
    ----------
    cdf : callable
        ``cdf(value, **parameters)``, for one value, written in JAX. Autodiff gives its density.
    start : mapping
        Each parameter's name and a first guess. Any real value must be allowed, so give a scale by its log.
    lowest : float, optional
        The lower end of its support. Below that the law is 0, and ``cdf`` is not called.
    """

    cdf: Callable[..., Array]
    start: tuple[tuple[str, float], ...]
    lowest: float

    def __init__(
        self, cdf: Callable[..., Array], start: Mapping[str, float], lowest: float = -np.inf
    ) -> None:
        if not callable(cdf):
            raise TypeError(f"cdf must be a function, not {type(cdf).__name__}.")
        pairs = start.items() if isinstance(start, Mapping) else [(start, start)]
        if not all(
            isinstance(name, str) and isinstance(x, numbers.Real) and np.isfinite(float(x))
            for name, x in pairs
        ):
            raise ValueError(f"start must map each parameter's name to a finite number; found {start!r}.")
        if not (isinstance(lowest, numbers.Real) and lowest < np.inf):
            raise ValueError(f"lowest must be a number; found {lowest!r}.")
        object.__setattr__(self, "cdf", cdf)
        object.__setattr__(self, "start", tuple((name, float(value)) for name, value in start.items()))
        object.__setattr__(self, "lowest", float(lowest))


@dataclass(frozen=True)
class WindowFamily:
    """A law as the engine takes it: a function of free parameters that are of about unit scale."""

    cdf: Callable[..., Array]
    names: tuple[str, ...]
    lowest: float
    # A parameter is its free one times its unit, or without units the exponential of its free one.
    units: tuple[float, ...] | None = None

    def natural(self, free: Array) -> Array:
        return jnp.exp(free) if self.units is None else free * np.array(self.units)

    def __call__(self, values: Array, free: Array) -> Array:
        parameters = dict(zip(self.names, self.natural(free), strict=True))
        inside = values > self.lowest
        safe = jnp.where(
            inside, values, self.lowest + max(1.0, abs(self.lowest)) if self.lowest > -np.inf else 0.0
        )
        chances = jax.vmap(lambda value: self.cdf(value, **parameters))(safe.ravel()).reshape(values.shape)
        return jnp.where(inside, chances, 0.0)


def family_of(
    law: str | TruncationLaw, mean: float
) -> tuple[WindowFamily | None, Float[np.ndarray, " parameters"]]:
    """The family, and free parameters to start from, given the bounds' mean. The uniform law has neither."""
    if isinstance(law, TruncationLaw):
        names, guess = tuple(name for name, _ in law.start), np.array([value for _, value in law.start])
        units = np.maximum(np.abs(guess), 1.0)
        return WindowFamily(law.cdf, names, law.lowest, tuple(units)), guess / units
    log_mean = np.log(mean) if mean > 0 else 0.0
    if law == "exponential":
        # A bound of exactly 0 has a density.
        return WindowFamily(_exponential, ("rate",), -np.finfo(float).tiny), np.array([-log_mean])
    if law == "weibull":
        return WindowFamily(_weibull, ("shape", "scale"), 0.0), np.array([0.0, log_mean])
    return None, np.zeros(0)


def _exponential(value: Array, rate: Array) -> Array:
    return -jnp.expm1(-rate * value)


def _weibull(value: Array, shape: Array, scale: Array) -> Array:
    return -jnp.expm1(-((value / scale) ** shape))
