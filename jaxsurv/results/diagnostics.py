"""Residuals, and the check of proportional hazards, for each part that multiplies a baseline."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import chdtrc, xlogy

from ..engine.inference.residuals import Drift, predictor_scores
from ..engine.runtime import float64
from ..engine.solvers.solution import Status
from ..errors import require_choice, warn
from ..fitting.fitted_outcome import FittedOutcome
from .hypotheses import chi_squared

ALL_TERMS = "(all)"


def residuals(fitted: FittedOutcome, kind: str, counts_events: bool = False) -> pd.DataFrame:
    require_choice("kind", kind, ("martingale", "deviance"))
    _require(fitted, fitted.why_no_residuals, "residuals")
    if kind == "deviance" and not counts_events:
        raise ValueError(
            "Deviance residuals need right-censored rows and proportional hazards, without a copula or "
            "late entries in a cure model, and a built-in model. Use kind='martingale'."
        )
    with float64():
        scores = jax.device_get(
            predictor_scores(fitted.estimator, fitted.solution.estimate, fitted.arranged_copies)
        )
    parts = [each.part.name for each in fitted.on_baselines]
    values = fitted.layout.collect(np.array([scores[part] for part in parts]))
    if kind == "deviance":
        events = fitted.layout.collect(
            np.reshape(fitted.layout.problem.exact.T, (len(parts), -1)).astype(float)
        )
        values = np.sign(values) * np.sqrt(np.maximum(-2 * (values + xlogy(events, events - values)), 0.0))
    return pd.DataFrame(
        values.T, fitted.labels, pd.Index([part + fitted.suffix for part in parts], name="part")
    )


def proportional_hazards_test(fitted: FittedOutcome, transform: str) -> pd.DataFrame:
    require_choice("transform", transform, ("rank", "identity", "log"))
    _require(fitted, fitted.why_no_drift, "check of proportional hazards")
    lines = {
        (fitted.on_baselines[baseline].part.name + fitted.suffix, term): (
            statistic,
            df,
            chdtrc(df, statistic),
        )
        for baseline in range(len(fitted.on_baselines))
        for term, statistic, df in _score_tests(fitted, baseline, transform)
    }
    if not lines:
        raise ValueError("No covariate multiplies the hazard, so there is nothing to check.")
    index = pd.MultiIndex.from_tuples(list(lines), names=["part", "term"])
    return pd.DataFrame(list(lines.values()), index, ["statistic", "df", "p_value"])


def _score_tests(fitted: FittedOutcome, baseline: int, transform: str) -> Iterator[tuple[str, float, int]]:
    predictor = fitted.on_baselines[baseline]
    if not predictor.terms:
        return
    if (clock := _clock(fitted, baseline, transform)) is None:
        yield from [
            *((term, np.nan, 1) for term in predictor.terms),
            (ALL_TERMS, np.nan, len(predictor.terms)),
        ]
        return
    drift = Drift(clock, predictor.part.name)
    with float64():
        score, information = drift.at(fitted.estimator, fitted.solution.estimate, fitted.arranged_copies)
    # Otherwise the information need not be positive away from the maximum.
    if fitted.is_plain_cox and not fitted.has_sandwich:
        covariance = information - fitted.covariance_of(drift)
    else:
        covariance = fitted.units.sandwich(fitted.solver_influence(drift))
    for term, column in zip(predictor.terms, np.linalg.inv(predictor.whitening.basis).T, strict=True):
        yield term, chi_squared(np.array([column @ score]), np.array([[column @ covariance @ column]])), 1
    yield ALL_TERMS, chi_squared(score, covariance), len(score)


def _clock(fitted: FittedOutcome, baseline: int, transform: str) -> Any:
    """Standardised over the baseline's jumps."""
    layout, clock = fitted.layout, np.zeros(len(fitted.solution.jumps))
    first = baseline * len(layout.problem.opens)
    jumps = np.asarray(fitted.solution.jumps)[first:][: len(layout.slot_time)]
    slots = np.flatnonzero((jumps > 0) & np.isfinite(jumps))
    values: Float[np.ndarray, " jumps"] = layout.slot_time[slots]
    if len(np.unique(values)) < 2:
        if fitted.ties == "grouped" and len(np.unique(layout.slot_time[jumps > 0])) > 1:
            warn("The last value takes all that is left, so only one time shows an effect. The test is NaN.")
            return None
        raise ValueError("The baseline jumps at one time only, so no effect can change with time.")
    if transform == "log" and values.min() <= 0:
        raise ValueError("An event at time 0 has no logarithm. Use transform='rank'.")
    if transform != "identity":
        values = np.log(values) if transform == "log" else np.unique(values, return_inverse=True)[1]
    clock[first + slots] = (values - values.mean()) / values.std()
    return clock


def _require(fitted: FittedOutcome, obstacle: str, wanted: str) -> None:
    if obstacle:
        raise ValueError(f"This fit has no {wanted}: {obstacle}")
    if fitted.status != Status.CONVERGED:
        raise ValueError(f"This fit did not converge ({fitted.status.label}), so it has no {wanted}.")
