"""Residuals, and the check of proportional hazards, for each part that multiplies a baseline."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import xlogy

from ..data.units import Units
from ..engine.inference.residuals import Drift, predictor_scores
from ..engine.runtime import float64
from ..engine.solvers.solution import Status
from ..errors import require_choice, warn
from ..fitting.fitted_outcome import FittedOutcome
from .wald import chi_squared, upper_tail

ALL_TERMS = "(all)"
# The statistic, its degrees of freedom and its p-value.
_Test = tuple[float, int, float]


def residuals(fitted: FittedOutcome, kind: str, counts_events: bool = False) -> pd.DataFrame:
    require_choice("kind", kind, ("martingale", "deviance", "schoenfeld", "scaled_schoenfeld"))
    if kind.endswith("schoenfeld"):
        return schoenfeld(fitted, kind != "schoenfeld")[0]
    require_for_check(fitted, fitted.why_no_residuals, "residuals")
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


def schoenfeld(fitted: FittedOutcome, scaled: bool) -> tuple[pd.DataFrame, Any, Any]:
    """With the events' times and weights. A time's residuals sum to the score for an effect just then."""
    obstacle = "its events' times are not all known." if fitted.specification.rules.loose_jumps else ""
    require_for_check(fitted, fitted.why_no_drift or obstacle, "Schoenfeld residuals")
    layout, problem, tables = fitted.layout, fitted.layout.problem, dict[Any, Any]()
    flags = np.reshape(problem.exact, (len(problem.weight), -1))
    rows = np.flatnonzero(flags.any(axis=1))
    slot, source = problem.slot[rows], layout.source[rows]
    order = np.lexsort((source, layout.slot_time[slot], layout.slot_stratum[slot]))
    rows, slot, source = rows[order], slot[order], source[order]
    for baseline, predictor in enumerate(fitted.on_baselines):
        if not predictor.terms:
            continue
        none: Any = np.zeros(len(fitted.solution.jumps))
        drift = Drift(none, part := predictor.part.name)
        with float64():
            scores, weight = drift.by_slot(fitted.estimator, fitted.solution.estimate, fitted.arranged_copies)
        is_own = flags[rows, baseline]
        design, weight, place = (
            np.asarray(problem.designs[part][rows[is_own]]),
            weight[rows[is_own]],
            slot[is_own],
        )
        seen = np.array([np.bincount(place, weight * each)[place] for each in design.T])
        own = (
            design
            - (seen - scores[:, fitted.first_jump(baseline) + place]).T
            / np.bincount(place, weight)[place, None]
        )
        values, to_user = np.full((len(rows), len(predictor.terms)), np.nan), predictor.to_user
        if not scaled:
            values[is_own] = own @ np.linalg.inv(to_user)
        else:
            # Only for Cox's model is the information that of the risk sets alone.
            is_cox = fitted.is_plain_cox and fitted.is_likelihood and len(fitted.predictors) == 1
            information = fitted.solution.information if is_cox else (own.T * weight) @ own
            values[is_own] = (
                weight.sum() * own @ np.linalg.inv(information) + fitted.coefficients[part]
            ) @ to_user.T
        tables |= {
            (part + fitted.suffix, term): each for term, each in zip(predictor.terms, values.T, strict=True)
        }
    if not tables:
        raise ValueError("No covariate multiplies the hazard, so there are no Schoenfeld residuals.")
    table = pd.DataFrame(tables, fitted.labels[source]).rename_axis(columns=["part", "term"])
    return table, layout.slot_time[slot], (fitted.copies * fitted.weight_of_copy)[source]


def proportional_hazards_test(fitted: FittedOutcome, transform: str) -> pd.DataFrame:
    require_choice("transform", transform, ("rank", "identity", "log"))
    require_for_check(fitted, fitted.why_no_drift, "check of proportional hazards")
    lines = {
        (fitted.on_baselines[baseline].part.name + fitted.suffix, term): test
        for baseline in range(len(fitted.on_baselines))
        for term, test in _score_tests(fitted, baseline, transform)
    }
    if not lines:
        raise ValueError("No covariate multiplies the hazard, so there is nothing to check.")
    index = pd.MultiIndex.from_tuples(list(lines), names=["part", "term"])
    return pd.DataFrame(list(lines.values()), index, ["statistic", "df", "p_value"])


def _score_tests(fitted: FittedOutcome, baseline: int, transform: str) -> Iterator[tuple[str, _Test]]:
    predictor = fitted.on_baselines[baseline]
    if not predictor.terms:
        return
    if (clock := _clock(fitted, baseline, transform)) is None:
        yield from ((term, (np.nan, 1, np.nan)) for term in predictor.terms)
        yield ALL_TERMS, (np.nan, len(predictor.terms), np.nan)
        return
    drift = Drift(clock, predictor.part.name)
    with float64():
        score, information = drift.at(fitted.estimator, fitted.solution.estimate, fitted.arranged_copies)
    by_information = None if fitted.has_sandwich else information - fitted.covariance_of(drift)
    is_coxs = fitted.is_plain_cox and not fitted.has_sandwich
    influence = None if is_coxs else fitted.units.total(fitted.solver_influence(drift))

    def test(sums: Float[np.ndarray, "count terms"]) -> _Test:
        """Each variance is too small in some samples: the information need not even be positive here."""
        found = []
        if by_information is not None:
            statistic = chi_squared(sums @ score, sums @ by_information @ sums.T)
            found.append((statistic, len(sums), upper_tail(statistic, len(sums), np.inf)))
        if influence is not None:
            statistic = chi_squared(sums @ score, fitted.units.squares(own := sums @ influence))
            df = np.nan if np.isnan(statistic) else _effective_units(own, fitted.units)
            found.append((statistic, len(sums), upper_tail(statistic, len(sums), df)))
        return max(found, key=lambda each: np.nan_to_num(each[2], nan=-1.0))

    for term, column in zip(predictor.terms, np.linalg.inv(predictor.whitening.basis).T, strict=True):
        yield term, test(column[None])
    yield ALL_TERMS, test(np.eye(len(score)))


def _effective_units(influence: Float[np.ndarray, "values units"], units: Units) -> float:
    """So many units of equal influence would give a covariance that is as well known."""
    shares = (influence * np.linalg.solve(units.squares(influence), influence)).sum(axis=0) / units.fraction
    return len(influence) ** 2 / float(shares**2 @ (units.copies * units.one_copy))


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


def require_for_check(fitted: FittedOutcome, obstacle: str, wanted: str) -> None:
    if obstacle:
        raise ValueError(f"This fit has no {wanted}: {obstacle}")
    if fitted.status != Status.CONVERGED:
        raise ValueError(f"This fit did not converge ({fitted.status.label}), so it has no {wanted}.")
