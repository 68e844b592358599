"""Six subjects for each likelihood, worked out on paper. Throughout, r is exp(beta)."""

from dataclasses import replace
from math import exp, log, sqrt

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxsurv as js
from jaxsurv.models.aft_cure.search import cross

from ..samples import DELAYED, LEFT, RIGHT, outside_the_data, short_follow_up, to_first_order


def subjects(time, exact, **columns):
    return pd.DataFrame({"time": time, "exact": exact, "censored": [1 - e for e in exact], **columns})


def assert_fit(fit, params, se, loglik, jumps, tolerance=1e-9):
    assert fit.params.tolist() == pytest.approx(params, abs=tolerance)
    assert fit.se.tolist() == pytest.approx(se, abs=tolerance)
    assert fit.loglik == pytest.approx(loglik, abs=1e-9)
    assert fit.baseline["jump"].tolist() == pytest.approx(jumps, abs=tolerance)


def maximum_of(factors):
    """In the logarithms of its arguments: the place, its standard errors and the log-likelihood there."""

    def loss(logs):
        return -np.log(factors(*np.exp(logs))).sum()

    start = np.zeros(factors.__code__.co_argcount)
    best = minimize(loss, start, method="Nelder-Mead", tol=1e-12, options={"maxfev": 9000}).x
    steps = 1e-3 * np.eye(len(start))
    differences = [
        [loss(best + u + v) - loss(best + u - v) - loss(best - u + v) + loss(best - u - v) for u in steps]
        for v in steps
    ]
    return best, np.sqrt(np.diag(np.linalg.inv(np.array(differences) / 4e-6))), -loss(best)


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
    best, errors, loglik = maximum_of(factors)
    terms = 1 if isinstance(model, js.Cox) else 2
    fit = replace(model, ties="breslow").fit(frame, outcome)
    if factors is weibull_factors:
        assert fit.params.tolist() == pytest.approx([*best[:2], *np.exp(best[2:])], abs=1e-5)
        assert fit.se.tolist() == pytest.approx([*errors[:2], *(np.exp(best) * errors)[2:]], abs=1e-5)
        assert fit.loglik == pytest.approx(loglik, abs=1e-9)
    else:
        assert_fit(fit, best[:terms], errors[:terms], loglik, np.exp(best[terms:]), tolerance=1e-5)


def dependent_factors(o, r, a, b, c):
    # Clayton's copula at theta = 1 is C = uv / (u + v - uv). Its slope in u is (C / u)^2, and in v (C / v)^2.
    # The event's baseline jumps by a at 1 and by b at 3, and the competing one by c at 2.
    def copula(u, v):
        return u * v / (u + v - u * v)

    pi, v = o / (1 + o), exp(-c)
    early, early_1, late, late_1 = exp(-a), exp(-r * a), exp(-a - b), exp(-r * (a + b))
    return [
        pi * r * a * early_1,  # event at 1, x = 1: v is still 1, and so is the slope
        (pi * (copula(early, v) / v) ** 2 + 1 - pi) * c * v,  # competing event at 2, x = 0
        pi * copula(early_1, v) + (1 - pi) * v,  # 2.5+, x = 1
        pi * (copula(late, v) / late) ** 2 * b * late,  # event at 3, x = 0
        pi * (copula(late_1, v) / late_1) ** 2 * r * b * late_1,  # event at 3, x = 1
        (1 - pi) * v,  # 4+, x = 0: past the last event, so cured
    ]


@short_follow_up
def test_dependent_censoring():
    frame = subjects([1, 2, 2.5, 3, 3, 4], [1, 0, 0, 1, 1, 0], other=[0, 1, 0, 0, 0, 0], x=[1, 0, 1, 0, 1, 0])
    model = js.DependentCensoringCure("x", copula=js.Clayton(theta=1))
    best, errors, loglik = maximum_of(dependent_factors)
    fit = model.fit(frame, js.competing_risks("time", "exact", "other"))
    assert_fit(fit, best[:2], errors[:2], loglik, np.exp(best[2:]), tolerance=1e-5)


