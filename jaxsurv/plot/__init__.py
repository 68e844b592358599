"""Plots of fits. matplotlib is imported when the first one is made."""

from .baselines import baseline
from .calibrated import calibration
from .coefficients import forest
from .deletions import influence
from .drift import schoenfeld
from .figure import overview
from .predicted import curves
from .processes import residual_process
from .replicates import bootstrap
from .sweep import sensitivity

__all__ = [
    "baseline",
    "bootstrap",
    "calibration",
    "curves",
    "forest",
    "influence",
    "overview",
    "residual_process",
    "schoenfeld",
    "sensitivity",
]
