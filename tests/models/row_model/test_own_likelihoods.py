"""Users' likelihoods in any units, near their bounds, and with the usual slips."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy import stats

import jaxsurv as js

from ...samples import COX, LEFT, LEFT_COX, RIGHT, assert_replicates_are_refits, assert_survives_saving
from ...saved.own_code import tobit

STEPS, VARIANCE = js.StepBaseline("hazard"), {"v": js.Parameter(lower=0, may_be_zero=True)}
TOBIT = js.RowModel(tobit, {"mean": "x"}, parameters={"sigma": js.Parameter(lower=0)})


def frailty(log1p):
    def loglik(eta, baseline, row):
        spent = log1p(eta["v"] * jnp.exp(eta["hazard"]) * baseline)
        return row.exact * (eta["hazard"] - spent) - spent / eta["v"]

    return js.RowModel(loglik, {"hazard": "x + z"}, STEPS, parameters=VARIANCE)


@pytest.mark.filterwarnings("ignore:The likelihood is highest with")
def test_a_frailty_of_no_variance_is_coxs_model():
    model, at_zero = frailty(jnp.log1p), 0
    for seed in range(30):
        fit, cox = (each.fit(COX.data(seed, decimals=4), RIGHT) for each in (model, COX.model))
        assert fit.converged
        if fit.params["parameters"]["v"] == 0:
            np.testing.assert_allclose(fit.params["hazard"], cox.params["hazard"], atol=1e-6)
            at_zero += 1
    assert at_zero > 10
    findings = model.check(COX.data(decimals=4), RIGHT)
    assert findings.ok
    assert "cancellation" in str(findings)


@pytest.mark.parametrize("parameter", [VARIANCE["v"], js.Parameter(lower=0)])
def test_cancellation_that_no_floor_mends_is_named(parameter):
    model = replace(frailty(lambda x: jnp.log(1 + x)), parameters={"v": parameter})
    findings = model.check(COX.data(decimals=4), RIGHT)
    assert not findings.ok
    assert "As v nears its bound 0" in findings.problems[0]
    assert "separat" not in str(findings)


def latent(limit):
    random = np.random.default_rng(0)
    x = random.normal(size=120)
    value = 0.3 + 0.5 * x + random.normal(size=120)
    return pd.DataFrame({"x": x, "time": value.clip(limit), "censored": value < limit})


def survreg(rscript, frame):
    columns = [f"c({','.join(map(repr, frame[name].astype(float)))})" for name in ("time", "censored", "x")]
    code = "f <- survreg(Surv({}, 1 - {}, type='left') ~ {}, dist='gaussian'); "
    printed = rscript(
        code.format(*columns) + "cat(sprintf('%.12g', c(coef(f), f$scale, sqrt(diag(vcov(f))))))"
    )
    *params, intercept, slope, log_scale = map(float, printed.split())
    return np.array(params), np.array([intercept, slope, log_scale * params[-1]])


@pytest.mark.parametrize(
    ("limit", "shift", "unit"),
    [(0, 0, 1), (-0.5, 0, 1), (0, 3, 1e4), (0, 3, 1e-7), (0, 1e4, 1), (-1, 0, 1e9)],
)
def test_tobit_in_any_units_and_of_any_sign_is_rs(rscript, limit, shift, unit):
    (params, errors), frame = survreg(rscript, latent(limit)), latent(limit)
    frame["time"] = unit * (frame["time"] + shift)
    fit = TOBIT.fit(frame, LEFT)
    np.testing.assert_allclose(fit.params / unit - [shift, 0, 0], params, atol=1e-6)
    np.testing.assert_allclose(fit.se / unit, errors, rtol=1e-5)
    assert fit.predict_loglik(frame).sum() == pytest.approx(fit.loglik)
    law = stats.norm(unit * (shift + params[0] + params[1] * frame["x"][0]), unit * params[2])
    np.testing.assert_allclose(fit.predict_cdf(frame[:1], law.ppf([0.01, 0.9])), [[0.01, 0.9]], atol=1e-6)
    with pytest.warns(UserWarning, match="quantile at 0.01 is below"):
        quantiles = fit.predict_quantile(frame[:1], [0.01, 0.9])
    np.testing.assert_allclose(law.cdf(quantiles), [[0.01, 0.9]], atol=1e-6)


@pytest.mark.slow
def test_a_rescaled_fit_has_all_that_others_have():
    model = replace(
        TOBIT,
        loglik=lambda eta, _, row: tobit(eta | {"mean": eta["mean"] + eta["level"]}, _, row),
        parts={"mean": "0 + x"},
        parameters={"level": js.Parameter(), **TOBIT.parameters},
    )
    frame = latent(-0.5)
    large = frame.assign(time=1e6 * frame["time"])
    small, fit = model.fit(frame, LEFT), model.fit(large, LEFT)
    np.testing.assert_allclose(fit.profile_conf_int() / 1e6, small.profile_conf_int(), rtol=1e-5)
    bands = (
        each.predict_survival_interval(frame[:2], time).lower for each, time in [(small, -1), (fit, -1e6)]
    )
    np.testing.assert_allclose(*bands, rtol=1e-6)
    penalised = (
        model.fit(
            rows, LEFT, penalty=lambda p, by=by: (p["parameters"]["level"] ** 2 + p["mean"]["x"] ** 2) / by**2
        ).params
        / by
        for rows, by in [(frame, 1.0), (large, 1e6)]
    )
    np.testing.assert_allclose(*penalised, rtol=1e-6)
    np.testing.assert_allclose(fit.bootstrap(3).params / 1e6, small.bootstrap(3).params, rtol=1e-6)
    assert_survives_saving(fit, lambda each: each.predict_survival(frame, -1e5), model=model)
    assert js.plot.curves(fit, data=large).get_xlim()[0] < -5e5
    with jax.enable_x64(True):
        on_arrays = model.fit_arrays(dict(frame.items()), LEFT)
    assert float(on_arrays.params["mean"]["x"]) == pytest.approx(small.params["mean"]["x"])


def test_zeros_are_censored_unless_the_sample_goes_below_them():
    frame, cells = latent(0), js.left_censored("time")
    fit = TOBIT.fit(frame, cells)
    np.testing.assert_allclose(fit.params, TOBIT.fit(frame, LEFT).params)
    assert fit.predict_quantile(frame, 0.001).iloc[0, 0] == 0
    with pytest.warns(UserWarning, match="rows that are not flagged"):
        TOBIT.fit(frame.assign(time=frame["time"].mask(frame.index == 0, -0.001)), cells)


def test_a_law_of_positive_values_still_refuses_negative_ones():
    def lognormal(eta, _, row):
        logarithm = jnp.log(jnp.where(row.time > 0, row.time, 1.0))
        return tobit(eta, _, row._replace(data=row.data | {"_time": logarithm}))

    def exponential(eta, _, row):
        return row.exact * eta["rate"] - jnp.exp(eta["rate"]) * row.time

    frame = latent(-0.5).eval("exact = ~censored")
    for model, outcome in (
        (replace(TOBIT, loglik=lognormal), LEFT),
        (js.RowModel(exponential, {"rate": "x"}), RIGHT),
    ):
        with pytest.raises(js.DataError, match="negative values"):
            model.fit(frame, outcome)


def test_a_likelihood_for_the_other_side_is_named():
    def above(eta, _, row):
        return jnp.where(row.exact, tobit(eta, _, row), norm.logsf(row.time, eta["mean"], eta["sigma"]))

    for model, frame, outcome in (
        (TOBIT, COX.data(), RIGHT),
        (replace(TOBIT, loglik=above), LEFT_COX.data(), LEFT),
    ):
        assert "survival rises with time" in model.check(frame, outcome).problems[0]
        with pytest.warns(js.ConvergenceWarning, match="survival rises with time"):
            model.fit(frame, outcome)
    assert TOBIT.check(LEFT_COX.data(), LEFT).ok


@pytest.mark.parametrize("scaled_by", ["hazard", None])
def test_a_hazard_added_to_a_step_baseline_needs_a_smooth_one(scaled_by):
    def excess(eta, baseline, row):
        return row.exact * jnp.log(0.1 + jnp.exp(eta["hazard"])) - jnp.exp(eta["hazard"]) * baseline

    model = js.RowModel(excess, {"hazard": "0 + x"}, js.StepBaseline(scaled_by))
    problem = model.check(COX.data(decimals=4), RIGHT).problems[0]
    assert "needs a smooth baseline" in problem
    assert "scaled_by=None" not in problem


def test_a_part_without_an_intercept_can_keep_a_reference_level():
    def cox(eta, baseline, row):
        return row.exact * eta["hazard"] - jnp.exp(eta["hazard"]) * baseline

    model = js.RowModel(cox, {"hazard": js.Effects("site + x", intercept=False)}, js.StepBaseline(None))
    fit = model.fit(frame := COX.data(), RIGHT)
    pd.testing.assert_series_equal(fit.params, js.Cox("site + x").fit(frame, RIGHT).params, rtol=1e-7)
    assert_replicates_are_refits(fit, frame, RIGHT, n=1)
    assert_survives_saving(fit, model=model)
