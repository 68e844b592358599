"""The map between a parameter with bounds and the free scale on which it is estimated."""

from math import inf
from typing import Any, NamedTuple

import numpy as np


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


FREE, POSITIVE = Bounds(), Bounds(0.0)
