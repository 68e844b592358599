"""The check of a transformation model: its score as follow-up goes on, which should wander about 0."""

from typing import Any

import numpy as np
import pandas as pd

from ...engine.inference.residuals import ScoreSoFar
from ...engine.runtime import float64
from ...errors import require_count
from ...fitting.fitted_outcome import FittedOutcome
from ...results.diagnostics import require_for_check
from .processes import ModelCheck

_POINTS = 24
# More units share multipliers at random, which bounds the memory and leaves the paths' law as it is.
_MOST_MULTIPLIERS = 4096


def check_scores(fitted: FittedOutcome, n: int, seed: int) -> ModelCheck:
    """A path is the sum of the units' influences on the process, each times a normal multiplier."""
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    latency, layout, units = fitted.on_baseline, fitted.layout, fitted.units
    require_for_check(fitted, obstacle_to_check(fitted), "model check")
    generator, times = np.random.default_rng(seed), _times(fitted)
    shared, root = (
        generator.permutation(len(units)) % _MOST_MULTIPLIERS,
        np.sqrt(units.copies / units.fraction),
    )
    multipliers = generator.normal(size=(n, shared.max() + 1))
    slot_time = np.pad(layout.slot_time, (0, len(layout.problem.opens) - len(layout.slot_time)))
    observed, paths = [], []
    for time in times:
        passed: Any = np.tile(1.0 * (slot_time <= time), len(fitted.on_baselines))
        score = ScoreSoFar(passed, latency.part.name)
        with float64():
            observed.append(score.at(fitted.estimator, fitted.solution.estimate, fitted.arranged_copies))
        influence = root * units.total(fitted.solver_influence(score))
        paths.append(multipliers @ np.transpose([np.bincount(shared, each) for each in influence]))
    basis = latency.whitening.basis
    to_user = np.linalg.inv(basis) / np.sqrt(fitted.census.total_weight)
    labels = pd.Index(times, name="time"), pd.Index(latency.encoding.terms, name="term")
    return ModelCheck(seed, *labels, np.array(observed) @ to_user, np.stack(paths, 1) @ to_user, basis)


def obstacle_to_check(fitted: FittedOutcome) -> str:
    if fitted.outcome.side != "right":
        return "it needs the events' own times, so right-censored rows."
    return fitted.why_no_drift or "its latency part has no covariate." * (not fitted.on_baseline.terms)


def _times(fitted: FittedOutcome) -> np.ndarray:
    """Quantiles of the events' distinct times. At the last the score is 0."""
    events = np.unique(fitted.steps().time[fitted.steps().jump > 0])[:-1]
    if not len(events):
        raise ValueError("This fit has no model check: all its events are at one time.")
    return np.unique(np.quantile(events, (np.arange(_POINTS) + 0.5) / _POINTS, method="inverted_cdf"))
