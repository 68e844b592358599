import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import weibull_min

import jaxsurv as js

from ..samples import (
    COX,
    CURE,
    LEFT_COX,
    MAL,
    REVERSED,
    RIGHT,
    WEIBULL,
    ZERO_INFLATED,
    every_model_of_zeros,
    for_each,
    outside_the_data,
)

each_model = for_each(COX, LEFT_COX, ZERO_INFLATED, CURE)
NEW = pd.DataFrame({"x": [-1.0, 0.3, 2], "z": [0, 1, 1], "site": ["south", "north", "south"]}, index=[*"abc"])


@each_model
@outside_the_data
def test_survival_follows_from_the_reported_baseline_and_coefficients(case):
    fit = case.fit(case.data(), strata="site")
    times = [0.0, 0.45, *fit.baseline["time"], 2.55, 100.0, np.inf]
    predicted = fit.predict_survival(NEW, times)
    assert predicted.index.tolist() == [*"abc"]
    assert predicted.columns.tolist() == times
    *logistic, of_x, of_z = fit.params
    for label, x, z, site in NEW.itertuples():
        jumps = fit.baseline[fit.baseline["site"] == site].set_index("time")["jump"]
        expected = np.exp([-jumps[:time].sum() * np.exp(of_x * x + of_z * z) for time in times])
        if case is ZERO_INFLATED:
            expected *= 1 - expit(logistic[0] + logistic[1] * x)
        if case is CURE:
            susceptible = expit(logistic[0] + logistic[1] * x)
            expected = 1 - susceptible + susceptible * expected * (np.array(times) <= jumps.index.max())
        np.testing.assert_allclose(predicted.loc[label], expected, atol=1e-12)
    np.testing.assert_allclose(fit.predict_cdf(NEW, times), 1 - predicted)


def test_the_reversed_distribution_follows_from_the_jumps_above():
    fit = REVERSED.fit(REVERSED.data(), strata="site")
    times = [0.0, 0.45, *fit.baseline["time"], 2.55, 100.0]
    for label, x, z, site in NEW.itertuples():
        baseline = fit.baseline[fit.baseline["site"] == site]
        above = np.array([baseline["jump"][baseline["time"] > time].sum() for time in times])
        non_zero = np.exp(-above * np.exp(fit.params["reversed_hazard"] @ [x, z])) * (
            times >= baseline["time"].min()
        )
        zero = expit(fit.params["zero"] @ [1, x])
        np.testing.assert_allclose(fit.predict_cdf(NEW, times).loc[label], zero + (1 - zero) * non_zero)
        later = baseline["jump"].sum() - baseline["jump"].cumsum()
        np.testing.assert_allclose(baseline["cumulative_reversed_hazard"], later, atol=1e-12)
        np.testing.assert_allclose(baseline["survival"], 1 - np.exp(-later), atol=1e-12)


@outside_the_data
def test_weibull_curves_quantiles_and_baseline():
    fit = WEIBULL.fit(WEIBULL.data(), strata="site")
    times, probabilities = np.array([0, 0.1, 2, 9]), np.array([0.01, 0.7, 0.999, 1])
    for label, x, z, site in NEW.itertuples():
        shape, scale = (fit.params["baseline"][f"{name}[site={site}]"] for name in ("shape", "scale"))
        law = weibull_min(shape, scale=scale * np.exp(-(fit.params["hazard"] @ [x, z]) / shape))
        zero = expit(fit.params["zero"] @ [1, x])
        np.testing.assert_allclose(fit.predict_survival(NEW, times).loc[label], (1 - zero) * law.sf(times))
        quantiles = law.ppf(np.maximum(probabilities - zero, 0) / (1 - zero))
        np.testing.assert_allclose(fit.predict_quantile(NEW, probabilities).loc[label], quantiles, rtol=1e-9)
        baseline, at_zero = fit.baseline[fit.baseline["site"] == site], weibull_min(shape, scale=scale)
        np.testing.assert_allclose(baseline["survival"], at_zero.sf(baseline["time"]))
        np.testing.assert_allclose(baseline["hazard"] * baseline["survival"], at_zero.pdf(baseline["time"]))


@every_model_of_zeros
def test_the_chance_that_a_censored_row_is_a_true_zero(case):
    frame = case.data().sample(frac=1, random_state=0)
    fit = case.fit(frame)
    posterior, prior = fit.posterior_zero(), fit.predict_zero(frame)
    assert posterior.index.equals(frame.index)
    assert (posterior[frame.exact] == 0).all()
    # The score of the intercept is 0.
    assert posterior.sum() == pytest.approx(prior.sum())
    baseline = fit.baseline
    for label, row in frame[frame.censored].iterrows():
        below = fit.predict_cdf(frame.loc[[label]], row.time * (1 - 1e-11)).iloc[0, 0]
        if case is MAL:
            risk, earlier = (
                np.exp(fit.params["hazard"] @ [row.x, row.z]),
                baseline[baseline["time"] < row.time],
            )
            masses = risk * earlier["jump"] * earlier["survival"] ** risk
            below = prior[label] + (1 - prior[label]) * masses.sum()
        if not (case is REVERSED and row.time == baseline["time"].min()):
            assert posterior[label] == pytest.approx(prior[label] / below)


