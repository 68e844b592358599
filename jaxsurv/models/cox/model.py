"""Cox's proportional hazards model, for data censored on the right, on the left or in intervals."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...data.intervals import IntervalCensored
from ...data.measurements import LeftCensored
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored, RightCensored
from ...data.sample import Sample
from ...data.strata import is_fixed_by
from ...engine.likelihood.law import ProportionalHazards
from ...engine.solvers.solution import Status
from ...errors import DataError, warn
from ...fitting.baselines.choice import choose_baseline, titled
from ...fitting.baselines.interface import Baseline
from ...fitting.baselines.spline import SplineBaseline
from ...fitting.baselines.step import StepBaseline
from ...fitting.declaration import Formula
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.predictor import Predictor
from ...fitting.specification import Specification, declare
from ...fitting.tie_rules import RULES
from ...results.outcome_fit import Fit
from ..effects import EARLIER, hazard_effects
from ..identification import require_exact_in_each_stratum
from ..outcome_model import OutcomeModel

_CENSORED = {"right": "right-censored", "left": "left-censored", "either": "doubly censored"}
_ROUGH_BASELINE = (
    "With no exact time the baseline has few steps, and its error falls only as the cube root of the "
    "sample's size. The standard errors are from the curvature of the profile likelihood, which stays "
    "valid."
)
_BELOW_THE_LIMITS = (
    "The data do not show how values spread below the smallest one recorded. "
    "Any mass there is put just below the lowest limit."
)


@dataclass(frozen=True)
class Cox(OutcomeModel[Fit]):
    """Cox's (1972) model: ``P(Y > t | x) = exp(-Lambda(t) * exp(x @ beta))``.

    By default ``Lambda`` is a step function, estimated together with ``beta``. On right-censored data
    Breslow's rule gives the partial likelihood's estimate and standard errors. On left-censored, doubly
    censored and current-status data it is the estimate of Kim et al. (2010), and on intervals that of
    Finkelstein (1986).

    Parameters
    ----------
    formula : str or Network
        The covariates of the part ``hazard``.
    ties : {"auto", "breslow", "efron", "grouped"}
        Whether a recorded value has a density, by Breslow's or Efron's rule, or a probability. ``"auto"``
        groups if ties could matter, and else is Breslow's. ``"efron"`` needs a right-censored outcome.
    baseline : {"nonparametric", "weibull", "spline"} or SplineBaseline
        A step function, or a smooth one. A `SplineBaseline` sets the spline's ``df``.
    """

    formula: Formula
    ties: str = "auto"
    baseline: str | SplineBaseline = field(default="nonparametric", kw_only=True)

    _outcomes = (RightCensored, LeftCensored, DoublyCensored, IntervalCensored)
    _fit_type = Fit

    def __post_init__(self) -> None:
        super().__post_init__()
        if choose_baseline(self.baseline, "hazard")._is_smooth and self.ties == "efron":
            raise ValueError(
                "ties='efron' is a rule for a step function, so it needs baseline='nonparametric'."
            )
        self._require_rule((*RULES, "efron"))

    def _declare(self, outcome: Outcome) -> Specification:
        if outcome.side != "right" and self.ties == "efron":
            raise DataError("ties='efron' needs a right-censored outcome. Use ties='grouped'.")
        kind = "interval-censored" if outcome.has_intervals else _CENSORED[outcome.side]
        meaning = "a higher hazard, so smaller values" if outcome.is_measured else EARLIER
        baseline = choose_baseline(self.baseline, "hazard")
        own = declare_cox(
            self.formula, outcome, titled(f"Cox regression, {kind}", baseline), meaning, baseline
        )
        return replace(own, notes=(_BELOW_THE_LIMITS,)) if own.rules.jump_at_origin else own

    def _has_efron(self, outcome: Outcome) -> bool:
        return outcome.side == "right" and self.baseline == "nonparametric"

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        fitted = super()._estimate(checked, outcome, request)
        if (
            fitted.status == Status.CONVERGED
            or checked.response.entry is None
            or outcome.has_intervals
            or fitted.axes
        ):
            return fitted
        doubts = (*fitted.specification.doubts, *_fixed_in_risk_sets(checked, fitted.on_baseline))
        return replace(fitted, specification=replace(fitted.specification, doubts=doubts))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        specification = self._declare(outcome)
        if outcome.side == "right":
            _warn_of_repeated_events(sample)
        elif specification.rules.jump_at_origin:
            require_exact_in_each_stratum(sample)
        elif specification.rules.loose_jumps and not (outcome.has_intervals or sample.response.exact.any()):
            return replace(specification, title="Cox regression, current status", notes=(_ROUGH_BASELINE,))
        return specification


def declare_cox(
    formula: Formula, outcome: Outcome, title: str, meaning: str = EARLIER, baseline: Baseline | None = None
) -> Specification:
    if baseline is None or not baseline._is_smooth:
        baseline = StepBaseline("hazard", jump_at_origin=outcome.side == "left")
    return declare(
        ProportionalHazards("hazard"), hazard_effects("hazard", formula, meaning), [baseline], outcome, title
    )


def _fixed_in_risk_sets(sample: Sample, hazard: Predictor) -> Iterator[str]:
    """Such as a covariate that only tells the period of follow-up."""
    time, exact, _, entry, *_ = sample.response
    assert entry is not None
    # One axis, on which each stratum has a stretch of its own.
    ranks = np.unique([entry, time], return_inverse=True)[1].reshape(2, -1)
    start, stop = ranks + sample.stratum * ranks.size
    first, last = (np.searchsorted(np.unique(stop[exact]), each, side="right") for each in (start, stop))
    rows = np.flatnonzero(first < last)
    rows = rows[np.argsort(first[rows])]
    # Risk sets that share a row are one group.
    group = np.append(0, np.cumsum(first[rows][1:] >= np.maximum.accumulate(last[rows])[:-1]))
    for term, column in zip(hazard.terms, hazard.encoding.encode(sample.frame), strict=True):
        if is_fixed_by(group, pd.Series(column[rows])):
            yield (
                f"{term!r} is constant within every risk set, so the baseline takes up its effect and it "
                "has no estimate. Leave it out, or keep it only in products with other covariates."
            )


def _warn_of_repeated_events(sample: Sample) -> None:
    if (subjects := sample.subjects) is None or sample.units.robust:
        return
    events = np.bincount(subjects.number, sample.response.exact)
    if len(rows := np.flatnonzero(events[subjects.number] > 1)):
        warn(
            f"There are several events in {subjects.name(rows)}. The standard errors take them as "
            "independent; those of robust=True and of fit.bootstrap, which go by whole subjects, do not."
        )
