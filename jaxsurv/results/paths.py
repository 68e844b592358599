"""Predictions along paths of covariates, given as start-stop rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.cells import is_missing, refuse
from ..data.frames import Table, as_frame
from ..data.near_ties import TIE_TOLERANCE
from ..data.subjects import Subjects
from ..fitting.baselines.interface import Flags, log_of
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.specification import Values
from .curves import Curves, NewRows, curve_columns, logistic_columns, rows_with_curves


@dataclass(frozen=True)
class PathCurves(Curves):
    """A curve for each subject. Its own stratum and predictors are those of the subject's last row."""

    subjects: Subjects
    intervals: Curves
    start: Float[np.ndarray, " intervals"]
    stop: Float[np.ndarray, " intervals"]

    def log_baseline(self, times: Float[np.ndarray, " columns"], baseline: int) -> tuple[Values, Flags]:
        """The subject's whole exposure, in units of the risk of its last row."""
        steps, stratum = self.baselines[baseline], self.intervals.stratum
        at_start, at_stop = (steps.at(stratum, each[:, None])[0] for each in (self.start, self.stop))
        # A path holds from time 0 itself, where there may be a jump.
        at_start[self.start == 0] = 0.0
        cumulative, in_tail = steps.at(stratum, times)
        exposure = np.zeros((len(self.subjects), len(times)))
        risk = self.intervals.predictors[part := self.fitted.specification.scaling[baseline]]
        with np.errstate(over="ignore", invalid="ignore"):
            gained = np.exp(risk + log_of(np.clip(cumulative, at_start, at_stop) - at_start))
        # An earlier row has met that infinite jump.
        gained[np.isinf(at_start[:, 0])] = 0.0
        np.add.at(exposure, self.subjects.number, gained)
        ended = times * (1 - TIE_TOLERANCE) > self.stop[self.subjects.last, None]
        return np.where(ended, np.nan, log_of(exposure) - self.predictors[part]), in_tail[self.subjects.last]


def read_paths(fitted: FittedOutcome, new: Table) -> tuple[NewRows, PathCurves]:
    """Without the outcome's column of subjects, the rows are one subject's."""
    outcome, specification = fitted.outcome, fitted.specification
    if outcome.entry is None:
        raise ValueError("path=True needs a fit whose outcome has entry=, which names the column of starts.")
    new = as_frame(new, [*curve_columns(fitted), *outcome.columns])
    complete = rows_with_curves(fitted, new, *outcome.time_columns, *filter(None, [outcome.since])).complete
    ids = new[outcome.id] if outcome.id in new else pd.Series(0, new.index, name=outcome.id or "subject")
    refuse(ids, is_missing(ids), "missing values")
    number, labels = pd.factorize(ids)
    # One incomplete row leaves its whole subject without a curve.
    whole = np.bincount(number, ~complete) == 0
    frame, ids = new[whole[number]], ids[whole[number]]

    stop, start = outcome.interval(frame, outcome.columns[0], outcome.entry)
    assert start is not None
    subjects = Subjects.of(ids, start, stop)
    uncovered = np.append(np.flatnonzero(subjects.after_gap), subjects.first[start[subjects.first] > 0])
    subjects.refuse(uncovered, "a time without covariates", "A path must start at 0, and have no gap.")
    fixed = logistic_columns(fitted) + ([] if specification.curve.law.is_linear else fitted.strata.columns)
    fixed += specification.columns
    for name in fixed:
        advice = "An incidence covariate or a stratum of this model holds for the whole subject."
        subjects.refuse(subjects.changes(frame[name]), f"a change of {name!r}", advice)

    last = vars(Curves.of(fitted, frame.iloc[subjects.last]))
    curves = PathCurves(**last, subjects=subjects, intervals=Curves.of(fitted, frame), start=start, stop=stop)
    return NewRows(pd.Index(labels, name=ids.name), whole, frame), curves
