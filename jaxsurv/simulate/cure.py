"""The designs of Kor (2010): times to an event that some subjects never have.

Each has a binary covariate ``z1``, in both parts, and ``z2``, in the latency part alone. Censoring is uniform
up to ``follow_up``. A cured subject's ``true_time`` is infinite.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import expit, ndtr, ndtri

from ..engine.cellwise import cellwise
from ..engine.copulas import Clayton, Copula
from ..engine.likelihood.transformations import Kernel
from ..errors import require_choice
from ..models.cure.transforms import Transform, choose
from .seeds import generator_for

_Column = Float[np.ndarray, " rows"]
_Pair = tuple[float, float]

# The competing event's baseline rate, and the end of follow-up.
_DEPENDENT_SETTINGS = {"A": (0.3, 10.0), "B": (0.15, 8.0)}
_DEFAULT_COPULA = Clayton(tau=0.3)


def aft_cure(
    n: int,
    setting: str = "A",
    *,
    incidence: _Pair = (0.0, 0.5),
    latency: _Pair = (0.5, 1.0),
    follow_up: float = 60.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Section 3.6, for `AFTCure`: ``log(T) = latency @ (z1, z2) + log(exponential)``.

    ``z2`` is binary in setting A and uniform in B. The source also takes ``incidence=(0, 3)`` and
    ``latency=(0.8, 3)``. It does not state the follow-up, but 60 gives all eight of its censoring rates.
    """
    generator = generator_for(n, seed)
    require_choice("setting", setting, ("A", "B"))
    z1 = generator.integers(2, size=n)
    z2 = generator.integers(2, size=n) if setting == "A" else generator.random(n)
    time = generator.exponential(size=n) * np.exp(_predictor("latency", latency, z1, z2))
    return _observe(z1, z2, time, incidence, follow_up, generator)


def mixture_cure(
    n: int,
    *,
    incidence: _Pair = (2.0, -1.0),
    latency: _Pair = (-1.0, 1.0),
    transform: Transform = "po",
    follow_up: float = 31.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Section 5.5, for `MixtureCure`: the baseline is ``t**2``, and ``z2`` is normal, truncated at 2.

    By default 25% are censored. The source also takes 40%, which ``follow_up=7.4`` gives.
    """
    generator = generator_for(n, seed)
    z1, z2 = _covariates(n, generator)
    exposure = exposure_of(transform, generator.exponential(size=n))
    time = np.sqrt(exposure * np.exp(-_predictor("latency", latency, z1, z2)))
    return _observe(z1, z2, time, incidence, follow_up, generator)


def dependent_censoring_cure(
    n: int,
    setting: str = "A",
    *,
    incidence: _Pair = (2.0, -1.0),
    latency: _Pair = (-0.7, 0.3),
    competing: _Pair = (0.5, 0.0),
    copula: Copula = _DEFAULT_COPULA,
    transform: Transform = "po",
    follow_up: float | None = None,
    censoring: str = "uniform",
    seed: int = 0,
) -> pd.DataFrame:
    """Section 6.6, for `DependentCensoringCure`. It adds ``competing`` and ``true_competing_time``.

    The event is as in `mixture_cure`. The competing event has proportional hazards, with a baseline rate of
    0.3 and a follow-up of 10 in setting A, and 0.15 and 8 in B. ``follow_up`` overrides the setting's.
    ``censoring="fixed"`` follows everyone for that long, which gives the source's shares of events.
    """
    generator = generator_for(n, seed)
    require_choice("setting", setting, tuple(_DEPENDENT_SETTINGS))
    require_choice("censoring", censoring, ("uniform", "fixed"))
    (z1, z2), (rate, stated) = _covariates(n, generator), _DEPENDENT_SETTINGS[setting]
    hazard, other_hazard = -np.log(np.minimum(copula.sample(n, seed=generator), np.nextafter(1, 0))).T
    time = np.sqrt(exposure_of(transform, hazard) * np.exp(-_predictor("latency", latency, z1, z2)))
    other = other_hazard / rate * np.exp(-_predictor("competing", competing, z1, z2))
    follow_up = stated if follow_up is None else follow_up
    frame = _observe(z1, z2, time, incidence, follow_up, generator, censoring == "fixed")
    first = other < frame["time"]
    frame.insert(2, "competing", first)
    return frame.assign(
        time=np.minimum(frame["time"], other), event=frame["event"] & ~first, true_competing_time=other
    )


def _covariates(n: int, generator: np.random.Generator) -> tuple[np.ndarray, _Column]:
    return generator.integers(2, size=n), ndtri(generator.uniform(ndtr(-2), ndtr(2), n))


def _predictor(argument: str, coefficients: _Pair, one: np.ndarray | float, other: np.ndarray) -> _Column:
    if np.shape(coefficients) != (2,) or not np.isfinite(coefficients).all():
        raise ValueError(f"{argument} must be two finite numbers; found {coefficients!r}.")
    return coefficients[0] * one + coefficients[1] * other


def exposure_of(transform: Transform, hazard: _Column) -> _Column:
    choice = choose("transform", transform)
    if choice.parameter and choice.value is None:
        raise ValueError(f"{transform!r} is a whole family. Give it a value of {choice.parameter}.")
    return cellwise(_inverse(choice.kernel), hazard, choice.value or 0.0, block=1024)[0]


@lru_cache(maxsize=16)
def _inverse(kernel: Kernel) -> Callable[..., object]:
    """Equal kernels' bound methods are not equal, and each would compile."""
    return kernel.rough_inverse


def _observe(
    z1: np.ndarray,
    z2: np.ndarray,
    time: _Column,
    incidence: _Pair,
    follow_up: float,
    generator: np.random.Generator,
    is_fixed: bool = False,
) -> pd.DataFrame:
    if not 0 < follow_up < np.inf:
        raise ValueError(f"follow_up must be a positive number; found {follow_up!r}.")
    susceptible = generator.random(len(time)) < expit(_predictor("incidence", incidence, 1.0, z1))
    time = np.where(susceptible, time, np.inf)
    end = follow_up if is_fixed else follow_up * (1 - generator.random(len(time)))
    return pd.DataFrame(
        {"time": np.minimum(time, end), "event": time <= end, "z1": z1, "z2": z2, "true_time": time}
    )
