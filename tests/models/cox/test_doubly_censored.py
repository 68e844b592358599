"""Cox's model on doubly censored and current-status data."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression

import jaxsurv as js

from ... import dense_status
from ...samples import (
    assert_covers,
    assert_exports_for_cuda,
    assert_influence_is_that_of_refits,
    assert_replicates_are_refits,
    assert_same_fit,
    repeated,
)
from ..modified_cox.test_modified import OUTCOME, arrays, sample

COX = js.Cox("z1 + z2")


def test_on_paper():
    """Jumps a at 1 and b at 2 give log(1 - exp(-a)) + log(b) - 3 (a + b) - a, so b = 1/3 and exp(a) = 5/4.

    The row at 6 follows a right-censored one and nothing holds its jump back, so it contributes 1.
    """
    rows = {"time": [1, 1.5, 2, 3, 4, 6], "left": [1, 0, 0, 0, 0, 1], "right": [0, 1, 0, 1, 1, 0]}
    fit, a = js.Cox("1").fit(pd.DataFrame(rows), OUTCOME), np.log(5 / 4)
    assert fit.baseline["time"].tolist() == [1, 2, 6]
    np.testing.assert_allclose(fit.baseline["jump"], [a, 1 / 3, np.inf])
    assert fit.loglik == pytest.approx(np.log(1 / 5) + np.log(1 / 3) - 4 * a - 1)


def test_without_covariates_current_status_is_isotonic_regression():
    frame = sample(p=0, decimals=6).sort_values("time")
    cdf = js.Cox("1").fit(frame, OUTCOME).predict_cdf(pd.DataFrame(index=[0]), frame["time"])
    np.testing.assert_allclose(cdf.loc[0], isotonic_regression(1.0 * frame["left"]).x, atol=1e-6)


@pytest.mark.parametrize(
    ("p", "decimals", "strata"), [(0.5, 6, None), (0.1, 1, "site"), (0, 6, None), (0, 1, "site")]
)
def test_it_is_the_maximum_with_bounds(p, decimals, strata):
    frame = sample(rows=80, p=p, decimals=decimals)
    fit = COX.fit(frame, OUTCOME, strata=strata)
    params, loglik = dense_status.doubly_censored(*arrays(frame), frame["site"].to_numpy() * bool(strata))
    np.testing.assert_allclose(fit.params, params, atol=1e-5)
    assert fit.loglik == pytest.approx(loglik, abs=1e-7)
    if not strata:
        assert np.isin(fit.baseline["time"], dense_status.support(*arrays(frame)[:3])).all()


def test_current_status_agrees_with_icenreg():
    """Its ic_sp, version 2.0.16, on this sample with intervals (0, time] and (time, Inf)."""
    fit = COX.fit(js.simulate.current_status(140, p=0, seed=1), OUTCOME)
    np.testing.assert_allclose(fit.params, [0.1010829, -0.6052664], atol=1e-5)
    assert fit.loglik == pytest.approx(-49.1023034, abs=1e-6)


@pytest.mark.parametrize("p", [0, 0.5])
def test_the_information_is_the_curvature_of_the_profile_likelihood(p):
    frame = sample(rows=60, p=p, decimals=1)
    fit, (time, left, right, design) = COX.fit(frame, OUTCOME), arrays(frame)

    def profile(shift):
        offset = design @ (fit.params.to_numpy() + shift)
        return dense_status.doubly_censored(time, left, right, design[:, :0], 0 * time, offset)[1]

    step = np.array([0.004, 0.002])
    curvature = 2 * profile(0) - profile(step) - profile(-step)
    assert curvature == pytest.approx(step @ np.linalg.solve(fit.cov, step), rel=1e-3)


def test_with_one_side_alone_it_is_the_other_cox_fits():
    frame = sample(p=1, decimals=1)
    assert_same_fit(
        COX.fit(frame, OUTCOME),
        COX.fit(frame.assign(event=~frame["right"]), js.right_censored("time", "event")),
    )
    frame = sample(decimals=6, follow_up=30).query("not right")
    both, one = COX.fit(frame, OUTCOME), COX.fit(frame, js.left_censored("time", "left"))
    assert_same_fit(both, one, 1e-7)


@pytest.mark.parametrize("p", [0, 0.3])
def test_weights_and_replicates_are_repeated_rows(p):
    frame = sample(rows=60, p=p).assign(copies=np.arange(60) % 3 + 1)
    assert_same_fit(
        COX.fit(frame, OUTCOME, weights="copies"), COX.fit(repeated(frame, frame["copies"]), OUTCOME), 1e-7
    )
    assert_replicates_are_refits(COX.fit(sample(p=p), OUTCOME), sample(p=p), OUTCOME, n=8)


def test_separation_is_named():
    frame = sample(p=0)
    frame = frame.assign(z1=1 * (frame["right"] & (frame.index % 2 == 0)))
    with pytest.warns(js.ConvergenceWarning, match=r"No finite estimate was found for hazard\[z1\], shown"):
        fit = COX.fit(frame, OUTCOME)
    rest = js.Cox("z2").fit(frame.query("z1 == 0"), OUTCOME)
    assert fit.params["hazard"]["z2"] == pytest.approx(rest.params.item(), abs=1e-5)


def test_what_is_refused():
    frame = sample(p=0)
    with pytest.raises(js.DataError, match="Any coefficients fit such data perfectly"):
        COX.fit(frame.assign(left=frame["time"] > 1, right=frame["time"] <= 1), OUTCOME)
    with pytest.raises(js.DataError, match="needs a right-censored outcome"):
        js.Cox("z1", ties="efron").fit(frame, OUTCOME)


@pytest.mark.parametrize("p", [0, 0.5])
def test_influence_is_that_of_refits(p):
    assert_influence_is_that_of_refits(COX, sample(p=p), OUTCOME)


@pytest.mark.slow
def test_the_intervals_cover():
    assert_covers(COX, partial(js.simulate.current_status, 140), OUTCOME, (0.5, -0.5))


def test_current_status_has_no_intervals_for_curves_and_exports_for_cuda():
    fit = COX.fit(sample(p=0), OUTCOME)
    with pytest.raises(ValueError, match="baseline's error is not normal"):
        fit.baseline_interval()
    assert_exports_for_cuda(fit)
