"""Cox's proportional hazards model, for data censored on the right, the left or both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data.near_ties import TIE_TOLERANCE
from ...data.outcome import Outcome
from ...data.outcomes import DoublyCensored, LeftCensored, RightCensored
from ...data.sample import Sample
from ...data.strata import is_fixed_by
from ...engine.likelihood.law import ProportionalHazards
from ...engine.solvers.solution import Status
from ...errors import DataError, require_choice, warn
from ...fitting.declaration import Formula, StepBaseline
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.predictor import Predictor
from ...fitting.specification import Specification, declare
from ...fitting.tie_rules import RULES
from ...results.outcome_fit import Fit
from ..effects import EARLIER, hazard_effects
from ..model import OutcomeModel, require_exact_in_each_stratum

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

    ``Lambda`` is a step function, estimated together with ``beta``. On right-censored data Breslow's rule
    gives the partial likelihood's estimate and standard errors. On left-censored, doubly censored and
    current-status data it is the estimate of Kim et al. (2010).

    Parameters
    ----------
    formula : str or Network
        The covariates of the part ``hazard``.
    ties : {"auto", "breslow", "efron", "grouped"}
        Whether a recorded value has a density, by Breslow's or Efron's rule, or a probability. ``"auto"``
        groups if ties could matter, and else is Breslow's. ``"efron"`` needs a right-censored outcome.
    """

    formula: Formula
    ties: str = "auto"

    _outcomes = (RightCensored, LeftCensored, DoublyCensored)
    _fit_type = Fit

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("ties", self.ties, (*RULES, "efron"))

    def _checked(self, sample: Sample, outcome: Outcome) -> Sample:
        if outcome.side == "either" and not sample.response.exact.any():
            _require_overlap(sample, outcome)
            return sample
        return super()._checked(sample, outcome)

    def _declare(self, outcome: Outcome) -> Specification:
        if outcome.side == "right":
            return declare_cox(self.formula, outcome, "Cox regression, right-censored")
        if self.ties == "efron":
            raise DataError("ties='efron' needs a right-censored outcome. Use ties='grouped'.")
        if outcome.side == "either":
            return declare_cox(self.formula, outcome, "Cox regression, doubly censored")
        title, meaning = "Cox regression, left-censored", "a higher hazard, so smaller values"
        return replace(declare_cox(self.formula, outcome, title, meaning), notes=(_BELOW_THE_LIMITS,))

    def _has_efron(self, outcome: Outcome) -> bool:
        return outcome.side == "right"

    def _estimate(self, checked: Sample, outcome: Outcome, request: Request) -> FittedOutcome:
        fitted = super()._estimate(checked, outcome, request)
        if fitted.status == Status.CONVERGED or checked.response.entry is None:
            return fitted
        doubts = (*fitted.specification.doubts, *_fixed_in_risk_sets(checked, fitted.on_baseline))
        return replace(fitted, specification=replace(fitted.specification, doubts=doubts))

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        specification = self._declare(outcome)
        if outcome.side == "right":
            _warn_of_repeated_events(sample)
        elif outcome.side == "left":
            require_exact_in_each_stratum(sample)
        elif not sample.response.exact.any():
            return replace(specification, title="Cox regression, current status", notes=(_ROUGH_BASELINE,))
        return specification


def declare_cox(formula: Formula, outcome: Outcome, title: str, meaning: str = EARLIER) -> Specification:
    effects = hazard_effects("hazard", formula, meaning)
    baseline = StepBaseline("hazard", jump_at_origin=outcome.side == "left")
    return declare(ProportionalHazards("hazard"), effects, [baseline], outcome, title)


def _require_overlap(sample: Sample, outcome: Outcome) -> None:
    """Otherwise one step from 0 to 1 explains every row, whatever the coefficients."""
    time, left = sample.response.time, sample.response.left
    last_right = np.full(len(sample.strata), -np.inf)
    np.maximum.at(last_right, sample.stratum[~left], time[~left])
    if not (left & (time * (1 - TIE_TOLERANCE) <= last_right[sample.stratum])).any():
        raise DataError(
            f"There is no exact time, and no row flagged {outcome.columns[1]!r} has a time at or before one "
            f"flagged {outcome.columns[2]!r}{' in its stratum' if len(last_right) > 1 else ''}. Any "
            "coefficients fit such data perfectly. Check the flags."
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
