"""Intervals and bands for curves, baselines and chances. They are symmetric in a log-hazard or log-odds."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Int
from scipy.special import expit

from ..engine.likelihood.problem import OFFSET
from ..fitting.fitted_model import FittedModel
from ..fitting.predictor import Predictor
from ..fitting.specification import Values
from .bands import Band, Coverage, Linearised, Spread, chunks, root_of
from .baselines import cumulative_name, warn_of_baseline
from .beyond import warn_of_late_times
from .curve_errors import CurveErrors, Times
from .curves import Curves, Designs, NewRows, designs_of, read_times, survival_table, taking

_BASELINE_TIMES = 100


def survival_band(errors: CurveErrors, rows: NewRows, curves: Curves, times: npt.ArrayLike) -> Band:
    estimate, coverage = survival_table(rows, curves, times), errors.coverage
    asked, mirrored = estimate.columns, errors.fitted.specification.rules.mirrored
    lower, upper = (np.full(estimate.shape, np.nan) for _ in range(2))
    values, places = estimate.to_numpy(), np.flatnonzero(rows.complete)
    for is_late in (False, True)[: 1 + errors.has_gaps]:
        for parts in spreads_by_stratum(errors, rows.frame, curves, asked.to_numpy(), is_late):
            for chunk, spread in parts:
                at, multiple = places[chunk], coverage.multiple(coverage.largest(spread, 1))
                survival = np.minimum(spread.value, 1.0) if is_late else values[at]
                low, high = errors.ends(1 - survival if mirrored else survival, spread, multiple)
                lower[at], high = (1 - high, 1 - low) if mirrored else (low, high)
                upper[at] = upper[at] if is_late else high
    return Band(estimate, *(pd.DataFrame(each, rows.index, asked, copy=False) for each in (lower, upper)))


def spreads_by_stratum(
    errors: CurveErrors, frame: pd.DataFrame, curves: Curves, times: Times, is_late: bool = False
) -> Iterator[Iterator[tuple[Int[np.ndarray, " chunk"], Spread]]]:
    stratum = curves.stratum
    designs = designs_of(errors.fitted, frame, stratum)
    members = pd.Series(stratum).groupby(stratum).indices
    asked = [
        (int(str(number)), errors.latest(int(str(number)), times) if is_late else times) for number in members
    ]
    errors.expect(asked, range(len(curves.curve.scaling) or len(curves.baselines)))

    def in_chunks(rows: Any, number: int, times: Times) -> Iterator[tuple[Int[np.ndarray, " chunk"], Spread]]:
        own = errors.of_survival(curves, number, times)
        for chunk in chunks(rows, len(times)):
            yield chunk, own(taking(designs, chunk))

    return (in_chunks(rows, *each) for rows, each in zip(members.values(), asked, strict=True))


def baseline_intervals(errors: CurveErrors, times: npt.ArrayLike | None) -> pd.DataFrame:
    fitted, coverage = errors.fitted, errors.coverage
    name = cumulative_name(fitted)
    warn_of_baseline(fitted)
    tables = []
    for baseline, predictor in enumerate(fitted.on_baselines):
        errors.expect(asked := list(_baseline_times(errors, baseline, times)), [baseline])
        if errors.has_gaps:
            errors.expect([(stratum, errors.latest(stratum, own)) for stratum, own in asked], [0])
        for stratum, own in asked:
            whitening = predictor.whitening
            designs: Designs = {predictor.part.name: -whitening.centre[[stratum]] @ whitening.basis}
            if predictor.offset:
                designs[OFFSET.format(predictor.part.name)] = -predictor.offset_centre[[stratum], None]
            value, lower, upper = with_log_ends(errors.of_hazard(stratum, own, baseline)(designs), coverage)
            if errors.has_gaps:
                _, *ends = with_log_ends(
                    errors.of_hazard(stratum, errors.latest(stratum, own))(designs), coverage
                )
                lower, upper = np.minimum(lower, ends[0]), np.maximum(upper, ends[1])
            table = pd.DataFrame({"time": own, name: value, "lower": lower, "upper": upper})
            table = pd.concat(
                [fitted.strata.levels.iloc[[stratum] * len(own)].reset_index(drop=True), table], axis=1
            )
            if len(fitted.on_baselines) > 1:
                table.insert(0, "part", fitted.baseline_names[baseline], allow_duplicates=True)
            tables.append(table)
    if times is not None:
        warn_of_late_times(fitted, np.arange(len(fitted.strata)), read_times(times, signed=True).to_numpy())
    return pd.concat(tables, ignore_index=True)


def with_log_ends(spread: Spread, coverage: Coverage) -> tuple[Times, Times, Times]:
    with np.errstate(over="ignore"):
        factor = np.exp(coverage.multiple(coverage.largest(spread, 1)) * log_error(spread))
    return spread.value[0], (spread.value / factor)[0], (spread.value * factor)[0]


def log_error(spread: Spread) -> Values:
    varies = (spread.value != 0) & ~np.isinf(spread.value)
    return np.divide(spread.error, spread.value, out=np.zeros(varies.shape), where=varies)


def _baseline_times(
    errors: CurveErrors, baseline: int, times: npt.ArrayLike | None
) -> Iterator[tuple[int, Times]]:
    """Each stratum that has a baseline. By default its times are those of its table, thinned evenly."""
    strata, listed = errors.jump_times(baseline)
    # A shifted baseline can begin before 0.
    asked = None if times is None else read_times(times, bool((listed < 0).any())).to_numpy()
    for stratum, own in pd.Series(listed).groupby(strata):
        thinned = np.unique(np.linspace(0, len(own) - 1, _BASELINE_TIMES).round().astype(int))
        yield int(str(stratum)), own.to_numpy()[thinned] if asked is None else asked


def logistic_interval(
    fitted: FittedModel,
    rows: NewRows,
    predictors: Mapping[str, tuple[Predictor, Values, int]],
    log_odds: Callable[[dict[str, Values]], tuple[Values, Any]],
    coverage: Coverage,
    name: str,
) -> pd.DataFrame:
    """A predictor comes with its values and the place of its first term. ``log_odds`` gives slopes too."""
    fitted.require_errors("intervals")
    covariance, count = fitted.covariance, len(rows.frame)
    lost = np.isnan(np.diag(covariance))
    root = root_of(np.where(lost[:, None] | lost, 0.0, covariance))
    normals, odds, error = coverage.normals(len(root)), np.empty((count, 1)), np.empty((count, 1))
    largest = np.zeros((1, normals.shape[1]))
    for chunk in chunks(np.arange(count), 1):
        inputs, loadings = {}, {}
        for part, (predictor, values, first) in predictors.items():
            design = predictor.encoding.encode(rows.frame.iloc[chunk]).T
            own = slice(first, first + design.shape[1])
            loading = np.where(design[:, lost[own]].any(axis=1, keepdims=True), np.nan, design @ root[own])
            inputs[part], loadings[part] = values[chunk], loading[:, None]
        spread = Linearised(*log_odds(inputs), loadings, normals)
        odds[chunk], error[chunk] = spread.value, spread.error
        largest = np.maximum(largest, coverage.largest(spread, 0))
    reach = coverage.multiple(largest) * error
    return rows.table(
        expit(np.hstack([odds, odds - reach, odds + reach])), pd.Index([name, "lower", "upper"])
    )
