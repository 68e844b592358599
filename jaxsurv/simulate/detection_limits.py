"""The designs of Grouwels (2015): values below detection limits, some of them true zeros."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import expit

from ..engine.cellwise import cellwise
from ..engine.copulas import Clayton, Copula
from ..errors import require_choice
from ..models.pairs.likelihood import zero_cells
from .seeds import generator_for

_Column = Float[np.ndarray, " rows"]


class Setting(NamedTuple):
    """One covariate ``x``, uniform on [0, 10], in both parts; a Weibull baseline; uniform limits."""

    zero_intercept: float
    zero_slope: float
    hazard_slope: float
    shape: float
    scale: float
    highest_limit: float


# Grouwels (2015), Table 2.1.
SETTINGS = {
    1: Setting(-0.3, 0.15, -0.05, 4, 30, 30),
    2: Setting(-2.0, 0.10, -0.05, 4, 30, 30),
    3: Setting(-0.3, 0.15, -0.05, 4, 30, 40),
    4: Setting(-0.3, 0.15, 0.15, 4, 30, 30),
    5: Setting(0.5, -0.20, 0.15, 2, 25, 30),
}
# Table 4.2: the margins' setting, and Clayton's theta.
_PAIR_SETTINGS = {1: (1, 2.0), 2: (2, 2.0), 3: (3, 2.0), 4: (1, 6.0)}


def zero_inflated(n: int, setting: int | Setting = 1, *, seed: int = 0) -> pd.DataFrame:
    """The design of Grouwels (2015, sections 2.6 and 3.3), for `ZeroInflatedCox`.

    ``setting`` is 1 to 5, or one of your own. The columns are ``value``, ``censored``, ``x`` and
    ``true_value``.
    """
    return _single(n, setting, seed, reversed_hazard=False)


def zero_inflated_reversed(n: int, setting: int | Setting = 1, *, seed: int = 0) -> pd.DataFrame:
    """The same for `ZeroInflatedReversedCox`, whose source gives no design of its own.

    A non-zero value has the Weibull distribution function to the power ``exp(hazard_slope * x)``.
    """
    return _single(n, setting, seed, reversed_hazard=True)


def bivariate_zero_inflated(
    n: int, setting: int | Setting = 1, *, copula: Copula | None = None, psi: float = 3.0, seed: int = 0
) -> pd.DataFrame:
    """The design of Grouwels (2015, section 4.2), for `BivariateZeroInflated`.

    ``setting`` is 1 to 4, or one of your own for both margins. The copula is by default Clayton's, with theta
    2, or 6 in setting 4. The columns are those of `zero_inflated`, each ending in 1 or 2.
    """
    generator, theta = generator_for(n, seed), 2.0
    if not isinstance(setting, Setting):
        require_choice("setting", setting, tuple(_PAIR_SETTINGS))
        setting, theta = _PAIR_SETTINGS[setting]
    if not 0 < psi < np.inf:
        raise ValueError(f"psi must be a positive number; found {psi!r}.")
    design, x = _design(setting), generator.uniform(0, 10, (2, n))
    cells = cellwise(zero_cells, *(design.zero_intercept + design.zero_slope * x), np.log(psi))
    cell = (generator.random(n) > cells.cumsum(axis=0)).sum(axis=0)
    zeros = (np.isin(cell, (0, 1)), np.isin(cell, (0, 2)))
    chances = (copula or Clayton(theta)).sample(n, seed=generator)
    margins = (
        _observe(design, x[j], zeros[j], chances[:, j], generator).add_suffix(str(j + 1)) for j in range(2)
    )
    return pd.concat(margins, axis=1)


def _single(n: int, setting: int | Setting, seed: int, *, reversed_hazard: bool) -> pd.DataFrame:
    generator, design = generator_for(n, seed), _design(setting)
    x, chance = generator.uniform(0, 10, n), generator.random(n)
    zero = generator.random(n) < expit(design.zero_intercept + design.zero_slope * x)
    if reversed_hazard:
        chance, design = chance ** np.exp(-design.hazard_slope * x), design._replace(hazard_slope=0.0)
    return _observe(design, x, zero, chance, generator)


def _observe(
    design: Setting, x: _Column, zero: np.ndarray, chance: _Column, generator: np.random.Generator
) -> pd.DataFrame:
    hazard = -np.log1p(-np.minimum(chance, np.nextafter(1, 0))) * np.exp(-design.hazard_slope * x)
    true_value = np.where(zero, 0.0, design.scale * hazard ** (1 / design.shape))
    limit = design.highest_limit * (1 - generator.random(len(x)))
    return pd.DataFrame(
        {
            "value": np.maximum(true_value, limit),
            "censored": true_value < limit,
            "x": x,
            "true_value": true_value,
        }
    )


def _design(setting: int | Setting) -> Setting:
    if not isinstance(setting, Setting):
        require_choice("setting", setting, tuple(SETTINGS))
        return SETTINGS[setting]
    if not (np.isfinite(setting).all() and min(setting.shape, setting.scale, setting.highest_limit) > 0):
        raise ValueError(
            f"A setting needs finite numbers, and a positive shape, scale and limit; found {setting}."
        )
    return setting
