"""Weibull and spline baselines, against R's survreg, a dense restatement and closed forms."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import lognorm

import jaxsurv as js

from ...samples import (
    COX,
    LEFT,
    RIGHT,
    ZERO_INFLATED,
    assert_curves_have_the_errors_of_refits,
    assert_replicates_are_refits,
    assert_survives_saving,
    repeated,
    short_follow_up,
)
from .visits import BETWEEN, LATE, NEW, visits

pytestmark = [
    short_follow_up,
    pytest.mark.filterwarnings("ignore:The likelihood has another maximum", "ignore:This maximum is local"),
]
slow = pytest.mark.slow

TWO = js.SplineBaseline(None, df=2)
SPLINE = js.Cox("x + z", baseline=TWO)
MIXTURES = [
    (js.MixtureCure("x + z", "x", "po", baseline=TWO), np.inf),
    (js.ZeroInflatedCox("x + z", "x", baseline=TWO), 0),
    (js.ZeroInflatedReversedCox("x + z", "x", baseline=TWO), 0),
]


@slow
def test_weibull_agrees_with_survreg(rscript, tmp_path):
    frame = visits(step=1e-4)
    frame.replace({"lower": 0, "upper": np.inf}, np.nan).to_csv(tmp_path / "rows.csv")
    code = f"""f <- survreg(Surv(lower, upper, type="interval2") ~ x + z, read.csv("{tmp_path}/rows.csv"));
    cat(sprintf("%.10f", c(-coef(f)[2:3] / f$scale, 1 / f$scale, exp(coef(f)[1]), f$loglik[2])), "\\n")"""
    fit = js.Cox("x + z", baseline="weibull").fit(frame, BETWEEN)
    np.testing.assert_allclose([*fit.params, fit.loglik], np.array(rscript(code).split(), float), rtol=1e-6)
    line = js.Cox("x + z", baseline=js.SplineBaseline("hazard", df=1)).fit(frame, BETWEEN)
    np.testing.assert_allclose(
        [*line.params[[("baseline", "shape_1")]], line.loglik], [fit.params.iloc[2], fit.loglik]
    )


@pytest.mark.parametrize("df", [2, pytest.param(4, marks=slow)])
def test_it_is_royston_and_parmars_model(df):
    """Their basis of truncated powers, with nothing to keep it increasing."""
    frame = visits(140, step=1e-4, late=True)
    fit = js.Cox("x + z", baseline=js.SplineBaseline("hazard", df)).fit(frame, LATE)
    first, *inner, last = fit._fitted.axes[0].knots[0]
    lower, upper, entry = (frame[name].to_numpy() for name in ("lower", "upper", "entry"))

    def hazard(free, time):
        at = jnp.log(jnp.where((time > 0) & (time < np.inf), time, 1.0))
        cube = lambda knot: jnp.maximum(at - knot, 0) ** 3  # noqa: E731
        bends = [
            cube(k) - ((last - k) * cube(first) + (k - first) * cube(last)) / (last - first) for k in inner
        ]
        value = jnp.exp(
            frame[["x", "z"]].to_numpy() @ free[:2] + free[2] + free[3:] @ jnp.stack([at, *bends])
        )
        return jnp.where(time == 0, 0.0, jnp.where(time == np.inf, 1e9, value))

    def loss(free):
        before, slope = jax.jvp(lambda time: hazard(free, time), (lower,), (np.ones(len(frame)),))
        chance = jnp.where(lower == upper, slope, -jnp.expm1(before - hazard(free, upper)))
        return -(jnp.log(chance) - before + hazard(free, entry)).sum()

    with jax.enable_x64(True):
        start = np.eye(df + 3)[3] * 2
        found = minimize(
            jax.jit(jax.value_and_grad(loss)),
            start,
            jac=True,
            hess=jax.jit(jax.hessian(loss)),
            method="trust-exact",
            options={"initial_trust_radius": 0.05, "gtol": 1e-8},
        )
    assert fit.loglik == pytest.approx(-found.fun, abs=1e-7)
    np.testing.assert_allclose(fit.params["hazard"], found.x[:2], atol=1e-6)
    np.testing.assert_allclose(fit.se["hazard"], np.sqrt(np.diag(np.linalg.inv(found.hess)))[:2], rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "apart"), [(SPLINE, None), *(pytest.param(*each, marks=slow) for each in MIXTURES)]
)
def test_the_likelihood_the_hazard_and_the_quantiles_are_those_of_the_curve(model, apart):
    frame = visits(140, apart=apart, step=1e-4)
    fit, rows = model.fit(frame, BETWEEN), np.arange(len(frame))
    near, far = (
        fit.predict_survival(frame, frame[name].fillna(0)).to_numpy()[rows, rows]
        for name in ("lower", "upper")
    )
    density = near * fit.predict_hazard(frame, frame["lower"].fillna(1)).to_numpy()[rows, rows]
    sets = np.where(frame["lower"].isna(), 1, near) - np.where(np.isinf(frame["upper"]), 0, far)
    # A true zero has a chance, and no density.
    density = np.where(frame["upper"] == 0, 1 - near, density)
    logliks = np.log(np.where(frame["lower"] == frame["upper"], density, sets))
    np.testing.assert_allclose(fit.predict_loglik(frame), logliks, atol=1e-8)
    assert logliks.sum() == pytest.approx(fit.loglik)
    times = np.array([0.1, 0.7, 1.5, 3.0])
    later, sooner = (np.log(fit.predict_survival(NEW, times * by).to_numpy()) for by in (1 + 1e-5, 1 - 1e-5))
    np.testing.assert_allclose(
        fit.predict_hazard(NEW, times), (sooner - later) / (2e-5 * times), rtol=1e-5, atol=1e-9
    )
    np.testing.assert_allclose(np.diag(fit.predict_cdf(NEW, fit.predict_quantile(NEW, 0.55)[0.55])), 0.55)


@slow
def test_the_default_follows_a_hazard_that_rises_and_falls():
    random, law = np.random.default_rng(0), lognorm(0.7)
    time, times = law.rvs(20_000, random_state=random), np.array([0.5, 1, 2, 3])
    lower = time - (time - random.uniform(0, 0.3, 20_000)) % 0.3
    frame = pd.DataFrame({"lower": lower.clip(0), "upper": lower + 0.3})
    fit = js.Cox("1", baseline="spline").fit(frame, BETWEEN)
    np.testing.assert_allclose(
        fit.predict_hazard(frame[:1], times).loc[0], law.pdf(times) / law.sf(times), rtol=0.07
    )
    assert fit.aic() < js.Cox("1", baseline="weibull").fit(frame, BETWEEN).aic() - 100


@slow
def test_across_a_gap_without_events_it_stays_increasing_and_converges():
    frame = visits(280, exact=1, step=1e-4)
    frame.loc[frame["lower"] > 0.8, ["lower", "upper"]] += 20
    fit = js.Cox("x + z", baseline=js.SplineBaseline(None, 6)).fit(frame, BETWEEN)
    assert fit.converged
    assert (fit.params["baseline"] == 0).any()
    assert (fit.predict_hazard(NEW, np.geomspace(0.01, 100, 200)) >= 0).all(axis=None)
    assert np.isfinite(fit.predict_survival_interval(NEW, [1, 5])).all()
    assert fit.bootstrap(20).n_failed == 0


@slow
@pytest.mark.parametrize(("model", "apart"), [(SPLINE, None), *MIXTURES])
def test_weights_bands_and_saving(model, apart):
    frame = visits(140, apart=apart, step=1e-4)
    fit = model.fit(frame, BETWEEN, weights="copies")
    again = model.fit(repeated(frame, frame["copies"]), BETWEEN)
    np.testing.assert_allclose(
        [*fit.params.drop("baseline"), fit.loglik], [*again.params.drop("baseline"), again.loglik]
    )
    assert_survives_saving(fit, lambda each: each.predict_survival_interval(NEW, [0.5, 2]))
    weibull = replace(model, baseline="weibull")
    assert_curves_have_the_errors_of_refits(weibull, frame, BETWEEN, NEW, [0.5, 1.2])


@slow
def test_the_bands_of_a_spline_are_those_of_its_parameters():
    """With one degree of freedom it is the Weibull fit in other parameters."""
    frame = visits(step=1e-4)
    spline, weibull = (
        js.Cox("x + z", baseline=each).fit(frame, BETWEEN, strata="site")
        for each in (js.SplineBaseline(None, 1), "weibull")
    )
    for each in (
        lambda fit: fit.predict_survival_interval(NEW, [0.5, 2]),
        lambda fit: fit.predict_quantile(NEW),
    ):
        np.testing.assert_allclose(each(spline), each(weibull), rtol=1e-6)
    assert_replicates_are_refits(weibull, frame, BETWEEN, strata="site")


@slow
@pytest.mark.parametrize("case", [COX, ZERO_INFLATED])
def test_one_side_alone_is_the_same_fit(case):
    frame, model = case.data(decimals=5), replace(case.model, baseline=TWO)
    unseen = frame["time"].where(frame["exact"])
    bounds = (
        {"lower": unseen, "upper": frame["time"]}
        if case.outcome == LEFT
        else {"lower": frame["time"], "upper": unseen}
    )
    one, both = model.fit(frame, case.outcome), model.fit(frame.assign(**bounds), BETWEEN)
    np.testing.assert_allclose(
        [*one.params.drop("baseline"), one.loglik], [*both.params.drop("baseline"), both.loglik]
    )


@slow
def test_splitting_a_subjects_time_changes_nothing():
    frame = COX.data(decimals=5).assign(entry=0.0)
    early = frame.assign(time=frame["time"] / 2, exact=False)
    split = pd.concat([early, frame.assign(entry=early["time"])]).reset_index(names="id")
    model, outcome = js.Cox("x + z", baseline="weibull"), js.right_censored("time", "exact", "entry", "id")
    np.testing.assert_allclose(model.fit(split, outcome).params, model.fit(frame, RIGHT).params, rtol=1e-7)
    with pytest.raises(js.DataError, match="need baseline='nonparametric'"):
        js.MixtureCure("x", baseline="spline").fit(split.assign(x=split["x"] + split["entry"]), outcome)


@slow
def test_independent_margins_of_a_pair_are_their_own_fits():
    one, other = ZERO_INFLATED.data(decimals=5), ZERO_INFLATED.data(1, decimals=5)
    frame = one.assign(time2=other["time"], censored2=other["censored"])
    margin = js.ZeroInflatedCox("x", baseline=TWO)
    outcomes = LEFT, js.left_censored("time2", "censored2")
    pair = js.BivariateZeroInflated(margin, margin, js.Independence(), psi=1.0).fit(frame, outcomes)
    fits = [margin.fit(frame, each) for each in outcomes]
    assert pair.loglik == pytest.approx(sum(each.loglik for each in fits))
    np.testing.assert_allclose(
        pair.predict_survival(NEW, [1, 2], margin=2), fits[1].predict_survival(NEW, [1, 2]), rtol=1e-6
    )


@slow
def test_nested_formulas_are_tested_and_other_knots_are_not():
    frame = visits()
    larger, smaller = (replace(SPLINE, formula=each).fit(frame, BETWEEN) for each in ("x + z", "x"))
    assert larger.likelihood_ratio_test(smaller).df == 1
    with pytest.raises(ValueError, match="different models"):
        larger.likelihood_ratio_test(js.Cox("x", baseline=js.SplineBaseline(None, 1)).fit(frame, BETWEEN))


def test_true_zeros_below_scattered_limits_draw_no_knots():
    frame = js.simulate.zero_inflated(500, seed=1)
    outcome = js.left_censored("value", censored="censored")
    knots = js.ZeroInflatedCox("x", baseline="spline").fit(frame, outcome)._fitted.axes[0].knots[0]
    truth = frame["true_value"][frame["true_value"] > 0].quantile(np.linspace(0.05, 0.95, 5))
    np.testing.assert_allclose(np.exp(knots), truth, rtol=0.2)


def test_what_is_refused():
    yearly = visits(step=1, exact=0)
    with pytest.raises(js.DataError, match=r"at 3 distinct times, too few for a spline with df=3. Use df=2"):
        js.Cox("x", baseline=js.SplineBaseline("hazard", 3)).fit(yearly, BETWEEN)
    for build, message in [
        (lambda: js.SplineBaseline("hazard", df=0), "df must be a whole number"),
        (lambda: js.Cox("x", baseline="splines"), "is not available"),
        (lambda: js.Cox("x", baseline=js.SplineBaseline("latency")), "In this model the baseline is"),
        (lambda: js.Cox("x", "efron", baseline="spline"), "rule for a step function"),
        (lambda: js.MixtureCure("x", ties="grouped", baseline="spline"), "has no grouped form"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()
    with jax.enable_x64(True), pytest.raises(ValueError, match="fit_arrays cannot honour a spline"):
        SPLINE.fit_arrays({name: each.to_numpy() for name, each in COX.data().items()}, RIGHT)
