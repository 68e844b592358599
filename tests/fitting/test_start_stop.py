"""Covariates that change with time."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit

import jaxsurv as js

from ..dense import assert_agrees
from ..dense_cure import (
    COMPETING,
    COMPETING_START_STOP,
    RIGHT,
    START_STOP,
    clayton,
    dense_cure_fit,
    identity,
    logarithmic,
    split,
    subjects,
)
from ..samples import assert_influence_is_that_of_refits, assert_same_fit, outside_the_data, short_follow_up

pytestmark = pytest.mark.slow

ODDS = js.MixtureCure("x + z", incidence="z", transform="po", ties="breslow")
DEPENDENT = js.DependentCensoringCure("x + z", "z", "x", js.Clayton(1.0), transform="po")
CUTS = 0.7, 1.5, 2.0, 9.0


def paths(seed=0):
    """Some subjects enter late."""
    frame = subjects(seed, rows=60)
    frame.loc[(frame.index % 4 == 0) & (frame.time > 0.5), "start"] = 0.5
    return split(frame, CUTS, change=0.7)


@pytest.mark.parametrize(
    ("model", "whole", "cut"),
    [
        (js.Cox("x + z", ties="efron"), RIGHT, START_STOP),
        (ODDS, RIGHT, START_STOP),
        (DEPENDENT, COMPETING, COMPETING_START_STOP),
    ],
    ids=["cox", "cure", "dependent"],
)
def test_splitting_rows_changes_nothing(model, whole, cut):
    frame = subjects(rows=60)
    pieces = split(frame, CUTS).sort_values("id")
    fit, other = model.fit(frame, whole, weights="copies"), model.fit(pieces, cut, weights="copies")
    assert_same_fit(other, fit)
    np.testing.assert_allclose(other.bootstrap(3).params, fit.bootstrap(3).params, atol=1e-7)
    if not isinstance(model, js.Cox):
        np.testing.assert_allclose(other.posterior_cure()[frame.id], fit.posterior_cure(), atol=1e-9)


@pytest.fixture(scope="module")
def odds_fit():
    return ODDS.fit(paths(), START_STOP)


def test_paths_against_the_dense_likelihood():
    frame, options = paths(1), {"weights": "copies", "strata": "site"}
    assert_agrees(
        ODDS.fit(frame, START_STOP, **options), dense_cure_fit(frame, [(logarithmic, 1.0)], **options)
    )


@outside_the_data
def test_dependent_paths_against_the_dense_likelihood():
    frame = paths()
    fit = DEPENDENT.fit(frame, COMPETING_START_STOP)
    assert_agrees(fit, dense_cure_fit(frame, [(logarithmic, 1.0), (identity, None)], clayton(1.0)))
    steady = pd.DataFrame({"start": [0, 1], "time": [1, 30], "x": 0.3, "z": 1})
    for cause in ("event", "competing"):
        np.testing.assert_allclose(
            fit.predict_cumulative_incidence(steady, [1, 2, 20], cause=cause, path=True),
            fit.predict_cumulative_incidence(steady[:1], [1, 2, 20], cause=cause),
        )


@short_follow_up
def test_a_replicate_draws_whole_subjects(odds_fit):
    frame, replicates = paths(), odds_fit.bootstrap(3)
    for number, params in replicates.params.iterrows():
        counts = replicates.counts(number)
        assert counts.groupby(frame.id).first().sum() == frame.id.nunique()
        np.testing.assert_allclose(params, ODDS.fit(frame, START_STOP, weights=counts).params, atol=1e-6)


def test_a_gap_takes_the_next_rows_covariates_and_is_warned_of():
    frame = paths()
    who = frame.id[frame.start == 2.0].min()
    with pytest.warns(UserWarning, match=f"gap between the rows of subject {who} of column 'id'"):
        fit = ODDS.fit(frame[(frame.id != who) | (frame.start != 0.7)], START_STOP)
    assert fit.converged


def test_prediction_along_a_path(odds_fit):
    new = pd.DataFrame(
        {"id": ["b", "a", "b"], "start": [1.2, 0, 0], "time": [3.0, 50, 1.2], "x": [1.0, 0.5, -1.0], "z": 1}
    )
    times, baseline, beta = np.array([0, 1, 1.2, 2, 3, 40]), odds_fit.baseline, odds_fit.params["latency"]
    risk = np.exp(beta["x"] * np.where(baseline.time <= 1.2, -1, 1) + beta["z"])
    exposure = (baseline.time.to_numpy() <= times[:, None]) @ (risk * baseline.jump.to_numpy())
    expected = 1 - expit(odds_fit.params["incidence"].sum()) * exposure / (1 + exposure)
    curves = odds_fit.predict_survival(new, times, path=True)
    assert curves.index.tolist() == ["b", "a"]
    np.testing.assert_allclose(curves.loc["b"], [*expected[:-1], np.nan])
    np.testing.assert_allclose(curves.loc["a"], odds_fit.predict_survival(new, times).iloc[1])
    assert curves.equals(odds_fit.predict_survival(pl.from_pandas(new).rename(str.upper), times, path=True))

    with pytest.warns(UserWarning, match="Predictions are NaN"):
        holed = odds_fit.predict_survival(new.assign(x=[np.nan, 0.5, 1]), times, path=True)
    assert holed.isna().all(axis=1).tolist() == [True, False]
    for changed, message in [
        ({"start": [1.5, 0, 0]}, "time without covariates in subject 'b'"),
        ({"start": [1.2, 1, 0]}, "time without covariates in subject 'a'"),
        ({"start": [1.0, 0, 0]}, "overlapping intervals in subject 'b'"),
        ({"z": [0, 1, 1]}, "change of 'z' in subject 'b'"),
    ]:
        with pytest.raises(js.DataError, match=message):
            odds_fit.predict_survival(new.assign(**changed), times, path=True)
    with pytest.raises(ValueError, match="path=True needs a fit whose outcome has entry="):
        ODDS.fit(subjects(), RIGHT).predict_survival(new, times, path=True)


TWO = pd.DataFrame(
    {
        "id": ["ann", "bo", "bo"],
        "start": [0.0, 0.0, 1.0],
        "time": [1.0, 1.0, 2.0],
        "event": [True, False, False],
        "competing": [False, False, True],
        "x": [0.0, 1.0, 2.0],
        "z": [0, 1, 1],
        "w": 1,
    }
)


@pytest.mark.parametrize(
    ("changed", "options", "message"),
    [
        ({"start": [0, 0, 0.5]}, {}, "overlapping intervals in subject 'bo' of column 'id'"),
        ({"time": [1, 2, 2]}, {}, "overlapping intervals in subject 'bo'"),
        ({"z": [0, 1, 0]}, {}, "change of the incidence covariate 'z' in subject 'bo'"),
        ({"event": [1, 1, 0]}, {}, "a row after an event in subject 'bo'"),
        ({"w": [1, 0, 1]}, {"weights": "w"}, "weight changes within subject 'bo'"),
        ({"w": [1, 1, 2]}, {"strata": "w"}, "change of stratum in subject 'bo'"),
    ],
)
def test_a_subject_at_fault_is_named(changed, options, message):
    for model, outcome in [(ODDS, START_STOP), (DEPENDENT, COMPETING_START_STOP)]:
        with pytest.raises(js.DataError, match=message):
            model.fit(TWO.assign(**changed), outcome, **options)


def test_rows_without_starts_overlap_and_rounding_does_not():
    with pytest.raises(js.DataError, match=r"subject 'bo'.*Without entry="):
        js.Cox("x").fit(TWO, js.right_censored("time", "event", id="id"))
    frame = paths()
    assert_same_fit(
        ODDS.fit(frame.assign(start=frame.start * (1 - 1e-15)), START_STOP), ODDS.fit(frame, START_STOP)
    )


def test_cox_takes_repeated_events_with_a_warning():
    frame = paths()
    frame["event"] |= frame.time == 0.7
    with pytest.warns(UserWarning, match="several events in subjects"):
        fit = js.Cox("x").fit(frame, START_STOP)
    assert_same_fit(fit, js.Cox("x").fit(frame, js.right_censored("time", "event", entry="start")))


def test_a_subjects_influence_is_that_of_its_rows_together():
    assert_influence_is_that_of_refits(ODDS, paths(), START_STOP, unit="id")


def test_a_likelihood_ratio_needs_the_same_subjects(odds_fit):
    rows = js.right_censored("time", event="event", entry="start")
    with pytest.raises(ValueError, match="differ in id="):
        odds_fit.likelihood_ratio_test(ODDS.fit(paths(), rows))
