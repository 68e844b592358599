"""Optax optimizers, penalties and networks."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.special import expit

import jaxsurv as js

from ..samples import (
    COX,
    CURE,
    LEFT,
    RIGHT,
    ZERO_INFLATED,
    assert_replicates_are_refits,
    assert_same_fit,
    assert_survives_saving,
)

LBFGS, ADAM = optax.lbfgs(), optax.adam(0.02)


def test_lbfgs_agrees_with_newton_by_default():
    frame = ZERO_INFLATED.data()
    fit, newton = ZERO_INFLATED.fit(frame, solver=LBFGS), ZERO_INFLATED.fit(frame)
    assert_same_fit(fit, newton, 1e-4)
    assert fit._fitted.solution.evaluations > 2 * newton._fitted.solution.evaluations


def test_an_optimizer_that_stops_short_warns_unless_newton_finishes():
    frame = COX.data()
    with pytest.warns(js.ConvergenceWarning, match="step limit after 5"):
        assert not COX.fit(frame, solver=js.Optimizer(ADAM, max_steps=5)).converged
    assert_same_fit(
        COX.fit(frame, solver=js.Optimizer(ADAM, max_steps=5, newton_finish=True)), COX.fit(frame)
    )
    assert_same_fit(COX.fit(frame, solver=ADAM), COX.fit(frame), 1e-4)


@pytest.mark.parametrize("standardize", [False, True])
def test_ridge_is_that_of_coxph(rscript, standardize):
    frame = COX.data()
    fit = COX.fit(frame, penalty=js.Ridge(7.0, standardize=standardize))
    columns = "; ".join(
        f"{n} <- c({','.join(map(str, frame[n].astype(float)))})" for n in ("time", "exact", "x", "z")
    )
    terms = f"ridge(x, z, theta=7, scale={str(standardize).upper()})"
    call = f"coxph(Surv(time, exact) ~ {terms}, ties='breslow', eps=1e-11)"
    expected = rscript(f"{columns}; f <- {call}; cat(sprintf('%.12g', c(coef(f), sqrt(diag(f$var)))))")
    np.testing.assert_allclose([*fit.params, *fit.se], np.array(expected.split(), float), rtol=1e-6)
    assert fit.loglik == pytest.approx(fit.predict_loglik(frame).sum(), abs=1e-8)


def test_an_own_penalty_is_in_the_datas_units_and_reaches_the_replicates():
    frame = COX.data().assign(x=lambda f: 5 + 10 * f.x)

    def penalty(params):
        return 3.5 * (params["hazard"]["x"] ** 2 + params["hazard"]["z"] ** 2)

    fit = COX.fit(frame, penalty=penalty)
    assert_same_fit(fit, COX.fit(frame, penalty=js.Ridge(7, standardize=False)))
    assert_replicates_are_refits(fit, frame, RIGHT, penalty=penalty)
    assert "penalised" in fit.summary()
    with pytest.raises(ValueError, match="With a penalty"):
        fit.aic()


def test_a_penalty_rescues_a_fit_under_separation():
    frame = COX.data().assign(z=lambda f: ~f.exact * 1.0)
    with pytest.warns(js.ConvergenceWarning, match=r"hazard\[z\]"):
        COX.fit(frame)
    fit = COX.fit(frame, penalty=js.Ridge(1.0))
    assert fit.converged
    assert fit.params["hazard"]["z"] < -2 * fit.se["hazard"]["z"]


def test_a_network_beats_a_line_and_reports_no_errors():
    random = np.random.default_rng(0)
    x, z = random.normal(size=(2, 4500))
    zero = expit(1.5 - 2 * x**2)
    value = random.exponential(size=4500) * np.exp(-0.5 * z) * (random.random(4500) > zero)
    limit = random.choice([1e-4, 0.1], 4500)
    frame = pd.DataFrame(
        {"x": 10 * x + 3, "z": z, "time": np.maximum(value, limit), "censored": value < limit}
    )
    train, test = frame[:500], frame[500:]
    module = eqx.nn.MLP(1, "scalar", 8, 1, jnp.tanh, key=jax.random.key(0))
    fit = js.ZeroInflatedCox("z", zero=js.Network("x", module)).fit(train, LEFT, solver=ADAM)
    gain = fit.predict_loglik(test) - js.ZeroInflatedCox("z", zero="x").fit(train, LEFT).predict_loglik(test)
    assert gain.mean() > 0.1 > 5 * gain.sem()
    assert np.abs(fit.predict_zero(test) - zero[500:]).mean() < 0.07
    assert fit.params["hazard"]["z"] == pytest.approx(0.5, abs=0.15)
    assert fit.predict_loglik(train).sum() == pytest.approx(fit.loglik, abs=1e-7)
    assert expit(fit.networks["zero"](test["x"].to_numpy()[:1])) == pytest.approx(
        fit.predict_zero(test).iloc[0], 1e-4
    )
    assert_survives_saving(fit, lambda each: each.predict_zero(test), model=fit.model)
    assert fit.se.isna().all()
    assert "No standard error" in fit.summary().replace("\n ", "")
    asked = [fit.bootstrap, fit.jackknife, fit.aic, fit.influence, fit.baseline_interval]
    for method in [*asked, lambda: fit.predict_zero_interval(test), lambda: fit.wald_test("hazard")]:
        with pytest.raises(ValueError, match="no regular estimate"):
            method()
    with pytest.raises(ValueError, match="needs an optax optimizer"):
        fit.model.fit(train, LEFT)
    with pytest.raises(ValueError, match=r"must take 2 inputs \(x, z\)"):
        js.ZeroInflatedCox("z", zero=js.Network("x + z", module)).fit(train, LEFT, solver=ADAM)


def test_a_baseline_is_where_a_networks_inputs_are_0():
    frame, line = COX.data(), eqx.nn.Linear(2, "scalar", key=jax.random.key(0))
    fit = js.Cox(js.Network("x + z", line)).fit(frame, RIGHT, solver=ADAM)
    np.testing.assert_allclose(fit.baseline, COX.fit(frame).baseline, rtol=5e-3)
    assert "Network('x + z', Linear)" in fit.summary()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (COX.model, {"solver": optax.lbfgs}, "with its brackets"),
        (COX.model, {"penalty": 1.0}, "must be Ridge"),
        (COX.model, {"penalty": js.Ridge(1, "zero")}, "cannot penalise 'zero'"),
        (COX.model, {"penalty": lambda params: params["hazard"]["age"]}, "reads 'age'"),
        (CURE.model, {"penalty": js.Ridge(1), "solver": "em"}, "cannot honour penalty="),
        (js.AFTCure("x"), {"solver": LBFGS}, "cannot honour solver="),
        (js.AFTCure("x"), {"penalty": js.Ridge(1)}, "cannot honour penalty="),
    ],
)
def test_what_cannot_be_honoured_is_refused(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(COX.data(), RIGHT, **options)
