"""Predictions along paths of covariates, given as start-stop rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.cells import is_missing, refuse
from ..data.frames import Table, as_frame
from ..data.near_ties import TIE_TOLERANCE
from ..data.outcomes import CompetingRisks, RightCensored
from ..data.subjects import Subjects
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from .baselines import Flags, Steps
from .curves import Curves, NewRows, curve_columns, logistic_columns, rows_with_curves


@dataclass(frozen=True)
class PathCurves(Curves):
    """A curve for each subject. Its own stratum and predictors are those of the subject's last row."""

    subjects: Subjects
    intervals: Curves
    start: Float[np.ndarray, " intervals"]
    stop: Float[np.ndarray, " intervals"]

    def exposure(self, times: Float[np.ndarray, " columns"], baseline: int) -> tuple[Values, Flags]:
        steps, stratum = self.baselines[baseline], self.intervals.stratum
        assert isinstance(steps, Steps)
        at_start, at_stop = np.zeros((2, len(stratum), 1))
        for each in np.unique(stratum):
            rows = stratum == each
            at_start[rows, 0], at_stop[rows, 0] = (
                steps.at(each[None], ends[rows])[0][0] for ends in (self.start, self.stop)
            )
        # A path holds from time 0 itself, where there may be a jump.
        at_start[self.start == 0] = 0.0
        present, position = np.unique(stratum, return_inverse=True)
        cumulative, in_tail = (values[position] for values in steps.at(present, times))
        exposure = np.zeros((len(self.subjects), len(times)))
        gained = self.intervals._times_risk(np.clip(cumulative, at_start, at_stop) - at_start, baseline)
        np.add.at(exposure, self.subjects.number, gained)
        ended = times * (1 - TIE_TOLERANCE) > self.stop[self.subjects.last, None]
        return np.where(ended, np.nan, exposure), in_tail[self.subjects.last] & ~ended


def read_paths(fitted: FittedOutcome, new: Table) -> tuple[NewRows, PathCurves]:
    """Without the outcome's column of subjects, the rows are one subject's."""
    outcome, specification = fitted.outcome, fitted.specification
    if not isinstance(outcome, RightCensored | CompetingRisks) or outcome.entry is None:
        raise ValueError("path=True needs a fit whose outcome has entry=, which names the column of starts.")
    new = as_frame(new, [*curve_columns(fitted), *outcome.columns])
    complete = rows_with_curves(fitted, new, outcome.entry, outcome.time).complete
    ids = new[outcome.id] if outcome.id in new else pd.Series(0, new.index, name=outcome.id or "subject")
    refuse(ids, is_missing(ids), "missing values")
    number, labels = pd.factorize(ids)
    # One incomplete row leaves its whole subject without a curve.
    whole = np.bincount(number, ~complete) == 0
    frame, ids = new[whole[number]], ids[whole[number]]

    stop, start = outcome.interval(frame, outcome.time, outcome.entry)
    assert start is not None
    subjects = Subjects.of(ids, start, stop)
    uncovered = np.append(np.flatnonzero(subjects.after_gap), subjects.first[start[subjects.first] > 0])
    subjects.refuse(uncovered, "a time without covariates", "A path must start at 0, and have no gap.")
    fixed = logistic_columns(fitted) + (
        fitted.strata.columns if specification.transforms or specification.is_own else []
    )
    fixed += specification.columns
    for name in fixed:
        advice = "An incidence covariate or a stratum of this model holds for the whole subject."
        subjects.refuse(subjects.changes(frame[name]), f"a change of {name!r}", advice)

    intervals, last = Curves.of(fitted, frame), subjects.last
    predictors = {name: values[last] for name, values in intervals.predictors.items()}
    curves = PathCurves(fitted, intervals.stratum[last], predictors, subjects, intervals, start, stop)
    return NewRows(pd.Index(labels, name=ids.name), whole, frame), curves
