"""The simulated samples that are timed."""

import json
import sys

import numpy as np
import pandas as pd
from scipy.special import expit

from .jobs import CURE_FAMILY, STARTUP, STATUS, TRUNCATED, USUAL_COVARIATES, VARIANTS, VISITS, Job

TIED_TIMES = 20
HAZARD_EFFECTS = np.array([0.5, -0.5, 0.3, -0.3, 0.0])
LOGISTIC_EFFECTS = np.array([0.4, 0.4, -0.4, 0.0, 0.2])
LEFT_CENSORED = ("zero-inflated", "left-cox", *VARIANTS)
CLAYTON_THETA = 2.0
COMPETING_RATE = 0.15


def covariate_names(count: int = USUAL_COVARIATES) -> list[str]:
    return [f"x{number}" for number in range(1, count + 1)]


def simulate(job: Job) -> pd.DataFrame:
    """Covariates past the usual five have no effect. Ties come from rounding times up to a few quantiles."""
    frame = _usual("zero-inflated" if job == STARTUP else job.kind, job.rows)
    if further := covariate_names(job.covariates)[USUAL_COVARIATES:]:
        frame[further] = np.random.default_rng(1).normal(size=(len(frame), len(further)))
    if job.ties:
        frame["time"] = (
            frame["time"].groupby(pd.qcut(frame["time"], TIED_TIMES, labels=False)).transform("max")
        )
    return frame


def _usual(kind: str, rows: int) -> pd.DataFrame:
    """Columns ``time``, ``exact`` and ``censored``, and the covariates. The first covariate is binary.

    All zero-inflated models get the same rows. A pair has a second outcome, in columns that end in 2.
    With paths, ``rows`` counts the subjects.
    """
    generator = np.random.default_rng(0)
    drawn = 3 * rows if kind in TRUNCATED else rows
    covariates = generator.normal(size=(drawn, USUAL_COVARIATES))
    covariates[:, 0] = covariates[:, 0] > 0
    hazard = generator.exponential(size=drawn)
    if kind in TRUNCATED:
        if "odds" in kind:
            # A few late windows would hold the long tail alone, and the NPMLE would not exist.
            return _truncated(covariates, np.expm1(hazard), generator).query("lower < 2").head(rows)
        return _truncated(covariates, hazard, generator).head(rows)
    if kind in STATUS:
        return _status(kind, covariates, hazard, generator)
    if kind in VISITS:
        return _visits(kind, covariates, hazard, generator)
    if kind in CURE_FAMILY:
        return _cure_family(kind, covariates, hazard, generator)
    frame = pd.DataFrame(covariates, columns=covariate_names()).assign(
        **_observe(kind, covariates, hazard, generator)
    )
    if kind.endswith("pair"):
        second = _observe(kind, covariates, -np.log1p(-_clayton(-np.expm1(-hazard), generator)), generator)
        frame = frame.assign(**{f"{name}2": column for name, column in second.items()})
    return frame


def _truncated(covariates: np.ndarray, hazard: np.ndarray, generator: np.random.Generator) -> pd.DataFrame:
    time, lower = (
        0.3 + np.sqrt(hazard / np.exp(covariates @ HAZARD_EFFECTS)),
        generator.exponential(size=len(hazard)),
    )
    frame = pd.DataFrame(covariates, columns=covariate_names()).assign(
        time=time, lower=lower, upper=lower + 2.5
    )
    return frame.assign(exact=True, censored=False).query("lower <= time <= upper")


def _status(
    kind: str, covariates: np.ndarray, hazard: np.ndarray, generator: np.random.Generator
) -> pd.DataFrame:
    """Of the events before an inspection, 60% have their time known; under current status, none."""
    value, inspection = (
        np.sqrt(hazard / np.exp(covariates @ HAZARD_EFFECTS)),
        generator.uniform(0, 2, len(hazard)),
    )
    right = value > inspection
    exact = ~right & (generator.random(len(hazard)) < 0.6 * (kind != "current-status"))
    time, left = np.where(exact, value, inspection), ~right & ~exact
    if kind == "modified-left":
        time, left, right = 1 / time, right, left
    columns = {"time": time, "exact": exact, "censored": ~exact, "left": 1 * left, "right": 1 * right}
    return pd.DataFrame(covariates, columns=covariate_names()).assign(**columns)


def _visits(
    kind: str, covariates: np.ndarray, hazard: np.ndarray, generator: np.random.Generator
) -> pd.DataFrame:
    """No two subjects share a visit, so there are about a third as many of Turnbull's intervals as rows."""
    value = np.sqrt(hazard / np.exp(covariates @ HAZARD_EFFECTS))
    rows, has_cure = len(hazard), kind.endswith("cure")
    value[has_cure & (generator.random(rows) < expit(-1 + covariates @ LOGISTIC_EFFECTS))] = np.inf
    seen = generator.uniform(0, 8 if has_cure else 2, (5, rows))
    bounds = {
        "lower": np.where(seen < value, seen, 0).max(0),
        "upper": np.where(seen >= value, seen, np.inf).min(0),
    }
    return pd.DataFrame(covariates, columns=covariate_names()).assign(**bounds, exact=False, censored=True)


def _clayton(u: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Its conditional distribution function, inverted."""
    chance, theta = generator.random(len(u)), CLAYTON_THETA
    return (1 + u**-theta * (chance ** (-theta / (1 + theta)) - 1)) ** (-1 / theta)


def _cure_family(
    kind: str, covariates: np.ndarray, hazard: np.ndarray, generator: np.random.Generator
) -> pd.DataFrame:
    """Each sample follows its model. On a path, ``switch`` turns on at a random time and halves the risk."""
    rows, predictor = len(hazard), covariates @ HAZARD_EFFECTS
    switch = generator.uniform(0, 1.5, rows) if kind.endswith("paths") else np.full(rows, np.inf)
    exposure = np.expm1(hazard) if kind in ("odds", "estimated-r", "odds-paths") else hazard
    baseline = exposure / np.exp(predictor)
    value = np.sqrt(baseline + np.maximum(baseline - switch**2, 0))
    if kind == "location-shift":
        value = np.sqrt(hazard) + predictor - predictor.min()
    if kind != "cox-paths":
        value[generator.random(rows) < expit(-1 + covariates @ LOGISTIC_EFFECTS)] = np.inf
    other = np.full(rows, np.inf)
    if kind.startswith("dependent"):
        other = -np.log(_clayton(np.exp(-hazard), generator)) / (COMPETING_RATE * np.exp(-predictor))
    time = np.minimum(np.minimum(value, other), generator.uniform(0, 20, rows))
    frame = pd.DataFrame(covariates, columns=covariate_names()).assign(time=time, exact=time == value)
    frame = frame.assign(
        censored=~frame["exact"], competing=time == other, id=frame.index, start=0.0, switch=0
    )
    cut = switch < time
    before = frame[cut].assign(time=switch[cut], exact=False, censored=True, competing=False)
    return pd.concat(
        [before, frame.assign(start=np.where(cut, switch, 0), switch=1 * cut)], ignore_index=True
    )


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
    job, path = sys.argv[1:]
    simulate(Job(*json.loads(job))).drop(columns="censored").astype({"exact": int}).to_csv(path, index=False)
