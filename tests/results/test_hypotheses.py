"""Tests of coefficients, profile intervals and diagnostics, where R's coxph has no twin."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, log_expit

import jaxsurv as js

from ..samples import COX, CURE, LEFT, MAL, REVERSED, WEIBULL, ZERO_INFLATED, for_each

FALL = stats.chi2.ppf(0.95, 1) / 2


def test_wald_tests_of_values_and_of_contrasts():
    frame = COX.data()
    fit = COX.fit(frame)
    assert fit.wald_test(("hazard", "x"), fit.conf_int(0.9).iloc[0, 1]).p_value == pytest.approx(0.1)
    equal = fit.wald_test(pd.DataFrame({("hazard", "z"): [1], ("hazard", "x"): [-1]}))
    recoded = js.Cox("I(x + z) + z").fit(frame, COX.outcome)
    assert equal.statistic == pytest.approx((recoded.params / recoded.se).iloc[1] ** 2)
    assert fit.wald_test("hazard", fit.params["hazard"][::-1]).p_value == 1
    weibull = WEIBULL.fit(WEIBULL.data())
    lower = weibull.conf_int().loc[("baseline", "shape"), "lower"]
    assert weibull.wald_test(("baseline", "shape"), lower).p_value == pytest.approx(0.05)
    assert weibull.wald_test(["zero", ("hazard", "z")]).df == 3
    with pytest.raises(ValueError, match=r"baseline\[shape\] lies between 0 and inf"):
        weibull.wald_test("baseline")


def one_limit(zeros):
    """Two groups of 30, for which the zero part is a logistic regression on the flags."""
    frame = ZERO_INFLATED.data(rows=60).assign(group=np.repeat([0.0, 1.0], 30))
    censored = np.concatenate([np.arange(30) < count for count in zeros])
    return frame.assign(censored=censored, time=np.where(censored, 0.1, frame["time"]))


def binomial_profile(zeros, slope):
    odds = np.linspace(-8, 8, 160_001)[:, None] + [0, slope]
    return (log_expit(odds) @ zeros + log_expit(-odds) @ (30 - np.array(zeros))).max()


def test_a_profile_interval_is_that_of_the_binomial_likelihood():
    fit = js.ZeroInflatedCox("x + z", zero="group").fit(one_limit([12, 3]), LEFT)
    falls = [binomial_profile([12, 3], end) for end in fit.profile_conf_int(terms="zero").iloc[1]]
    np.testing.assert_allclose(binomial_profile([12, 3], np.log(1 / 6)) - falls, FALL, atol=1e-5)


def test_under_separation_one_end_of_a_profile_interval_is_finite():
    with pytest.warns(js.ConvergenceWarning, match="No finite estimate"):
        fit = js.ZeroInflatedCox("x + z", zero="group").fit(one_limit([12, 0]), LEFT)
    lower, upper = fit.profile_conf_int(terms=("zero", "group")).iloc[0]
    assert lower == -np.inf
    assert binomial_profile([12, 0], -50) - binomial_profile([12, 0], upper) == pytest.approx(FALL, abs=1e-5)


def test_a_likelihood_ratio_test_on_paper():
    frame = one_limit([12, 3])
    larger, smaller = (js.ZeroInflatedCox("x + z", zero=zero).fit(frame, LEFT) for zero in ("group", "1"))
    expected = stats.chi2_contingency([[12, 18], [3, 27]], correction=False, lambda_="log-likelihood")
    test = smaller.likelihood_ratio_test(larger)
    assert (test.statistic, test.df, test.p_value) == pytest.approx((expected.statistic, 1, expected.pvalue))
    assert smaller.aic() - larger.aic() == pytest.approx(expected.statistic - 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, frame: fit.wald_test("x"), "'x' is no part"),
        (lambda fit, frame: fit.wald_test(["hazard", "hazard"]), "singular"),
        (lambda fit, frame: fit.wald_test("hazard", [1, 2, 3]), "one finite number, or 2"),
        (lambda fit, frame: fit.likelihood_ratio_test(fit), "nothing to test"),
        (lambda fit, frame: fit.likelihood_ratio_test(COX.fit(frame[1:])), r"rows \(90 and 89\)"),
        (lambda fit, frame: fit.likelihood_ratio_test(COX.fit(frame, strata="site")), "or strata"),
        (
            lambda fit, frame: fit.likelihood_ratio_test(js.Cox("x + copies").fit(frame, COX.outcome)),
            "not nested",
        ),
        (
            lambda fit, frame: fit.likelihood_ratio_test(ZERO_INFLATED.fit(ZERO_INFLATED.data())),
            "different models",
        ),
        (lambda fit, frame: COX.fit(frame, sampling_weights="copies").aic(), "With sampling weights"),
        (lambda fit, frame: COX.fit(frame, cluster="time").profile_conf_int(), "With clusters"),
        (lambda fit, frame: WEIBULL.fit(WEIBULL.data()).proportional_hazards_test(), "parametric"),
        (
            lambda fit, frame: WEIBULL.fit(WEIBULL.data()).profile_conf_int(terms=("baseline", "scale")),
            "no profile",
        ),
        (lambda fit, frame: MAL.fit(MAL.data()).proportional_hazards_test(), "method='ml'"),
        (lambda fit, frame: MAL.fit(MAL.data()).residuals("deviance"), "need right-censored rows"),
    ],
)
def test_refusals(call, message):
    frame = COX.data()
    with pytest.raises(ValueError, match=message):
        call(COX.fit(frame), frame)


def test_martingale_residuals_of_mixtures_are_events_less_their_expectation():
    frame = CURE.data()
    fit = CURE.fit(frame)
    survival = np.diag(fit.predict_survival(frame, frame["time"], susceptible=True))
    expected = -np.log(np.where(survival > 0, survival, 1)) * (1 - fit.posterior_cure())
    np.testing.assert_allclose(fit.residuals()["latency"], frame["exact"] - expected, atol=1e-9)

    frame = ZERO_INFLATED.data()
    fit = ZERO_INFLATED.fit(frame)
    zero = expit(fit.params["zero"] @ [np.ones(len(frame)), frame["x"]])
    survival = np.diag(fit.predict_survival(frame, frame["time"] - 1e-6 * frame["censored"]))
    hazard = -np.log(survival / (1 - zero))
    expected = np.where(frame["exact"], 1 - hazard, survival * hazard / (1 - survival))
    np.testing.assert_allclose(fit.residuals()["hazard"], expected, atol=1e-9)


@pytest.mark.slow
@for_each(ZERO_INFLATED, CURE)
@pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
def test_the_check_of_proportional_hazards_keeps_its_level_and_finds_crossing_hazards(case):
    def p_values(power):
        for seed in range(40):
            frame = case.data(seed, rows=140, decimals=4)
            bent = frame["exact"] & (frame["z"] == 1)
            frame.loc[bent, "time"] = 3 * (frame["time"] / 3) ** power
            if (fit := case.fit(frame)).converged:
                yield fit.proportional_hazards_test()["p_value"].to_numpy()

    assert stats.kstest(np.array(list(p_values(1)))[:, :2].ravel(), "uniform").pvalue > 0.01
    of_x, of_z, of_all = np.median(list(p_values(0.3)), axis=0)
    assert max(of_z, of_all) < 0.01 < of_x


def test_the_check_of_reversed_hazards_is_that_of_the_mirrored_cure_model():
    frame = REVERSED.data()
    with pytest.warns(js.ConvergenceWarning, match="Follow-up"):
        mirrored = CURE.fit(frame.assign(time=100 - frame["time"]))
    np.testing.assert_allclose(
        REVERSED.fit(frame).proportional_hazards_test(), mirrored.proportional_hazards_test()
    )
