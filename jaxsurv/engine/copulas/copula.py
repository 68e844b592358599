"""What every copula offers, given its family's three logarithms and its Kendall's tau."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jaxtyping import Array, Float

from ...errors import require_count
from ..bounds import Bounds
from ..cellwise import cellwise

# The logarithm of an argument is kept within these, where every family's second derivatives are finite.
LOWEST_LOG, _HIGHEST_LOG = -690.0, -1e-100
_BISECTIONS = 53

Numbers = Float[np.ndarray, "..."]


class Logs(NamedTuple):
    """Logarithms of C, of its slopes in u and in v, and of its density. All are -inf outside the support."""

    cdf: Array
    given_u: Array
    given_v: Array
    density: Array


@dataclass(frozen=True, init=False, repr=False)
class Copula(ABC):
    """A copula of one family, with its parameter given as ``theta`` or as Kendall's ``tau``.

    With neither it stands for the whole family, and a model estimates the parameter.
    """

    theta: float | None
    # The range of theta.
    bounds: ClassVar[tuple[float, float]]

    def __init__(self, theta: float | None = None, *, tau: float | None = None) -> None:
        for argument, value in {"theta": theta, "tau": tau}.items():
            if isinstance(value, jax.core.Tracer):
                raise TypeError(
                    f"A copula holds a plain number. Pass fit_arrays constants={{{argument!r}: ...}}."
                )
            if value is not None and not (isinstance(value, numbers.Real) and np.isfinite(value)):
                raise ValueError(f"{argument} must be a finite number; found {value!r}.")
        if tau is not None:
            if theta is not None:
                raise ValueError("Give theta or tau, not both.")
            theta = self._theta_of(tau) if abs(tau) < 1 else np.nan
        lower, upper = self.bounds
        if theta is not None and not lower <= theta <= upper:
            given = f"theta={theta}" if tau is None else f"tau={tau}"
            raise ValueError(f"{type(self).__name__} cannot have {given}: theta lies in [{lower}, {upper}].")
        object.__setattr__(self, "theta", None if theta is None else float(theta))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({'' if self.theta is None else f'theta={self.theta:.6g}'})"

    @classmethod
    @abstractmethod
    def _logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs: ...

    @classmethod
    @abstractmethod
    def _tau(cls, theta: Array) -> Array: ...

    @classmethod
    def logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs:
        """The pure JAX kernel, for likelihoods. Logarithms keep an argument's digits in both tails."""
        log_u, log_v, theta = jnp.broadcast_arrays(log_u, log_v, theta)
        log_u, log_v = (jnp.clip(each, LOWEST_LOG, _HIGHEST_LOG) for each in (log_u, log_v))
        return cls._logs(log_u, log_v, theta)

    @classmethod
    def _tau_slope(cls, theta: Array) -> Array:
        return jax.jvp(cls._tau, (theta,), (jnp.ones_like(theta),))[1]

    @classmethod
    def taus(cls, theta: npt.ArrayLike) -> Numbers:
        # Each may be an integral.
        return cellwise(cls._tau, np.asarray(theta, float), block=32)[0]

    @classmethod
    def cdfs(cls, u: npt.ArrayLike, v: npt.ArrayLike, theta: npt.ArrayLike) -> Numbers:
        inside = np.exp(cellwise(cls.logs, *_checked_logs(u, v), np.asarray(theta, float))[0])
        # On the edges of the square every copula is min(u, v).
        return np.where((np.minimum(u, v) == 0) | (np.maximum(u, v) == 1), np.minimum(u, v), inside)[()]

    @property
    def tau(self) -> float | None:
        """Kendall's tau."""
        return None if self.theta is None else float(self.taus(self.theta))

    def cdf(self, u: npt.ArrayLike, v: npt.ArrayLike) -> Numbers:
        """``C(u, v)``."""
        return self.cdfs(u, v, self._known_theta())

    def conditional_cdf(self, u: npt.ArrayLike, v: npt.ArrayLike) -> Numbers:
        """``P(V <= v | U = u)``: the slope of ``C`` in ``u``."""
        inside = np.exp(cellwise(self.logs, *_checked_logs(u, v), self._known_theta())[1])
        return np.where(np.isin(v, (0, 1)), v, inside)[()]

    def pdf(self, u: npt.ArrayLike, v: npt.ArrayLike) -> Numbers:
        """The density."""
        return np.exp(cellwise(self.logs, *_checked_logs(u, v), self._known_theta())[3])

    def sample(self, n: int, *, seed: int | np.random.Generator = 0) -> Float[np.ndarray, "n 2"]:
        """``n`` pairs with uniform margins."""
        require_count("n", n, 1)
        u, chance = 1 - np.random.default_rng(seed).random((2, n))
        return np.column_stack(
            [u, *cellwise(self._conditional_quantile, u, chance, self._known_theta(), block=512)]
        )

    def _known_theta(self) -> float:
        if self.theta is None:
            raise ValueError(f"{self!r} is a whole family. Give it theta= or tau=.")
        return self.theta

    @classmethod
    def _conditional_quantile(cls, u: Array, chance: Array, theta: Array) -> Array:
        def halve(round_: Array, v: Array) -> Array:
            too_low = cls.logs(jnp.log(u), jnp.log(v), theta).given_u < jnp.log(chance)
            return v + jnp.where(too_low, 0.25, -0.25) * 0.5**round_

        return jax.lax.fori_loop(0, _BISECTIONS - 1, halve, jnp.full_like(u, 0.5))

    @classmethod
    def _traced_theta(cls, tau: Array) -> Array:
        """The inverse of Kendall's tau, with its derivatives. NaN if the family does not reach ``tau``."""
        bounds = Bounds(*cls.bounds)
        # An even count keeps 0 off the grid, where many generators are 0 / 0.
        free = np.sinh(np.linspace(-1, 1, 200) * (15 if bounds == Bounds() else 4))
        grid = jnp.asarray(bounds.constrain(free))
        gaps = cls._tau(grid) - jax.lax.stop_gradient(tau)
        crosses = gaps[:-1] * gaps[1:] <= 0
        # Far out, overflow in a generator can fake a crossing.
        nearest = jnp.where(crosses, jnp.abs(free[:-1]), jnp.inf).argmin()
        low, width = grid[nearest], grid[nearest + 1] - grid[nearest]

        def bisect(gap: Callable[[Array], Array], middle: Array) -> Array:
            def halve(round_: Array, theta: Array) -> Array:
                return theta + jnp.where(gap(theta) * gaps[nearest] > 0, 0.25, -0.25) * width * 0.5**round_

            return jax.lax.fori_loop(0, _BISECTIONS, halve, middle)

        theta = jax.lax.custom_root(
            lambda theta: cls._tau(theta) - tau, low + width / 2, bisect, lambda slope, gap: gap / slope(1.0)
        )
        return jnp.where(crosses.any(), theta, jnp.nan)

    @classmethod
    def _theta_of(cls, tau: float) -> float:
        return 0.0 if tau == 0 == cls.taus(0.0) else cellwise(cls._traced_theta, tau, block=1).item()


def _checked_logs(*arguments: npt.ArrayLike) -> list[Numbers]:
    chances = [np.asarray(each, float) for each in arguments]
    if not all(((each >= 0) & (each <= 1)).all() for each in chances):
        raise ValueError("A copula's arguments must lie between 0 and 1.")
    with np.errstate(divide="ignore"):
        return [np.log(each) for each in chances]
