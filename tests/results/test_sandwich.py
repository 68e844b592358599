"""Influence, and the standard errors that are made of it."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ..samples import (
    COX,
    CURE,
    DELAYED_CURE,
    EFRON,
    LEFT_COX,
    MAL,
    REVERSED,
    WEIBULL,
    ZERO_INFLATED,
    assert_influence_is_that_of_refits,
    for_each,
    repeated,
    short_follow_up,
)


@for_each(EFRON, LEFT_COX, ZERO_INFLATED, MAL, WEIBULL, REVERSED, DELAYED_CURE)
@short_follow_up
def test_influence_agrees_with_finite_differences(case):
    assert_influence_is_that_of_refits(case.model, case.data(), case.outcome)


def test_on_paper():
    """With one limit and no covariates the chance of a zero is a share: 2 of 6, or 4 of 12 by weight."""
    frame = pd.DataFrame(
        {"time": [1, 1, 2, 3, 4, 5], "censored": [1, 1, 0, 0, 0, 0], "w": [1, 3, 1, 2, 2, 3]}
    )
    model, gaps = js.ZeroInflatedCox("1"), frame["censored"] - 1 / 3
    np.testing.assert_allclose(model.fit(frame, LEFT_COX.outcome).influence().squeeze(), gaps / (6 * 2 / 9))
    fit = model.fit(frame, LEFT_COX.outcome, sampling_weights="w")
    assert fit.se.item() == pytest.approx(np.linalg.norm(frame["w"] * gaps) / (12 * 2 / 9))
    with pytest.warns(UserWarning, match="only 3 clusters"):
        fit = model.fit(frame, LEFT_COX.outcome, cluster=list("aabbcc"))
    assert fit.se.item() == pytest.approx(np.linalg.norm([4 / 3, 2 / 3, 2 / 3]) / (6 * 2 / 9))


@for_each(COX, ZERO_INFLATED)
def test_a_row_repeated_within_its_cluster_adds_nothing(case):
    frame = case.data(rows=60)
    once, twice = case.fit(frame, robust=True), repeated(frame.assign(id=frame.index), 2)
    for fit in case.fit(twice, cluster="id"), case.fit(frame, weights=np.full(60, 2), cluster=frame.index):
        np.testing.assert_allclose(fit.cov, once.cov, rtol=1e-6)
        np.testing.assert_allclose(
            fit.predict_survival_interval(frame, [2, 3]),
            once.predict_survival_interval(frame, [2, 3]),
            rtol=1e-6,
        )
    assert "Clusters:       60, by cluster\nStd. errors:    sandwich\n" in fit.summary()


def test_frequencies_repeat_rows_and_sampling_weights_have_no_scale():
    frame = COX.data(rows=60).assign(w=lambda rows: 1 + rows["x"] ** 2)
    fit = COX.fit(frame, weights="copies", sampling_weights=1e6 * frame["w"])
    again = COX.fit(repeated(frame, frame["copies"]), sampling_weights="w")
    np.testing.assert_allclose(fit.cov, again.cov, rtol=1e-7)
    assert fit.loglik == pytest.approx(again.loglik)


def test_rows_without_a_weight_or_a_cluster_are_left_out():
    frame = COX.data().assign(w=[0.0, *[1.0] * 89], family=[0, None, *range(88)])
    with pytest.warns(UserWarning, match=r"Dropped 1 of 90 rows .*1 in 'family'"):
        fit = COX.fit(frame, sampling_weights="w", cluster="family")
    np.testing.assert_allclose(fit.cov, COX.fit(frame[2:], robust=True).cov)
    assert fit.influence().index.equals(frame.index[2:])


def test_a_coefficient_that_runs_off_has_no_influence_and_the_others_keep_theirs():
    frame = COX.data().assign(z=lambda rows: (~rows["exact"] & (rows.index < 50)).astype(float))
    with pytest.warns(js.ConvergenceWarning, match="No finite estimate"):
        fit = COX.fit(frame, robust=True)
    assert fit.influence()["hazard", "z"].isna().all()
    rest = js.Cox("x").fit(frame[frame["z"] == 0], COX.outcome, robust=True)
    assert fit.se["hazard", "x"] == pytest.approx(rest.se.item(), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampling_weights": "x"}, "Column 'x' has negative weights"),
        ({"sampling_weights": "site"}, "text that is not a number"),
        ({"sampling_weights": [1, 2]}, r"sampling_weights= has shape \(2,\)"),
        ({"cluster": "nowhere"}, "Column 'nowhere' is not in the data"),
        ({"cluster": np.ones(90)}, "one cluster only"),
        ({"cluster": "time", "weights": np.full(90, 0.5)}, "With cluster=, weights= must be whole"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(js.DataError, match=message):
        CURE.fit(CURE.data(), **options)


def test_a_subject_lies_in_one_cluster():
    frame = pd.DataFrame({"id": [1, 1, 2], "start": [0, 1, 0], "time": [1, 2, 3], "exact": [0, 1, 1]})
    with pytest.raises(js.DataError, match=r"change of the cluster 'time' in subject 1"):
        js.Cox("1").fit(frame, js.right_censored("time", "exact", "start", "id"), cluster="time")