def test_the_baseline_without_covariates_is_nelson_aalen():
    frame = COX.data()
    events = frame[frame.exact].groupby("time").size()
    cumulative = (events / [(frame.time >= time).sum() for time in events.index]).cumsum()
    baseline = js.Cox("1").fit(frame, RIGHT).baseline
    assert baseline["time"].tolist() == events.index.tolist()
    np.testing.assert_allclose(baseline["cumulative_hazard"], cumulative)
    np.testing.assert_allclose(baseline["survival"], np.exp(-cumulative))


def test_zero_and_cure_need_only_their_own_covariates():
    zero_inflated, cure = ZERO_INFLATED.fit(ZERO_INFLATED.data()), CURE.fit(CURE.data(), strata="site")
    zero, cured = zero_inflated.predict_zero(NEW[["x"]]), cure.predict_cure(NEW[["x"]])
    np.testing.assert_allclose(zero, expit(np.polyval(zero_inflated.params["zero"].iloc[::-1], NEW.x)))
    np.testing.assert_allclose(cured, 1 - expit(np.polyval(cure.params["incidence"].iloc[::-1], NEW.x)))
    np.testing.assert_allclose(zero, zero_inflated.predict_cdf(NEW, 0)[0])
    np.testing.assert_allclose(cured, cure.predict_survival(NEW, 1e9)[1e9])


@for_each(COX, LEFT_COX, ZERO_INFLATED, REVERSED, CURE)
@outside_the_data
def test_a_quantile_is_the_first_time_that_the_distribution_reaches_it(case):
    fit = case.fit(case.data(), strata="site")
    probabilities = np.linspace(0.01, 0.99, 50)
    quantiles = fit.predict_quantile(NEW, probabilities)
    # Between jumps nothing changes, except that the cure model's tail starts just after the last.
    times = np.unique([0, *fit.baseline["time"]])
    for label, curve in fit.predict_cdf(NEW, times * (1 + 1e-9)).iterrows():
        expected = [times[curve >= p].min(initial=np.inf) for p in probabilities]
        assert quantiles.loc[label].tolist() == expected


def test_an_unseen_level_or_stratum_is_refused():
    frame, new = COX.data(), NEW.assign(site=["north", "east", "south"])
    for fit in (js.Cox("x + site").fit(frame, RIGHT), COX.fit(frame, strata="site")):
        with pytest.raises(
            js.DataError, match=r"'site' has a \w+ that the fit never saw in row b \('east'\)"
        ):
            fit.predict_survival(new, [1])
    with pytest.raises(js.DataError, match=r"'C\(copies\)' has a level that the fit never saw in row b"):
        js.Cox("C(copies)").fit(frame, RIGHT).predict_cdf(NEW.assign(copies=[1, 7, 2]), [1])


def test_a_declared_category_that_no_row_had_is_unseen():
    kind = pd.CategoricalDtype(["east", "south", "north"])
    fit = js.Cox("x + site").fit(COX.data().astype({"site": kind}), RIGHT)
    assert fit.params["hazard"].index.tolist() == ["x", "site[T.north]"]
    with pytest.raises(js.DataError, match="never saw"):
        fit.predict_survival(NEW.assign(site="east").astype({"site": kind}), [1])


def test_a_row_with_a_missing_covariate_keeps_its_place():
    fit = COX.fit(COX.data())
    with pytest.warns(UserWarning, match=r"Predictions are NaN for 1 of 3 rows .*'x'.*: row b"):
        predicted = fit.predict_survival(NEW.assign(x=[-1.0, np.nan, 2]), [2])
    np.testing.assert_array_equal(predicted.isna()[2], [False, True, False])
    np.testing.assert_allclose(predicted.dropna(), fit.predict_survival(NEW.drop("b"), [2]))
    assert fit.predict_survival(NEW.head(0), [1, 2]).shape == (0, 2)


@pytest.mark.parametrize(
    ("method", "new", "points", "message"),
    [
        ("predict_survival", NEW, [-1], "times must lie between 0"),
        ("predict_survival", NEW, [np.nan], "times must lie between 0"),
        ("predict_survival", NEW, [[1, 2]], "flat list"),
        ("predict_quantile", NEW, [50], "probabilities must lie between 0 and 1"),
        ("predict_cdf", NEW[["x"]], [1], "'z' is not in the data"),
        ("predict_cdf", NEW.assign(x=np.inf), [1], "'x' has infinite values in rows a"),
        ("predict_cdf", NEW.assign(x="high"), [1], "'x' has text"),
    ],
)
def test_bad_requests(method, new, points, message):
    with pytest.raises(js.DataError, match=message):
        getattr(COX.fit(COX.data()), method)(new, points)


def test_a_baseline_far_from_the_data_warns():
    fit = COX.fit(COX.data().assign(z=lambda frame: frame.z + 1e5))
    with pytest.warns(UserWarning, match="overflows or underflows"):
        assert len(fit.baseline)
