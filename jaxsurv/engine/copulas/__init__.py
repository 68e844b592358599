"""Bivariate copulas with one parameter."""

from .archimedean import Archimedean
from .copula import Copula
from .families import Clayton, Frank, Gumbel, Independence

__all__ = ["Archimedean", "Clayton", "Copula", "Frank", "Gumbel", "Independence"]
