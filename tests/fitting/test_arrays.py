"""Fits inside jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ..samples import COX, DELAYED_COX, EFRON, MAL, RIGHT, WEIBULL, ZERO_INFLATED, for_each


@pytest.fixture(autouse=True)
def _in_64_bits():
    with jax.enable_x64(True):
        yield


def arrays_of(frame):
    return {name: cells.to_numpy() for name, cells in frame.assign(site=frame["site"] == "north").items()}


def in_order(named, fit):
    return np.array([named[part][term] for part, term in fit.params.index])


@for_each(DELAYED_COX, ZERO_INFLATED, WEIBULL)
def test_it_is_the_fit_of_the_table(case):
    frame, options = case.data(), {"weights": "copies", "strata": None if case is WEIBULL else "site"}
    fit, result = (
        case.fit(frame, **options),
        case.model.fit_arrays(arrays_of(frame), case.outcome, se=True, **options),
    )
    assert result.converged
    np.testing.assert_allclose(in_order(result.params, fit), fit.params, atol=1e-8)
    np.testing.assert_allclose(in_order(result.se, fit), fit.se, rtol=1e-6)
    assert result.loglik == pytest.approx(fit.loglik, abs=1e-8)
    listed = frame.assign(read=result.baseline)[frame["exact"]].merge(fit.baseline)
    assert len(listed) == frame["exact"].sum()
    np.testing.assert_allclose(listed["read"], listed["cumulative_hazard"], rtol=1e-6)


@pytest.mark.slow
def test_gradients_in_weights_covariates_and_strength_are_finite_differences():
    arrays, random = arrays_of(COX.data()), np.random.default_rng(0)

    def summary(weights, covariates, strength):
        fit = js.Cox("both").fit_arrays(
            arrays | {"both": covariates}, RIGHT, weights=weights, penalty=js.Ridge(strength), se=True
        )
        return (
            fit.params["hazard"]["both"] @ jnp.array([1.0, 2.0])
            + fit.se["hazard"]["both"][0]
            + fit.loglik / 100
        )

    both, at = (
        jax.jit(jax.value_and_grad(summary, (0, 1, 2))),
        [random.uniform(0.5, 2, 90), np.column_stack([arrays["x"], arrays["z"]]), np.float64(3)],
    )
    for place, gradient in enumerate(both(*at)[1]):
        change = random.normal(size=gradient.shape)
        up, down = (both(*at[:place], at[place] + h * change, *at[place + 1 :])[0] for h in (1e-4, -1e-4))
        assert (gradient * change).sum() == pytest.approx(float(up - down) / 2e-4, rel=1e-5)
    at[0][3] = -1
    assert np.isnan(jax.tree.leaves(both(*at))[::3]).all()


@pytest.mark.slow
def test_a_vmapped_gradient_in_tau_is_that_of_refits():
    frame = COX.data(decimals=6).assign(
        first=lambda f: f.exact & (f.copies > 1), second=lambda f: f.exact & (f.copies == 1)
    )
    model, outcome = js.DependentCensoringCure("x", None, "x"), js.competing_risks("time", "first", "second")

    def effect(tau):
        return model.fit_arrays(arrays_of(frame), outcome, constants={"tau": tau}).params["latency"]["x"]

    taus = np.array([0.2, 0.2 + 1e-4, 0.2 - 1e-4, 0.3, 1.5])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(effect)))(taus)
    assert values[3] == pytest.approx(model.fit(frame, outcome).params["latency"]["x"], abs=1e-8)
    assert slopes[0] == pytest.approx(float(values[1] - values[2]) / 2e-4, rel=1e-5)
    assert np.isnan([values[4], slopes[4]]).all()


@pytest.mark.parametrize("family", [js.Frank, js.Gumbel])
def test_theta_follows_tau_in_jax(family):
    theta, slope = jax.jit(jax.value_and_grad(family._traced_theta))(0.4)
    assert theta == pytest.approx(family(tau=0.4).theta, abs=1e-10)
    assert slope == pytest.approx((family(tau=0.4001).theta - family(tau=0.3999).theta) / 2e-4, rel=1e-6)


@pytest.mark.parametrize(
    ("case", "changes", "options", "message"),
    [
        (COX, {"x": np.full(90, np.nan)}, {}, "'x' has missing or infinite values, at 0, 1"),
        (COX, {"x": np.ones(89)}, {}, r"'x' has shape \(89,\)"),
        (COX, {"x": pd.Series(["a"] * 90)}, {}, "Encode a factor"),
        (COX, {"exact": np.full(90, 2)}, {}, "other than 0 and 1"),
        (COX, {}, {"weights": -np.ones(90)}, "negative values"),
        (COX, {}, {"constants": {"tau": 0.3}}, "this model holds none"),
        (EFRON, {}, {}, "ties='efron'"),
        (MAL, {}, {}, "method='mal'"),
        (WEIBULL, {}, {"strata": "site"}, "strata="),
    ],
)
def test_bad_arrays_are_refused(case, changes, options, message):
    with pytest.raises(ValueError, match=message):
        case.model.fit_arrays(arrays_of(case.data()) | changes, case.outcome, **options)


def test_it_needs_64_bits_and_plain_formulas():
    arrays = arrays_of(COX.data())
    with pytest.raises(ValueError, match="Compute that column first"):
        js.Cox("log(time)").fit_arrays(arrays, RIGHT)
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="64 bits"):
        COX.model.fit_arrays(arrays, RIGHT)
