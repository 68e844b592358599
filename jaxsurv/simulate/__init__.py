"""Samples from the designs of the papers. Each has the true values beside what is observed."""

from .cure import aft_cure, dependent_censoring_cure, mixture_cure
from .detection_limits import (
    SETTINGS,
    Setting,
    bivariate_zero_inflated,
    zero_inflated,
    zero_inflated_reversed,
)

__all__ = [
    "SETTINGS",
    "Setting",
    "aft_cure",
    "bivariate_zero_inflated",
    "dependent_censoring_cure",
    "mixture_cure",
    "zero_inflated",
    "zero_inflated_reversed",
]
