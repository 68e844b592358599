"""The simulated samples that are timed: five covariates in each part, and no ties."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
HAZARD_EFFECTS = np.array([0.5, -0.5, 0.3, -0.3, 0.0])
LOGISTIC_EFFECTS = np.array([0.4, 0.4, -0.4, 0.0, 0.2])
LEFT_CENSORED = ("zero-inflated", "mal", "weibull", "reversed", "pair", "weibull-pair", "left-cox")
CLAYTON_THETA = 2.0


def simulate(kind: str, rows: int, seed: int = 0) -> pd.DataFrame:
    """Columns ``time``, ``exact`` and ``censored``, and the covariates. The first covariate is binary.

    All zero-inflated models get the same rows. A pair has a second outcome, in columns that end in 2.
    """
    generator = np.random.default_rng(seed)
    covariates = generator.normal(size=(rows, len(COVARIATES)))
    covariates[:, 0] = covariates[:, 0] > 0
    hazard = generator.exponential(size=rows)
    frame = pd.DataFrame(covariates, columns=COVARIATES).assign(
        **_observe(kind, covariates, hazard, generator)
    )
    if kind.endswith("pair"):
        # Clayton's conditional distribution function, inverted.
        u, chance, theta = -np.expm1(-hazard), generator.random(rows), CLAYTON_THETA
        v = (1 + u**-theta * (chance ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)
        second = _observe(kind, covariates, -np.log1p(-v), generator)
        frame = frame.assign(**{f"{name}2": column for name, column in second.items()})
    return frame


def _observe(
    kind: str, covariates: np.ndarray, hazard: np.ndarray, generator: np.random.Generator
) -> dict[str, np.ndarray]:
    rows = len(hazard)
    value = np.sqrt(hazard / np.exp(covariates @ HAZARD_EFFECTS))
    apart = generator.random(rows) < expit(-1 + covariates @ LOGISTIC_EFFECTS)
    if kind in LEFT_CENSORED:
        value[apart & (kind != "left-cox")] = 0
        limit = generator.uniform(0, 0.8, rows)
        time, exact = np.maximum(value, limit), value >= limit
    else:
        value[apart & (kind == "cure")] = np.inf
        end = generator.uniform(0, 6, rows)
        time, exact = np.minimum(value, end), value <= end
    return {"time": time, "exact": exact, "censored": ~exact}


if __name__ == "__main__":
    kind, rows, path = sys.argv[1:]
    simulate(kind, int(rows)).drop(columns="censored").astype({"exact": int}).to_csv(path, index=False)
