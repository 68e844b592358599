"""Six subjects for each likelihood, worked out on paper. Throughout, r is exp(beta)."""

from math import exp, log, sqrt

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxsurv as js

from ..samples import DELAYED, LEFT, RIGHT, outside_the_data, short_follow_up


def subjects(time, exact, **columns):
    return pd.DataFrame({"time": time, "exact": exact, "censored": [1 - e for e in exact], **columns})


def assert_fit(fit, params, se, loglik, jumps, tolerance=1e-9):
    assert fit.params.tolist() == pytest.approx(params, abs=tolerance)
    assert fit.se.tolist() == pytest.approx(se, abs=tolerance)
    assert fit.loglik == pytest.approx(loglik, abs=1e-9)
    assert fit.baseline["jump"].tolist() == pytest.approx(jumps, abs=tolerance)


TIED = subjects([1, 1, 2, 3, 4, 4], [1, 1, 0, 1, 0, 0], x=[1, 1, 0, 0, 1, 0], entry=[0, 0, 0, 0, 0, 1])


def test_breslow():
    # The partial likelihood is r^2 / ((3r + 3)^2 (r + 2)). Its score is 2 / (r + 1) - r / (r + 2).
    r = (1 + sqrt(17)) / 2
    information = 2 * r / (r + 1) ** 2 + 2 * r / (r + 2) ** 2
    jumps = [2 / (3 * r + 3), 1 / (r + 2)]
    loglik = 2 * log(r * jumps[0]) + log(jumps[1]) - 3
    assert_fit(js.Cox("x").fit(TIED, RIGHT), [log(r)], [information**-0.5], loglik, jumps)


def test_efron():
    # The second tied event sees one r less: r^2 / ((3r + 3) (2r + 3) (r + 2)), so 2r^3 = 13r + 12.
    r = np.roots([2, 0, -13, -12]).real.max()
    information = r / (r + 1) ** 2 + 6 * r / (2 * r + 3) ** 2 + 2 * r / (r + 2) ** 2
    jumps = [1 / (3 * r + 3) + 1 / (2 * r + 3), 1 / (r + 2)]
    loglik = log(r**2 / ((3 * r + 3) * (2 * r + 3) * (r + 2))) - 3
    assert_fit(js.Cox("x", ties="efron").fit(TIED, RIGHT), [log(r)], [information**-0.5], loglik, jumps)


def test_delayed_entry():
    # Entering at 1, the last subject is not at risk at 1: r^2 / ((3r + 2)^2 (r + 2)), so r = 2.
    information = 2 * (6 * 2) / 8**2 + (2 * 2) / 4**2
    loglik = 2 * log(2 / 4) + log(1 / 4) - 3
    assert_fit(js.Cox("x").fit(TIED, DELAYED), [log(2)], [information**-0.5], loglik, [1 / 4, 1 / 4])


def test_left_censored_cox_without_covariates():
    # Neither "<1" includes the detected 1, so they need a jump a below it: (1 - e^-a)^2 e^-4a gives
    # e^-a = 2/3. The other jumps are Nelson and Aalen's.
    frame = subjects([1, 1, 1, 2, 2, 3], [0, 0, 1, 1, 1, 1])
    loglik = 2 * log(1 / 3) + 4 * log(2 / 3) + log(1 / 4) + 2 * log(2 / 3) - 4
    assert_fit(js.Cox("1").fit(frame, LEFT), [], [], loglik, [log(3 / 2), 1 / 4, 2 / 3, 1])


@pytest.mark.parametrize(
    ("model", "outcome", "apart", "odds"),
    [(js.ZeroInflatedCox("x"), LEFT, 1, 2 / 4), (js.MixtureCure("x"), RIGHT, 5, 4 / 2)],
)
@short_follow_up
def test_mixture_whose_censored_rows_lie_apart(model, outcome, apart, odds):
    # Two rows are surely zero, or cured, so the likelihood is a binomial times Cox's for the other four:
    # r / (2r + 2) * 1 / (r + 2) * r / (r + 1), whose score is again 2 / (r + 1) - r / (r + 2).
    frame = subjects([apart, apart, 1, 2, 3, 4], [0, 0, 1, 1, 1, 1], x=[0, 1, 1, 0, 1, 0])
    r = (1 + sqrt(17)) / 2
    information = 2 * r / (r + 1) ** 2 + 2 * r / (r + 2) ** 2
    jumps = [1 / (2 * r + 2), 1 / (r + 2), 1 / (r + 1), 1]
    loglik = 2 * log(1 / 3) + 4 * log(2 / 3) + 2 * log(r) + sum(map(log, jumps)) - 4
    errors = [sqrt(1 / 2 + 1 / 4), information**-0.5]
    assert_fit(model.fit(frame, outcome), [log(odds), log(r)], errors, loglik, jumps)


# Where censored and exact values interleave there is no closed form. The six factors are written out, with
# the odds o, the ratio r and the jumps a, b, c.


