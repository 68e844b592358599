"""Intervals and bands for predicted curves and baselines. They are symmetric in the log of a hazard."""

from collections.abc import Iterator

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Int

from ..fitting.specification import Values
from ..models.aft_cure.curves import to_time
from ..models.aft_cure.estimator import FittedRanks
from ..models.modified_cox.product_limit import ProductLimitCurves
from .bands import Band, Spread, chunks
from .baselines import baseline_of, cumulative_name, warn_of_baseline
from .beyond import warn_of_late_times
from .curve_errors import CurveErrors, Designs, Times, Wanted
from .curves import Curves, NewRows, read_times, survival_table

_BASELINE_TIMES = 100
# A chance this close to 0 or 1 has lost the digits that its error is made from.
_CERTAIN = 1e-12


def survival_band(
    errors: CurveErrors, rows: NewRows, curves: Curves, times: npt.ArrayLike, susceptible: bool = False
) -> Band:
    fitted, coverage = errors.fitted, errors.coverage
    own = curves.of_the_susceptible() if susceptible else curves
    estimate = survival_table(rows, own, times)
    asked = estimate.columns
    lower, upper = (np.full(estimate.shape, np.nan) for _ in range(2))
    values, places, mirrored = (
        estimate.to_numpy(),
        np.flatnonzero(rows.complete),
        fitted.specification.rules.mirrored,
    )
    # A product-limit curve has the error of the exponential of its cumulative hazard.
    wanted = Wanted(not isinstance(curves, ProductLimitCurves), susceptible)
    for parts in spreads_by_stratum(errors, rows.frame, curves.stratum, asked.to_numpy(), wanted):
        for chunk, spread in parts:
            at, reach = places[chunk], coverage.multiple(coverage.largest(spread, 1))
            chance = 1 - values[at] if mirrored else values[at]
            if wanted.survival:
                low, high = log_log_ends(chance, reach * _log_log_error(spread, mirrored))
            else:
                low, high = product_limit_ends(chance, spread.value, reach * log_error(spread))
            lower[at], upper[at] = (1 - high, 1 - low) if mirrored else (low, high)
    return Band(estimate, *(pd.DataFrame(each, rows.index, asked, copy=False) for each in (lower, upper)))


def spreads_by_stratum(
    errors: CurveErrors, frame: pd.DataFrame, stratum: Int[np.ndarray, " rows"], times: Times, wanted: Wanted
) -> Iterator[Iterator[tuple[Int[np.ndarray, " chunk"], Spread]]]:
    designs = {name: each.columns(frame, stratum) for name, each in errors.fitted.predictors.items()}
    designs |= {name: each[:, None] for name, each in errors.fitted.specification.read_columns(frame).items()}

    def in_chunks(rows: np.ndarray) -> Iterator[tuple[Int[np.ndarray, " chunk"], Spread]]:
        own = errors.at(int(stratum[rows[0]]), times, wanted)
        for chunk in chunks(rows, len(times)):
            yield chunk, own.spread({name: design[chunk] for name, design in designs.items()})

    return (in_chunks(np.asarray(rows)) for rows in pd.Series(stratum).groupby(stratum).indices.values())


def baseline_intervals(errors: CurveErrors, times: npt.ArrayLike | None) -> pd.DataFrame:
    fitted, coverage = errors.fitted, errors.coverage
    name = cumulative_name(fitted)
    warn_of_baseline(fitted)
    tables = []
    for baseline, predictor in enumerate(fitted.on_baselines):
        for stratum, own in _baseline_times(errors, baseline, times):
            whitening = predictor.whitening
            designs: Designs = {predictor.part.name: -whitening.centre[[stratum]] @ whitening.basis}
            spread = errors.at(stratum, own, Wanted(survival=False), baseline).spread(designs)
            with np.errstate(over="ignore"):
                factor = np.exp(coverage.multiple(coverage.largest(spread, 1)) * log_error(spread))
            value = spread.value
            table = pd.DataFrame(
                {"time": own, name: value[0], "lower": (value / factor)[0], "upper": (value * factor)[0]}
            )
            table = pd.concat(
                [fitted.strata.levels.iloc[[stratum] * len(own)].reset_index(drop=True), table], axis=1
            )
            if len(fitted.on_baselines) > 1:
                table.insert(0, "part", fitted.baseline_names[baseline], allow_duplicates=True)
            tables.append(table)
    if times is not None:
        warn_of_late_times(fitted, np.arange(len(fitted.strata)), read_times(times).to_numpy())
    return pd.concat(tables, ignore_index=True)


def log_error(spread: Spread) -> Values:
    varies = (spread.value != 0) & ~np.isinf(spread.value)
    return np.divide(spread.error, spread.value, out=np.zeros(varies.shape), where=varies)


def log_log_ends(chance: Values, reach: Values) -> tuple[Values, Values]:
    with np.errstate(over="ignore", divide="ignore"):
        log_hazard = np.log(-np.log(chance))
        lower, upper = (np.exp(-np.exp(log_hazard + move)) for move in (reach, -reach))
    return np.minimum(lower, chance), np.maximum(upper, chance)


def product_limit_ends(chance: Values, hazard: Values, reach: Values) -> tuple[Values, Values]:
    """A product that a floored factor has taken to 0 reaches as high as the exponential would."""
    lower, upper = log_log_ends(chance, reach)
    return lower, np.where(chance == 0, np.exp(-hazard * np.exp(-reach)), upper)


def _log_log_error(spread: Spread, mirrored: bool) -> Values:
    chance = 1 - spread.value if mirrored else spread.value
    certain = (chance > 1 - _CERTAIN) | (chance <= (_CERTAIN if mirrored else 0.0))
    chance = np.where(certain, 0.5, chance)
    return np.where(certain, 0.0 * spread.error, spread.error / chance / -np.log(chance))


def _baseline_times(
    errors: CurveErrors, baseline: int, times: npt.ArrayLike | None
) -> Iterator[tuple[int, Times]]:
    """Each stratum that has a baseline. By default its times are those of its table, thinned evenly."""
    fitted = errors.fitted
    strata, columns = baseline_of(fitted, baseline).listed()
    listed = columns["time"]
    if isinstance(fitted, FittedRanks):
        listed = to_time(fitted, listed - fitted.on_baseline.at_centre(fitted.coefficients)[strata])
    for stratum, own in pd.Series(listed).groupby(strata):
        thinned = np.unique(np.linspace(0, len(own) - 1, _BASELINE_TIMES).round().astype(int))
        yield int(str(stratum)), own.to_numpy()[thinned] if times is None else read_times(times).to_numpy()
