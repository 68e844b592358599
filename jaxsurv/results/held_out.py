"""The log-likelihood of new rows under a fit."""

import numpy as np
import pandas as pd

from ..data.frames import Table
from ..data.outcomes import LeftCensored
from ..engine.likelihood.paths import PathReader
from ..fitting.fitted_outcome import FittedOutcome
from .curves import rows_with_curves
from .row_curves import RowCurves


def predict_loglik(fitted: FittedOutcome, new: Table) -> pd.Series:
    specification, outcome, problem = fitted.specification, fitted.outcome, fitted.layout.problem
    obstacles = {
        "it maximises no likelihood": not fitted.is_likelihood,
        "with id= a row's likelihood depends on its subject's other rows": outcome.id
        or isinstance(problem.reader, PathReader),
        "its likelihood is approximated. Use method='ml'": problem.reader is not None,
        "Efron's likelihood is of tied rows together. Use ties='breslow'": specification.rules.efron,
    }
    for reason, holds in obstacles.items():
        if holds:
            raise ValueError(f"This fit gives no log-likelihood to new rows: {reason}.")
    rows = rows_with_curves(fitted, new, outcomes=[outcome])
    response, curves = outcome.read(rows.frame), RowCurves.of(fitted, rows.frame)
    time, exact = response.time[:, None], response.exact
    if isinstance(outcome, LeftCensored) and not (
        specification.rules.jump_at_origin or fitted.span.crosses_zero
    ):
        exact = exact & (response.time > 0)
    flags = [each[:, None] for each in (exact, response.competing) if each is not None]
    logliks = curves.logliks(time, flags, specification.left_of(exact, response.left)[:, None])
    if response.entry is not None:
        entry = response.entry[:, None]
        logliks -= np.where(entry > 0, curves.censored_at(entry).logliks(specification.row), 0.0)
    return rows.table(logliks, pd.Index(["loglik"]))["loglik"]
