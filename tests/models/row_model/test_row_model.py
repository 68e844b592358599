"""Models written as a user would write them."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import jaxsurv as js

from ...samples import (
    COX,
    DELAYED,
    DELAYED_COX,
    LEFT,
    REVERSED,
    RIGHT,
    ZERO_INFLATED,
    assert_replicates_are_refits,
    assert_same_fit,
    outside_the_data,
)

BLOCKS = re.findall(
    r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/own-models.md").read_text(), re.DOTALL
)
EXAMPLES = {}
exec("\n".join(BLOCKS[:4]), EXAMPLES)
STEPS, TIMES = js.StepBaseline("hazard"), [0.0, 0.05, 0.5, 1.0, 1.55, 3.0, 50.0, np.inf]


def zero_inflated(eta, baseline, row):
    zero, hazard = jax.nn.sigmoid(eta["zero"]), jnp.exp(eta["hazard"]) * baseline
    detected = jnp.log(1 - zero) + eta["hazard"] - hazard
    return jnp.where(row.exact, detected, jnp.log(zero + (1 - zero) * (1 - jnp.exp(-hazard))))


def reversed_hazards(eta, baseline, row):
    zero, hazard = jax.nn.sigmoid(eta["zero"]), jnp.exp(eta["hazard"]) * baseline
    below = zero + (1 - zero) * jnp.where(row.in_tail, 0.0, jnp.exp(-hazard))
    return jnp.where(row.exact, jnp.log(1 - zero) + eta["hazard"] - hazard, jnp.log(below))


def cox(eta, baseline, row):
    return row.exact * eta["hazard"] - jnp.exp(eta["hazard"]) * baseline


def two_causes(eta, baselines, row):
    both = jnp.array([eta["hazard"], eta["other"]])
    return row.exact @ both - jnp.exp(both) @ baselines


OWN_COX = js.RowModel(cox, {"hazard": "x + z"}, STEPS)


def assert_same_curves(own, built_in, new):
    for one, other in zip(
        *(fit.predict_survival_interval(new, TIMES) for fit in (own, built_in)), strict=True
    ):
        np.testing.assert_allclose(one, other, atol=1e-7)
    chances = [0.0, 0.1, 0.5, 0.9]
    np.testing.assert_array_equal(own.predict_quantile(new, chances), built_in.predict_quantile(new, chances))


@pytest.mark.parametrize(
    ("case", "loglik", "baseline"),
    [(ZERO_INFLATED, zero_inflated, STEPS), (REVERSED, reversed_hazards, js.StepBaseline("hazard", True))],
    ids=["forward", "reversed"],
)
@outside_the_data
def test_a_zero_inflated_model_gives_the_built_in_numbers(case, loglik, baseline):
    frame, options = case.data(), {"weights": "copies", "strata": "site"}
    frame.loc[0, ["time", "censored"]] = 0.0, False
    own = js.RowModel(loglik, {"zero": "x", "hazard": "x + z"}, baseline).fit(frame, LEFT, **options)
    built_in = case.fit(frame, **options)
    assert_same_fit(own, built_in, 1e-10)
    assert len(own._fitted.starts) == len(built_in._fitted.starts) > 1
    assert_same_curves(own, built_in, frame[:6])
    np.testing.assert_allclose(own.baseline["cumulative"], built_in.baseline.iloc[:, 3], atol=1e-8)
    np.testing.assert_allclose(own.predict_cdf(frame, 0)[0.0], built_in.predict_zero(frame), atol=1e-8)
    np.testing.assert_allclose(own.bootstrap(3).params, built_in.bootstrap(3).params, atol=1e-8)
    for fit in own, built_in:
        assert fit.predict_loglik(frame) @ frame["copies"] == pytest.approx(fit.loglik, abs=1e-8)


@outside_the_data
def test_entry_clusters_and_every_kind_of_resampling():
    frame = DELAYED_COX.data().assign(family=np.arange(90) // 2)
    own, built_in = (model.fit(frame, DELAYED, cluster="family") for model in (OWN_COX, COX.model))
    assert_same_fit(own, built_in)
    assert own.predict_loglik(frame).sum() == pytest.approx(own.loglik, abs=1e-8)
    np.testing.assert_allclose(own.jackknife(4).se, built_in.jackknife(4).se, atol=1e-8)
    for method in "bayesian", "multiplier":
        np.testing.assert_allclose(
            *(fit.bootstrap(3, method=method).params for fit in (own, built_in)), atol=1e-8
        )
    path = frame[:2].assign(entry=[0, 1.0], time=[1, 2.0])
    np.testing.assert_allclose(*(fit.predict_survival(path, TIMES, path=True) for fit in (own, built_in)))
    assert pickle.loads(pickle.dumps(own)).predict_survival(frame, 1).equals(own.predict_survival(frame, 1))


def test_two_baselines_of_two_kinds_factorise(rscript):
    frame = COX.data().assign(
        first=lambda f: f.exact & (f.copies > 1), second=lambda f: f.exact & (f.copies == 1)
    )
    model = js.RowModel(two_causes, {"hazard": "x + z", "other": "x"}, [STEPS, js.WeibullBaseline("other")])
    fit = model.fit(frame, js.competing_risks("time", "first", "second"))
    first = COX.model.fit(frame, js.right_censored("time", "first"))
    columns = [f"c({','.join(map(str, frame[name].astype(float)))})" for name in ("time", "second", "x")]
    weibull = "f <- survreg(Surv({}, {}) ~ {}); cat(sprintf('%.12g', c(coef(f), f$scale, f$loglik[2])))"
    intercept, slope, scale, loglik = map(float, rscript(weibull.format(*columns)).split())
    np.testing.assert_allclose(
        fit.params, [*first.params, -slope / scale, 1 / scale, np.exp(intercept)], 1e-6
    )
    assert fit.loglik == pytest.approx(first.loglik + loglik, abs=1e-7)
    assert fit.predict_loglik(frame).sum() == pytest.approx(fit.loglik, abs=1e-8)
    second = stats.weibull_min.sf(2.0, 1 / scale, scale=np.exp(intercept + slope * frame["x"]))
    np.testing.assert_allclose(
        fit.predict_survival(frame, 2)[2.0], first.predict_survival(frame, 2)[2.0] * second, 1e-5
    )
    assert set(fit.baseline["part"]) == {"hazard", "other"}
    assert js.plot.curves(fit, frame[:1], level=None).get_ylabel() == "chance of neither event by then"
    assert len(js.plot.baseline(fit, level=None).lines) == 2


def test_offsets_constants_and_a_bounded_parameter_on_paper():
    def exponential(eta, baseline, row):
        rate = eta["rate"] * row.data["dose"] * row.data["factor"]
        return row.exact * jnp.log(rate) - rate * row.time

    frame = COX.data().assign(dose=lambda f: f.copies)
    parameters = {"rate": js.Parameter(lower=0, upper=5)}
    model = js.RowModel(exponential, {}, parameters=parameters, data=["dose"], constants={"factor": 2})
    fit, events = model.fit(frame, DELAYED), frame["exact"].sum()
    rate = events / (2 * frame["dose"] @ (frame["time"] - frame["entry"]))
    np.testing.assert_allclose([*fit.params, *fit.se], [rate, rate / events**0.5], rtol=1e-6)
    np.testing.assert_allclose(fit.predict_quantile(frame)[0.5], np.log(2) / (2 * rate * frame["dose"]))
    assert_replicates_are_refits(fit, frame, DELAYED)
    band = fit.predict_survival_interval(frame[:1], 1.0)
    assert np.log(band.lower / band.estimate).iloc[0, 0] == pytest.approx(
        -2 * rate * frame["dose"][0] * np.expm1(1.959964 / events**0.5), rel=1e-5
    )
    with pytest.raises(js.DataError, match="this model has none"):
        model.fit(frame, DELAYED, strata="site")
    with pytest.raises(ValueError, match="no baseline"):
        _ = fit.baseline


def test_each_example_is_short():
    assert all(len(block.splitlines()) <= 25 for block in BLOCKS[1:4])


def _promotion(random, x, z):
    share = random.exponential(size=len(x)) / np.exp(0.2 + 0.6 * x)
    time = np.where(share < 1, -np.log1p(-share.clip(max=1 - 1e-15)) / np.exp(-0.5 * z), np.inf)
    end = random.uniform(1, 40, len(x))
    return {"time": np.minimum(time, end), "exact": time <= end}, RIGHT, [0.2, 0.6, -0.5]


def _odds(random, x, z):
    # Most limits are low, so that little mass below the smallest value passes for zeros.
    value = np.exp(random.logistic(size=len(x)) - 0.7 * x + 0.4 * z) * (random.random(len(x)) > expit(-1 + x))
    limit = random.choice([1e-6, 1e-6, 0.5], len(x))
    return {"time": np.maximum(value, limit), "censored": value < limit}, LEFT, [-1, 1, 0.7, -0.4]


def _lognormal(random, x, z):
    value = random.lognormal(1 + 0.5 * x - 0.3 * z, 0.8) * (random.random(len(x)) > expit(-1 + x))
    return {"time": value.clip(1.0), "censored": value < 1}, LEFT, [-1, 1, 1, 0.5, -0.3, 0.8]


@pytest.mark.parametrize("draw", [_promotion, _odds, _lognormal])
def test_each_example_recovers_its_truth(draw):
    random = np.random.default_rng(1)
    x, z = random.normal(size=(2, 9000))
    columns, outcome, truth = draw(random, x, z)
    fit = EXAMPLES[draw.__name__[1:]].fit(pd.DataFrame({"x": x, "z": z, **columns}), outcome)
    assert fit.se.max() < 0.07
    assert (np.abs(fit.params - truth) < 3 * fit.se).all()


@pytest.mark.parametrize(
    ("loglik", "problem"),
    [
        (lambda eta, baseline, row: jnp.ones(3) * baseline, r"one JAX float.*shape \(3,\)"),
        (lambda eta, baseline, row: baseline if row.exact else 0.0, "branches on a value"),
        (lambda eta, baseline, row: np.exp(baseline), "Use jax.numpy"),
        (lambda eta, baseline, row: eta["hazzard"], "'hazzard', which was not declared"),
        (lambda eta, baseline, row: -jnp.exp(eta["hazard"]) * baseline, "declared to scale a baseline"),
    ],
)
def test_the_checker_names_a_function_that_cannot_be_used(loglik, problem):
    model = replace(OWN_COX, loglik=loglik)
    findings = model.check(COX.data(), RIGHT)
    assert not findings.ok
    assert re.search(problem, findings.problems[0])
    with pytest.raises(ValueError, match=problem):
        model.fit(COX.data(), RIGHT)


def test_a_misuse_in_few_rows_is_found():
    def doubled(eta, baseline, row):
        return cox({"hazard": eta["hazard"] * (1 + row.data["rare"])}, baseline, row)

    def unscaled_tail(eta, baseline, row):
        return cox(eta, jnp.where(row.in_tail, 1.0, baseline), row)

    frame = COX.data().assign(rare=np.arange(90) == 37, left=False)
    for loglik in doubled, unscaled_tail:
        assert (
            "declared to scale"
            in replace(OWN_COX, loglik=loglik, data="rare").check(frame, RIGHT).problems[0]
        )
    assert "does not use row.left" in repr(
        OWN_COX.check(frame, js.doubly_censored("time", "left", "censored"))
    ).replace("\n ", "")


def test_the_checker_names_the_rows_that_are_not_finite():
    def faulty(eta, baseline, row):
        fault = row.data["fault"]
        unsafe = jnp.where(fault == 2, 0.0, jnp.sqrt(jnp.where(fault == 2, -1.0, 1.0) * jnp.exp(eta["a"])))
        return jnp.log(jnp.where(fault == 1, -1.0, 1.0)) + unsafe - eta["a"] ** 2

    frame = COX.data().assign(fault=0, exact=True).set_index(np.arange(100, 190))
    frame.loc[[103, 150], "fault"], frame.loc[177, ["fault", "exact"]] = 1, (2, False)
    value, gradient = js.RowModel(faulty, {"a": "1"}, data="fault").check(frame, RIGHT).problems
    assert "log-likelihood is NaN in rows 103, 150 (2 exact)" in value
    assert "gradient in eta['a'] is not finite in row 177 (1 right-censored)" in gradient


def test_the_checker_names_what_is_unused_or_not_identified():
    parts, parameters = {"hazard": "x + z"}, {"spare": js.Parameter()}
    findings = js.RowModel(cox, parts, js.StepBaseline(None), parameters=parameters).check(COX.data(), RIGHT)
    unused, confounded = findings.problems
    assert "does not use eta['spare']" in unused
    assert "cannot tell the level of the baseline from hazard[Intercept]:" in confounded
    assert repr(OWN_COX.check(COX.data(), RIGHT)) == "No problem found."


def test_a_variable_that_changes_is_never_read_in_silence():
    def loglik(eta, _, row):
        return -((eta["mean"] - jax.jit(lambda time: (time * factor).sum())(row.time)) ** 2)

    factor, model = np.array([1.0, 0.0]), js.RowModel(loglik, {"mean": "1"})
    frame = COX.data()
    fit = model.fit(frame, RIGHT)
    factor = np.ones(2)
    assert model.fit(frame, RIGHT).params.iloc[0] == pytest.approx(2 * frame["time"].mean())
    with pytest.raises(ValueError, match="a variable that it reads has changed"):
        fit.influence()
    with pytest.raises(ValueError, match=r"no curves.*log_survival"):
        fit.predict_survival(frame, 1)
    with pytest.raises(ValueError, match="must be 1 at time 0"):
        model.fit(frame, DELAYED)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"baseline": js.StepBaseline("risk")}, "'risk' is no part"),
        ({"baseline": [STEPS, STEPS]}, "scales both"),
        ({"baseline": [STEPS, js.StepBaseline(None)]}, "competing_risks"),
        ({"baseline": js.StepBaseline("hazard", reversed=True)}, "left_censored"),
        ({"baseline": "step"}, "must be a StepBaseline"),
        ({"parameters": {"hazard": js.Parameter()}}, "more than one"),
        ({"parameters": {"_own": js.Parameter()}}, "cannot be a name"),
        ({"parameters": {"sigma": 1.0}}, "must be a Parameter"),
        ({"constants": {"tau": np.nan}}, "finite number"),
        ({"data": ["dose"]}, "'dose' is not in the data"),
        ({"parts": {"hazard": js.Effects("x", start=1.0)}}, "no intercept"),
    ],
)
def test_a_bad_declaration_is_refused(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        replace(OWN_COX, **arguments).fit(COX.data(), RIGHT)
