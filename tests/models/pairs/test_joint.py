"""The joint fit with step margins, against one dense likelihood in all the coefficients and jumps."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsurv as js

from ...dense import maximise
from ...samples import assert_curves_have_the_errors_of_refits, assert_influence_is_that_of_refits, repeated
from . import dense_pair

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Many values are tied")]

OUTCOME = js.left_censored("value1", censored="censored1"), js.left_censored("value2", censored="censored2")


def joint(first, second):
    margins = (js.ZeroInflatedCox(f"x{j}", zero=f"x{j}", **each) for j, each in enumerate((first, second), 1))
    return js.BivariateZeroInflated(*margins, js.Frank(), "joint")


BRESLOW = {"ties": "breslow"}


@pytest.fixture(scope="module")
def frame():
    setting = js.simulate.Setting(-1.2, 0.1, -0.1, shape=3, scale=30, highest_limit=35)
    pairs = js.simulate.bivariate_zero_inflated(130, setting, seed=1)
    return pairs.assign(value1=np.ceil(pairs.value1 / 4), value2=np.ceil(pairs.value2 / 3))


def steps(frame, j, coefficients, jumps):
    """The chance of a zero, the cumulative hazard just before each value, its jump there, and the flag."""
    value, x, exact = (
        each.to_numpy() for each in (frame[f"value{j}"], frame[f"x{j}"], ~frame[f"censored{j}"])
    )
    times, risk = np.unique(value[exact]), jnp.exp(coefficients[2] * x)
    before, at = times < value[:, None], (times == value[:, None]) & exact[:, None]
    return (
        jax.nn.sigmoid(coefficients[0] + coefficients[1] * x),
        risk * (before @ jumps),
        risk * (at @ jumps),
        exact,
    )


def with_density(zero, before, jump, exact):
    return zero, -jnp.expm1(-before - jump), jump * jnp.exp(-before - jump), exact


def assert_is_the_maximum(fit, loglik):
    """``loglik`` takes the coefficients and each step function's finite jumps."""
    table, terms = fit.baseline, len(fit.params)
    table = table[np.isfinite(table["jump"])]

    def in_logs(p):
        return loglik(p[:terms], *(jnp.exp(p[terms:][table["margin"].to_numpy() == j]) for j in (1, 2)))

    with jax.enable_x64(True):
        best = maximise(in_logs, np.r_[fit.params, np.log(table["jump"])] * 1.01, terms)
    np.testing.assert_allclose([*fit.params, fit.loglik], [*best.params, best.loglik], rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(table["jump"], best.jumps, rtol=1e-6)
    np.testing.assert_allclose(fit.cov, best.cov, rtol=1e-4, atol=1e-7)


def test_two_step_functions_under_breslows_rule(frame):
    def loglik(p, first, second):
        margins = with_density(*steps(frame, 1, p, first)), with_density(*steps(frame, 2, p[3:], second))
        return dense_pair.loglik(dense_pair.frank, *margins, *p[6:])

    fit = joint(BRESLOW, {}).fit(frame, OUTCOME)
    assert fit.ties == "breslow"
    assert_is_the_maximum(fit, loglik)
    alone = replace(fit.model, method="two_stage").fit(frame, OUTCOME)
    assert fit.loglik > alone.loglik
    assert fit.proportional_hazards_test().equals(alone.proportional_hazards_test())


def test_by_default_each_pair_has_the_mass_of_its_rectangle(frame):
    def ends(zero, before, jump, exact):
        return zero, -jnp.expm1(-before) * exact, -jnp.expm1(-before - jump), exact

    def loglik(p, first, second):
        # The last jump is infinite.
        (zero_1, *u, exact_1), (zero_2, *v, exact_2) = (
            ends(*steps(frame, j, p[3 * j - 3 :], jnp.append(jumps, 1e9)))
            for j, jumps in ((1, first), (2, second))
        )
        both = dense_pair.both_zero(zero_1, zero_2, p[6])
        mass = sum((-1) ** (a + b) * dense_pair.frank(u[a], v[b], p[7]) for a in (0, 1) for b in (0, 1))
        one_zero = (zero_1 - both) * ~exact_1 * (v[1] - v[0]) + (zero_2 - both) * ~exact_2 * (u[1] - u[0])
        return jnp.log(both * ~exact_1 * ~exact_2 + one_zero + (1 - zero_1 - zero_2 + both) * mass).sum()

    fit = joint({}, {}).fit(frame, OUTCOME)
    assert fit.ties == "grouped"
    assert_is_the_maximum(fit, loglik)


def test_a_smooth_margin_beside_a_step_function(frame):
    def loglik(p, _, second):
        margins = dense_pair.weibull_margin(frame, 1, *p[:5]), with_density(*steps(frame, 2, p[5:], second))
        return dense_pair.loglik(dense_pair.frank, *margins, *p[8:])

    fit = joint({"baseline": "weibull"}, BRESLOW).fit(frame, OUTCOME)
    assert_is_the_maximum(fit, loglik)
    # With one degree of freedom a spline is that law.
    spline = joint({"baseline": js.SplineBaseline(None, 1)}, BRESLOW).fit(frame, OUTCOME)
    np.testing.assert_allclose([spline.loglik, *spline.se[-5:]], [fit.loglik, *fit.se[-5:]], rtol=1e-6)


def test_a_limit_with_no_mass_below_it_marks_a_zero():
    """At some of these limits the square of the chance below them underflows."""
    frame, spline = js.simulate.bivariate_zero_inflated(500, seed=0), {"baseline": "spline"}
    lowest = frame.nsmallest(20, "value1").index
    frame.loc[lowest, "value1"] = np.logspace(-60, -10, 20)
    model = replace(joint(spline, spline), copula=js.Clayton())
    fit = model.fit(frame, OUTCOME)
    assert fit.converged
    assert np.isfinite(fit.se["dependence"]).all()
    assert fit.loglik > replace(model, method="two_stage").fit(frame, OUTCOME).loglik


def test_errors_weights_and_replicates_are_those_of_refits(frame):
    model = joint(BRESLOW, BRESLOW)
    replicates = assert_influence_is_that_of_refits(model, frame, OUTCOME).bootstrap(2, progress=False)
    for again in (
        model.fit(repeated(frame, replicates.counts(1)), OUTCOME),
        model.fit(frame, OUTCOME, weights=replicates.counts(1)),
    ):
        np.testing.assert_allclose(replicates.params.loc[1], again.params, atol=1e-5)
    assert_curves_have_the_errors_of_refits(model, frame, OUTCOME, frame[:3], [7, 9], margin=2)


def test_thetas_interval_is_centred_on_the_estimate_less_the_bias_that_halves_show(tmp_path):
    frame, model = js.simulate.bivariate_zero_inflated(500, seed=4), joint(BRESLOW, BRESLOW)
    fit = model.fit(frame, OUTCOME)
    halves = [
        [model.fit(frame[half > 0], OUTCOME).params.iloc[-1] for half in pair]
        for pair in fit._fitted.fixed_draws.halves(4)
    ]
    theta, error = fit.params.iloc[-1], fit.se.iloc[-1]
    bias = np.median(np.mean(halves, axis=1)) - theta
    assert bias > 0.1 * error
    ends = theta - bias + np.array([-1, 1]) * 1.959964 * error
    np.testing.assert_allclose(fit.conf_int().iloc[-1], ends, atol=1e-3)
    np.testing.assert_allclose(fit.conf_int().iloc[:6].mean(axis=1), fit.params[:6])
    assert f"inflates dependence[theta]: halves of the sample show a bias of {bias / theta:.1%}" in " ".join(
        str(fit.summary()).split()
    )
    for keeps_rows in True, False:
        fit.save(path := tmp_path / str(keeps_rows), data=keeps_rows)
        np.testing.assert_allclose(js.load(path).conf_int(), fit.conf_int(), rtol=1e-6)


def test_rows_in_blocks_are_their_weights(frame):
    model, copies = joint(BRESLOW, BRESLOW), np.full(130, 130)
    many, few = model.fit(repeated(frame, copies), OUTCOME), model.fit(frame, OUTCOME, weights=copies)
    np.testing.assert_allclose([many.params, many.se], [few.params, few.se], rtol=1e-5)


def test_under_independence_the_margins_are_as_alone_in_each_stratum(frame):
    frame = frame.assign(site=np.arange(130) % 2)
    fit = replace(joint(BRESLOW, BRESLOW), copula=js.Frank(1e-9), psi=1.0).fit(frame, OUTCOME, strata="site")
    alone = fit.model.second.fit(frame, OUTCOME[1], strata="site")
    np.testing.assert_allclose(fit.cov.iloc[3:, 3:], alone.cov, rtol=1e-5)
    np.testing.assert_allclose(
        fit.predict_survival_interval(frame[:4], [7, 9], margin=2).lower,
        alone.predict_survival_interval(frame[:4], [7, 9]).lower,
        rtol=1e-5,
    )