def test_a_pair():
    # Every limit is below the detected values, so the zeros are seen: one in both, one in each alone and
    # three in neither. That cross ratio is 3, with Woolf's error. Each margin has Nelson and Aalen's jumps.
    first, second = np.array([0, 0, 4, 1, 2, 3]), np.array([0, 1, 0, 2, 4, 3])
    frame = pd.DataFrame(
        {"a": first.clip(0.5), "b": second.clip(0.5), "no_a": first == 0, "no_b": second == 0}
    )
    jumps = np.array([1 / 4, 1 / 3, 1 / 2, 1])
    cdf = 1 - np.exp(-jumps.cumsum())
    u, v = cdf[first[3:] - 1], cdf[second[3:] - 1]

    def clayton_densities(theta):
        return (1 + theta) * (u * v) ** (-theta - 1) * (u**-theta + v**-theta - 1) ** (-1 / theta - 2)

    (log_theta,), _, of_copula = maximum_of(clayton_densities)
    margin = js.ZeroInflatedCox("1")
    fit = js.BivariateZeroInflated(margin, margin).fit(
        frame, [js.left_censored("a", "no_a"), js.left_censored("b", "no_b")]
    )
    assert fit.params.tolist() == pytest.approx([log(2 / 4), log(2 / 4), 3, exp(log_theta)], abs=1e-6)
    assert to_first_order(fit).se.tolist()[:3] == pytest.approx(
        [sqrt(3 / 4), sqrt(3 / 4), 3 * sqrt(1 + 1 + 1 + 1 / 3)]
    )
    table = 3 * log(1 / 6) + 3 * log(3 / 6)
    assert fit.loglik == pytest.approx(table + 2 * (np.log(jumps).sum() - 4) + of_copula, abs=1e-9)


def test_double_truncation():
    # Only the first three windows hold both times, so the lifetimes' masses are 2/3 and 1/3. A window's mass
    # is inverse to what it holds: 1, 1, 1, 3/2, 3, 3. Time 1 is then seen with chance 3/7, and 2 with 6/7.
    frame = subjects([1, 1, 2, 1, 2, 2], [1] * 6, x=[1, 0, 0, 1, 1, 0])
    frame = frame.assign(lower=[0, 0, 0, 0, 1.5, 1.5], upper=[3, 3, 3, 1.5, 3, 3])
    outcome = js.doubly_truncated("time", "lower", "upper")
    fit = js.DoublyTruncatedCox("x").fit(frame, outcome)
    assert fit.selection.tolist() == pytest.approx(frame["time"] * 3 / 7, abs=1e-9)
    # A mass p at time 1 is p / (2 - p) of those seen. That is 2/3 at x = 1 and 1/3 at 0: p is 4/5 and 1/2.
    assert fit.params.tolist() == pytest.approx([log(log(5) / log(2))], abs=1e-6)
    curves = fit.predict_survival(pd.DataFrame({"x": [1, 0]}), [1, 2])
    np.testing.assert_allclose(curves, [[1 / 5, 0], [1 / 2, 0]], atol=1e-6)
    binomials = 4 * log(2 / 3) + 2 * log(1 / 3)
    assert fit.loglik == pytest.approx(binomials - 3 * log(3 / 7) - 3 * log(6 / 7), abs=1e-6)
    # Weighted 2 at time 1, the partial likelihood is r^5 / ((5r + 4)^6 (r + 2)^3), so 10r^2 + r = 20.
    weighted = js.DoublyTruncatedCox("x", "ipw", ties="breslow").fit(frame, outcome)
    assert weighted.params.tolist() == pytest.approx([log((sqrt(801) - 1) / 20)], abs=1e-9)


def modified_jumps(r):
    # Three of the four events have a known time, so a right-censored row counts 3/4 in a risk set.
    p = 3 / 4
    return 1 / (2 * r + 1 + p * (r + 1)), 1 / (r + 1 + p * (r + 1)), 1 / (r + p)


def modified_factors(r):
    a, b, c = modified_jumps(r)
    return [
        r * a * exp(-r * a),  # 1, x = 1
        1 - exp(-a),  # by 1.5, x = 0
        b * exp(-a - b),  # 2, x = 0
        exp(-r * (a + b)),  # 2.5+, x = 1
        r * c * exp(-r * (a + b + c)),  # 3, x = 1
        exp(-a - b - c),  # 4+, x = 0
    ]


