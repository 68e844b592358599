"""Semiparametric regression for detection limits, true zeros and cured subjects, in JAX."""

from importlib.metadata import version

from . import datasets
from .data.outcomes import left_censored, right_censored
from .errors import ConvergenceWarning, DataError
from .models.cox import Cox
from .models.mixture_cure import MixtureCure
from .models.zero_inflated import ZeroInflatedCox

__version__ = version("jaxsurv")

__all__ = [
    "ConvergenceWarning",
    "Cox",
    "DataError",
    "MixtureCure",
    "ZeroInflatedCox",
    "datasets",
    "left_censored",
    "right_censored",
]
