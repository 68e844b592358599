"""The map between a parameter with bounds and the free scale on which it is estimated."""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

_ROOT_OF_ZERO = 1e-6
# So far from 0, a slope keeps half of its digits.
FLOOR = 1e-8


class Bounds(NamedTuple):
    lower: float = -inf
    upper: float = inf

    def constrain(self, free: Any, xp: Any = np) -> Any:
        """``xp`` is NumPy or JAX's NumPy."""
        if self.upper == inf:
            return free if self.lower == -inf else self.lower + xp.exp(free)
        if self.lower == -inf:
            return self.upper - xp.exp(-free)
        return self.lower + (self.upper - self.lower) * (1 + xp.tanh(free / 2)) / 2

    def smooth(self, free: Any, xp: Any = np) -> Any:
        """`constrain` as the likelihood has it, with nothing rounded to a bound."""
        return self.constrain(free, xp)

    def release(self, value: float) -> float:
        """The inverse of `constrain`, for a value between the bounds."""
        above = np.log(value - self.lower) if self.lower > -inf else 0.0
        below = np.log(self.upper - value) if self.upper < inf else 0.0
        return value if self == FREE else float(above - below)

    def gap(self, free: float, other: float) -> float:
        return free - other

    def interval(self, low: float, high: float) -> Any:
        """The image of an interval on the free scale."""
        return self.constrain(np.array([low, high]))

    def slope(self, free: Any) -> Any:
        if self.upper == inf:
            return np.ones_like(free) if self.lower == -inf else np.exp(free)
        if self.lower == -inf:
            return np.exp(-free)
        return (self.upper - self.lower) / (2 * np.cosh(free / 2)) ** 2

    def free_scale(self, name: str) -> str:
        """The free scale in words, such as ``log(theta - 1)``."""
        above = name if self.lower == 0 else f"{name} {'-' if self.lower > 0 else '+'} {abs(self.lower):g}"
        if self.upper == inf:
            return name if self.lower == -inf else f"log({above})"
        below = f"{self.upper:g} - {name}"
        return f"-log({below})" if self.lower == -inf else f"log(({above}) / ({below}))"


class Squared(Bounds):
    """For a parameter that may be exactly 0, which its square root reaches as an ordinary maximum."""

    def constrain(self, free: Any, xp: Any = np) -> Any:
        return xp.where(xp.abs(free) < _ROOT_OF_ZERO, 0.0, free**2)

    def smooth(self, free: Any, xp: Any = np) -> Any:
        return free**2

    def release(self, value: float) -> float:
        return float(np.sqrt(value))

    def gap(self, free: float, other: float) -> float:
        """The root's sign means nothing."""
        return free - np.copysign(other, free)

    def interval(self, low: float, high: float) -> Any:
        root, reach = abs(low + high) / 2, (high - low) / 2
        # Just inside the boundary the root's error grows without bound, and the parameter's does not.
        beyond = reach if root < _ROOT_OF_ZERO else np.minimum(reach, 2 * root)
        return np.array([np.maximum(root - reach, 0.0) ** 2, root**2 + reach * (2 * root + beyond)])

    def slope(self, free: Any) -> Any:
        """On the boundary there is no standard error."""
        return np.where(np.abs(free) < _ROOT_OF_ZERO, np.nan, 2 * free)

    def free_scale(self, name: str) -> str:
        return f"sqrt({name})"


class Floored(Squared):
    """For a likelihood that is ``0 / 0`` at 0, as ``log1p(v * x) / v`` is. Near there its slopes cancel."""

    def smooth(self, free: Any, xp: Any = np) -> Any:
        """The floor fades, so that an estimate away from 0 is exact."""
        return free**2 + FLOOR * xp.exp(-(free**2) / (100 * FLOOR))


class Share(Bounds):
    """For a share that is estimated as it is, and may be exactly 1. Its interval is made on the log-odds."""

    def constrain(self, free: Any, xp: Any = np) -> Any:
        return xp.clip(free, 0.0, 1.0)

    def release(self, value: float) -> float:
        return value

    def interval(self, low: float, high: float) -> Any:
        share, reach = (low + high) / 2, (high - low) / 2
        if share >= 1:
            return np.ones(2)
        return expit(logit(share) + np.array([-reach, reach]) / (share * (1 - share)))

    def slope(self, free: Any) -> Any:
        return np.ones_like(free)

    def free_scale(self, name: str) -> str:
        return name


FREE, POSITIVE, NOT_NEGATIVE = Bounds(), Bounds(0.0), Squared(0.0)
ABOVE_ZERO = Floored(0.0)