def test_modified_cox():
    frame = pd.DataFrame({"time": [1, 1.5, 2, 2.5, 3, 4], "x": [1, 0, 0, 1, 1, 0]})
    frame = frame.assign(left=[0, 1, 0, 0, 0, 0], right=[0, 0, 0, 1, 0, 1])
    fit = js.ModifiedCox("x").fit(frame, js.doubly_censored("time", "left", "right"))
    (beta,), _, criterion = maximum_of(modified_factors)
    assert fit.params.tolist() == pytest.approx([beta, 3 / 4], abs=1e-6)
    assert fit.se["observation"]["p"] == pytest.approx(sqrt(3 / 4 * 1 / 4 / 4))
    assert fit.loglik == pytest.approx(criterion, abs=1e-9)
    assert fit.baseline["jump"].tolist() == pytest.approx(modified_jumps(exp(beta)), abs=1e-6)


# The one event with x = 0 has the residual 2. The others have 3, 5 and 9, less the slope, so its rank k among
# the four is 1 for a slope below 1, and rises at 1, 3 and 7. The two censored rows are cured, and at no risk.
# The log-rank function is 1/4 + ... + 1/(5 - k) - 1, and Gehan's is the events before it less those after.
@pytest.mark.parametrize(
    ("method", "values"), [("logrank", [-3 / 4, -5 / 12, 1 / 12, 13 / 12]), ("gehan", [-3, -1, 1, 3])]
)
@pytest.mark.filterwarnings("ignore:The estimating function jumps")
def test_the_rank_function(method, values):
    frame = subjects([2, 3, 5, 9, 60, 70], [1, 1, 1, 1, 0, 0], x=[0, 1, 1, 1, 0, 1])
    fit = js.AFTCure("x", scale="identity", method=method).fit(frame, RIGHT)
    # The search stops within a twentieth of the function's jump at the crossing.
    assert fit.params.tolist() == [pytest.approx(log(4 / 2), abs=1e-7), pytest.approx(3, abs=0.25)]
    assert fit.baseline["jump"].iloc[[0, -1]].tolist() == pytest.approx([1 / 4, 1], abs=1e-7)
    fitted, spread = fit._fitted, frame["x"].std(ddof=0)
    with jax.enable_x64(True):
        for slope, expected in zip([0, 2, 5, 8], values, strict=True):
            search = fitted.search._replace(start=np.array([slope * spread]))
            found = cross(search, fitted.arranged_copies, 1)[0].kept.value.item()
            assert found * spread == pytest.approx(expected, abs=1e-7)


def test_grouped_values():
    """Of three in each group, one and two have the first value. The rest have the last."""
    fit = js.Cox("x", "grouped").fit(subjects([1, 2, 2, 1, 1, 2], [1] * 6, x=[0, 0, 0, 1, 1, 1]), RIGHT)
    assert fit.params.tolist() == pytest.approx([log(log(3) / log(3 / 2))])
    assert fit.baseline["jump"].tolist() == pytest.approx([log(3 / 2), np.inf])
    assert fit.loglik == pytest.approx(2 * log(1 / 3) + 4 * log(2 / 3))
    # The delta method on two binomial shares, whose variances are 2 / 27.
    assert fit.se.item() ** 2 == pytest.approx(2 / 27 * ((3 / log(3)) ** 2 + (3 / 2 / log(3 / 2)) ** 2))


@pytest.mark.parametrize("ties", ["breslow", "grouped"])
def test_a_limit_at_the_smallest_detected_value_does_not_hold_that_value(ties):
    frame = subjects([1, 1, 1, 2, 2, 3, 4], [0, 0, 1, 1, 0, 1, 1])
    fit = js.Cox("1", ties).fit(frame, LEFT)
    assert fit.predict_loglik(frame)[0] == pytest.approx(log(1 - fit.baseline["survival"][0]))
    assert fit.predict_loglik(frame).sum() == pytest.approx(fit.loglik)
