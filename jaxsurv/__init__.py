"""Semiparametric regression for detection limits, true zeros and cured subjects, in JAX."""

from importlib.metadata import version

from . import datasets, simulate
from .copulas import Archimedean, Clayton, Frank, Gumbel, Independence
from .data.outcomes import left_censored, right_censored
from .errors import ConvergenceWarning, DataError
from .models.bivariate import BivariateZeroInflated
from .models.cox import Cox
from .models.mixture_cure import MixtureCure
from .models.reversed_cox import ZeroInflatedReversedCox
from .models.zero_inflated import ZeroInflatedCox

__version__ = version("jaxsurv")

__all__ = [
    "Archimedean",
    "BivariateZeroInflated",
    "Clayton",
    "ConvergenceWarning",
    "Cox",
    "DataError",
    "Frank",
    "Gumbel",
    "Independence",
    "MixtureCure",
    "ZeroInflatedCox",
    "ZeroInflatedReversedCox",
    "datasets",
    "left_censored",
    "right_censored",
    "simulate",
]
