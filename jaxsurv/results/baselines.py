"""The table of a fit's baseline."""

import numpy as np
import pandas as pd

from ..engine.likelihood.transformations import IdentityKernel
from ..engine.solvers.solution import Status
from ..errors import ConvergenceWarning, warn
from ..fitting.baselines.interface import log_of
from ..fitting.fitted_outcome import FittedOutcome
from ..fitting.row_grid import RowGrid


def warn_of_baseline(fitted: FittedOutcome) -> None:
    if not fitted.on_baselines:
        raise ValueError("This model has no baseline.")
    warn_if_baseline_unconverged(fitted)


def warn_if_baseline_unconverged(fitted: FittedOutcome) -> None:
    if fitted.status != Status.CONVERGED:
        warn(f"This baseline is of a fit that did not converge ({fitted.status.label}).", ConvergenceWarning)


def cumulative_name(fitted: FittedOutcome) -> str:
    if not fitted.baseline_is_hazard:
        return "cumulative"
    return "cumulative_reversed_hazard" if fitted.specification.rules.mirrored else "cumulative_hazard"


def baseline_table(fitted: FittedOutcome) -> pd.DataFrame:
    warn_of_baseline(fitted)
    tables = {name: _one_table(fitted, k) for k, name in enumerate(fitted.baseline_names)}
    if len(tables) == 1:
        return next(iter(tables.values()))
    return pd.concat(tables, names=["part"]).reset_index("part", allow_duplicates=True).reset_index(drop=True)


def _one_table(fitted: FittedOutcome, baseline: int) -> pd.DataFrame:
    stratum, columns = fitted.baseline(baseline).listed()
    table, predictor = pd.DataFrame(columns), fitted.on_baselines[baseline]
    at_centre = predictor.at_centre(fitted.coefficients)
    hazards = table.columns[1:]
    finite = np.isfinite(table[hazards])
    with np.errstate(over="ignore"):
        table[hazards] = table[hazards] * np.where(finite, np.exp(-at_centre)[stratum, None], 1.0)
    scaled = table[finite.all(axis=1)][hazards]
    in_range = np.isfinite(scaled.to_numpy()).all() and (scaled[hazards[0]] >= np.finfo(float).tiny).all()
    if fitted.status == Status.CONVERGED and not in_range:
        warn(
            "The baseline is at covariates of 0, so far from the data that it overflows or underflows. "
            "Centre the covariates, or use predict_survival, which is not affected."
        )
    specification, cumulative = fitted.specification, table["cumulative_hazard"].to_numpy()
    if specification.transforms and specification.transforms[baseline].kernel != IdentityKernel():
        grid = RowGrid(
            {predictor.part.name: 0.0} | fitted.parameters, [log_of(cumulative)], data=specification.held
        )
        cumulative = table["cumulative_hazard"] = grid.values(
            specification.on_free_scales(specification.hazard(baseline))
        )
    if fitted.baseline_is_hazard:
        table["survival"] = (
            -np.expm1(-cumulative) if fitted.specification.rules.mirrored else np.exp(-cumulative)
        )
    if fitted.outcome.has_intervals and not fitted.axes:
        steps = fitted.steps(baseline)
        table["after"] = steps.after[steps.jump > 0]
    table = table.rename(
        columns={
            "cumulative_hazard": cumulative_name(fitted),
            "hazard": "hazard" if fitted.baseline_is_hazard else "slope",
        }
    )
    return pd.concat([fitted.strata.levels.iloc[stratum].reset_index(drop=True), table], axis=1)