def left_cox_factors(r, a, b, c):
    return [
        1 - exp(-r * a),  # <1, x = 1
        b * exp(-a - b),  # 1, x = 0
        r * b * exp(-r * (a + b)),  # 1, x = 1
        1 - exp(-a - b),  # <2, x = 0
        c * exp(-a - b - c),  # 2, x = 0
        r * c * exp(-r * (a + b + c)),  # 2, x = 1
    ]


def zero_inflated_factors(o, r, a, b):
    zero = o / (1 + o)
    return [
        zero,  # <1, x = 1
        (1 - zero) * a * exp(-a),  # 1, x = 0
        (1 - zero) * r * a * exp(-r * a),  # 1, x = 1
        zero + (1 - zero) * (1 - exp(-a)),  # <2, x = 0
        (1 - zero) * b * exp(-a - b),  # 2, x = 0
        (1 - zero) * r * b * exp(-r * (a + b)),  # 2, x = 1
    ]


def approximated_factors(o, r, a, b):
    # Only "<2" changes: its 1 - exp(-a) becomes the term that an exact 1 would have.
    factors = zero_inflated_factors(o, r, a, b)
    factors[3] = (o + a * exp(-a)) / (1 + o)
    return factors


def reversed_factors(o, r, a, b):
    zero = o / (1 + o)
    return [
        zero + (1 - zero) * exp(-r * (a + b)),  # <1, x = 1: tied with the smallest value, not below it
        (1 - zero) * a * exp(-a - b),  # 1, x = 0
        (1 - zero) * r * a * exp(-r * (a + b)),  # 1, x = 1
        zero,  # <0.5, x = 0
        (1 - zero) * b * exp(-b),  # 2, x = 0
        (1 - zero) * r * b * exp(-r * b),  # 2, x = 1
    ]


def weibull_factors(o, r, shape, scale):
    zero, one, two = o / (1 + o), (1 / scale) ** shape, (2 / scale) ** shape
    return [
        zero + (1 - zero) * (1 - exp(-r * one)),  # <1, x = 1
        (1 - zero) * shape * one * exp(-one),  # 1, x = 0
        (1 - zero) * r * shape * one * exp(-r * one),  # 1, x = 1
        zero + (1 - zero) * (1 - exp(-((0.5 / scale) ** shape))),  # <0.5, x = 0
        (1 - zero) * shape * two / 2 * exp(-two),  # 2, x = 0
        (1 - zero) * r * shape * two / 2 * exp(-r * two),  # 2, x = 1
    ]


def cure_factors(o, r, a, b):
    susceptible = o / (1 + o)
    return [
        susceptible * r * a * exp(-r * a),  # 1, x = 1
        1 - susceptible + susceptible * exp(-a),  # 1+, x = 0
        susceptible * b * exp(-a - b),  # 2, x = 0
        susceptible * r * b * exp(-r * (a + b)),  # 2, x = 1
        1 - susceptible + susceptible * exp(-r * (a + b)),  # 2+, x = 1: tied with the last event, not past it
        1 - susceptible,  # 3+, x = 0
    ]


LIMITS = subjects([1, 1, 1, 2, 2, 2], [0, 1, 1, 0, 1, 1], x=[1, 0, 1, 0, 0, 1])
LOW_LIMITS = LIMITS.assign(time=[1, 1, 1, 0.5, 2, 2])
FOLLOW_UP = subjects([1, 1, 2, 2, 2, 3], [1, 0, 1, 1, 0, 0], x=[1, 0, 0, 1, 1, 0])


@pytest.mark.parametrize(
    ("factors", "model", "frame", "outcome"),
    [
        (left_cox_factors, js.Cox("x"), LIMITS, LEFT),
        (zero_inflated_factors, js.ZeroInflatedCox("x"), LIMITS, LEFT),
        (approximated_factors, js.ZeroInflatedCox("x", method="mal"), LIMITS, LEFT),
        (reversed_factors, js.ZeroInflatedReversedCox("x"), LOW_LIMITS, LEFT),
        (weibull_factors, js.ZeroInflatedCox("x", baseline="weibull"), LOW_LIMITS, LEFT),
        (cure_factors, js.MixtureCure("x"), FOLLOW_UP, RIGHT),
    ],
)
@outside_the_data
def test_interleaved_values(factors, model, frame, outcome):
    def loss(logs):
        return -np.log(factors(*np.exp(logs))).sum()

    best = minimize(loss, np.zeros(4), method="Nelder-Mead", tol=1e-12, options={"maxfev": 9000}).x
    steps = 1e-3 * np.eye(4)
    differences = [
        [loss(best + u + v) - loss(best + u - v) - loss(best - u + v) + loss(best - u - v) for u in steps]
        for v in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(differences) / 4e-6)))
    terms = 1 if isinstance(model, js.Cox) else 2
    fit = model.fit(frame, outcome)
    if factors is weibull_factors:
        assert fit.params.tolist() == pytest.approx([*best[:2], *np.exp(best[2:])], abs=1e-5)
        assert fit.se.tolist() == pytest.approx([*errors[:2], *(np.exp(best) * errors)[2:]], abs=1e-5)
        assert fit.loglik == pytest.approx(-loss(best), abs=1e-9)
    else:
        assert_fit(fit, best[:terms], errors[:terms], -loss(best), np.exp(best[terms:]), tolerance=1e-5)
