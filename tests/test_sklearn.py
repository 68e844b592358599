import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import jaxsurv as js
from jaxsurv.data.outcome import Response
from jaxsurv.results.concordance import concordance
from jaxsurv.sklearn import SurvivalEstimator

from .samples import COX, DELAYED, LEFT, ZERO_INFLATED


def test_a_pipeline_cross_validates_on_arrays():
    frame = COX.data()
    X, y = frame[["x", "z"]].to_numpy(), frame[["exact", "time"]].to_records(index=False)
    scores = cross_val_score(
        make_pipeline(StandardScaler(), SurvivalEstimator(js.Cox)), X, y, cv=3, error_score="raise"
    )
    for score, (train, test) in zip(scores, KFold(3).split(X), strict=True):
        rows = frame.iloc[test]
        risk, time = X[test] @ COX.fit(frame.iloc[train]).params.to_numpy(), rows["time"].to_numpy()
        exact = rows["exact"].to_numpy()
        known = exact[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~exact))
        assert score == pytest.approx((risk[:, None] > risk)[known].mean())


def test_the_score_is_rs_concordance(rscript):
    frame = COX.data().assign(x=lambda f: f.x.round())
    estimator = SurvivalEstimator(COX.model, DELAYED).fit(frame)
    frame["risk"] = frame[["x", "z"]] @ estimator.fit_.params.to_numpy()
    names = "entry", "time", "exact", "risk", "copies"
    columns = "; ".join(f"{name} <- c({','.join(map(str, frame[name].astype(float)))})" for name in names)
    call = "concordance(Surv(entry, time, exact) ~ risk, weights=copies, reverse=TRUE)$concordance"
    expected = float(rscript(f"{columns}; cat(sprintf('%.12f', {call}))"))
    assert estimator.score(frame, sample_weight=frame["copies"]) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(("is_strict", "expected"), [(True, 3.5 / 5), (False, 2.5 / 4)])
def test_concordance_below_limits_on_paper(is_strict, expected):
    """The values are <1, <2, 1, 3 and <2. Only a strict limit of 1 is below a detected 1."""
    exact = np.array([False, False, True, True, False])
    response = Response(np.array([1.0, 2, 1, 3, 2]), exact, ~exact)
    weight, risk = np.array([1.0, 1, 1, 1, 1]), np.array([3.0, 1, 2, 1, 0])
    assert concordance(response, is_strict, risk, weight) == pytest.approx(expected)


def test_concordance_of_intervals_on_paper():
    """(0, 2], (2, 4], (1, 3], 3 and over 3.5. Of the five pairs that do not overlap, the risks order four."""
    frame = pd.DataFrame({"lower": [0, 2, 1, 3, 3.5], "upper": [2, 4, 3, 3, None]})
    response = js.interval_censored("lower", "upper").read(frame)
    assert concordance(response, False, np.array([3.0, 1, 2, 0, 0.5]), np.ones(5)) == pytest.approx(4 / 5)


def test_a_search_reaches_the_models_arguments():
    frame = ZERO_INFLATED.data().set_axis(np.arange(90)[::-1])
    estimator = SurvivalEstimator(ZERO_INFLATED.model, LEFT)
    search = GridSearchCV(estimator, {"model__zero": ["z", "x"]}, cv=2, error_score="raise")
    search.fit(frame[["x", "z"]], frame[["time", "censored"]])
    zero = search.best_params_["model__zero"]
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert search.best_estimator_.fit_.params.equals(
        js.ZeroInflatedCox("x + z", zero).fit(frame, LEFT).params
    )
    assert clone(estimator).model == ZERO_INFLATED.model


@pytest.mark.parametrize(
    ("model", "outcome", "y", "message"),
    [
        (js.Cox, None, np.ones(90), "structured array"),
        (js.Cox, LEFT, np.ones((90, 2)), "named columns"),
        (js.Cox, LEFT, ZERO_INFLATED.data()[:5], "y has 5"),
        (js.BivariateZeroInflated(*[ZERO_INFLATED.model] * 2), LEFT, None, "of one outcome"),
    ],
)
def test_bad_arguments_are_named(model, outcome, y, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SurvivalEstimator(model, outcome).fit(ZERO_INFLATED.data(), y)
