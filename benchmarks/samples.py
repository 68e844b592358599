"""The simulated samples that are timed: five covariates in each part, and no ties."""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
HAZARD_EFFECTS = np.array([0.5, -0.5, 0.3, -0.3, 0.0])
LOGISTIC_EFFECTS = np.array([0.4, 0.4, -0.4, 0.0, 0.2])


def simulate(kind: str, rows: int, seed: int = 0) -> pd.DataFrame:
    """Columns ``time`` and ``exact``, and the covariates. The first covariate is binary."""
    generator = np.random.default_rng(seed)
    covariates = generator.normal(size=(rows, len(COVARIATES)))
    covariates[:, 0] = covariates[:, 0] > 0
    value = np.sqrt(generator.exponential(size=rows) / np.exp(covariates @ HAZARD_EFFECTS))
    apart = generator.random(rows) < expit(-1 + covariates @ LOGISTIC_EFFECTS)
    if kind in ("zero-inflated", "left-cox"):
        value[apart & (kind == "zero-inflated")] = 0
        limit = generator.uniform(0, 0.8, rows)
        time, exact = np.maximum(value, limit), value >= limit
    else:
        value[apart & (kind == "cure")] = np.inf
        end = generator.uniform(0, 6, rows)
        time, exact = np.minimum(value, end), value <= end
    return pd.DataFrame(covariates, columns=COVARIATES).assign(time=time, exact=exact, censored=~exact)


if __name__ == "__main__":
    kind, rows, path = sys.argv[1:]
    simulate(kind, int(rows)).drop(columns="censored").astype({"exact": int}).to_csv(path, index=False)
