"""The grouped likelihood, against its definition, counting, and R's binomial regression."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.optimize import minimize

import jaxsurv as js
from jaxsurv.engine.likelihood.law import Law, LawRow, ProportionalHazards
from jaxsurv.engine.likelihood.problem import JUMP, Observation
from jaxsurv.engine.likelihood.transformations import BoxCoxKernel, LogarithmicKernel, Transformed

from ..dense import maximise
from ..dense_grouped import assert_agrees, dense_fit
from ..samples import (
    DELAYED,
    GROUPED,
    LEFT,
    RIGHT,
    assert_exports_for_cuda,
    assert_same_fit,
    case_table,
    for_each,
    outside_the_data,
    repeated,
    short_follow_up,
)

COX, DELAYED_COX, LEFT_COX, ZERO_INFLATED, REVERSED, CURE, DELAYED_CURE = GROUPED
ONE = pd.DataFrame(index=[0])
pytestmark = [short_follow_up, outside_the_data]


@for_each(*GROUPED)
def test_against_the_definition_with_weights_and_strata(case):
    frame = case.data(decimals=0)
    fit, expected = (each(frame, weights="copies", strata="site") for each in (case.fit, _dense(case)))
    assert_agrees(fit, expected)
    jumps = fit.baseline["jump"]
    np.testing.assert_allclose(jumps[np.isfinite(jumps)], expected.jumps, rtol=1e-7)
    assert frame["copies"] @ fit.predict_loglik(frame) == pytest.approx(expected.loglik, abs=1e-8)


def _dense(case):
    return lambda frame, **options: dense_fit(case, frame, **options)


@pytest.mark.slow
@for_each(*GROUPED)
def test_against_the_definition_without_ties(case):
    frame = case.data(2, decimals=6)
    assert_agrees(case.fit(frame), dense_fit(case, frame))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "hazard", "parameters"),
    [
        ("po", lambda x, _: jnp.log1p(x), 0),
        (js.BoxCox(0.5), lambda x, _: 2 * jnp.sqrt(1 + x) - 2, 0),
        (lambda x: x + jnp.log1p(x), lambda x, _: x + jnp.log1p(x), 0),
        (js.Logarithmic(), lambda x, r: jnp.log1p(abs(r) * x) / abs(r), 1),
    ],
)
def test_any_transformation(transform, hazard, parameters):
    case, frame = replace(CURE, model=replace(CURE.model, transform=transform)), CURE.data(3, 140, 0)
    if parameters:
        drawn = js.simulate.mixture_cure(280, follow_up=1000.0, seed=1).rename(columns={"z1": "x", "z2": "z"})
        frame = drawn.assign(time=np.ceil(drawn["time"].rank() / 20), exact=drawn["event"])
    best = dense_fit(case, frame, hazard=hazard, parameters=parameters)
    # The restatement reads the parameter without its sign.
    signs = np.append(np.ones(4), np.sign(best.params[4:]))
    assert_agrees(
        case.fit(frame),
        best._replace(params=signs * best.params, cov=np.outer(signs, signs) * best.cov),
        1e-7,
    )


def test_the_rounded_cases_are_counted():
    fit = js.Cox("1").fit(case_table("rounded.csv"), js.left_censored("conc"))
    assert fit.ties == fit.model.ties == "grouped"
    assert fit.predict_survival(ONE, [0.2, 1000]).iloc[0].tolist() == pytest.approx([0.075, 0], abs=1e-12)
    # 37 of the 40 are at most 0.2.
    assert fit.predict_quantile(ONE, [0.925, 0.926, 0.99, 1]).iloc[0].tolist() == [0.2, 0.3, 0.4, 0.4]
    counts = np.array([8, 20, 9, 2, 1])
    assert fit.loglik == pytest.approx(counts @ np.log(counts / 40))
    fit = js.Cox("outfall").fit(case_table("rounded_counts.csv"), js.left_censored("conc"), weights="samples")
    assert fit.params.item() == pytest.approx(-1.00718, abs=5e-6)


@pytest.mark.parametrize("outcome", [RIGHT, DELAYED], ids=["plain", "delayed"])
@pytest.mark.parametrize("decimals", [0, 6])
def test_without_covariates_it_is_kaplan_and_meiers_curve_with_greenwoods_errors(outcome, decimals):
    frame = COX.data(1, decimals=decimals)
    times, entry = np.unique(frame["time"][frame["exact"]])[:, None], frame["entry"] * (outcome is DELAYED)
    at_risk = ((entry.to_numpy() < times) & (times <= frame["time"].to_numpy())).sum(axis=1)
    events = (frame["time"][frame["exact"]].to_numpy() == times).sum(axis=1)
    curve, inside = np.cumprod(1 - events / at_risk), events < at_risk
    band = js.Cox("1", "grouped").fit(frame, outcome).predict_survival_interval(ONE, times[:, 0])
    np.testing.assert_allclose(band.estimate.iloc[0], curve, atol=1e-12)
    error = np.sqrt(np.cumsum(events[inside] / (at_risk * (at_risk - events))[inside]))
    lower = curve[inside] ** np.exp(-1.959963985 * error / np.log(curve[inside]))
    np.testing.assert_allclose(band.lower.iloc[0][inside], lower, rtol=1e-7)


def test_under_limits_it_is_the_mirror_image():
    frame = LEFT_COX.data(1)
    values, time = np.unique(frame["time"][frame["exact"]])[:, None], frame["time"].to_numpy()
    shares = ((time == values) & frame["exact"].to_numpy()).sum(axis=1) / (time <= values).sum(axis=1)
    cdf = np.append(np.cumprod(1 - shares[:0:-1])[::-1], 1)
    fit = js.Cox("1", "grouped").fit(frame, LEFT)
    np.testing.assert_allclose(fit.predict_cdf(ONE, values[:, 0]).iloc[0], cdf, atol=1e-12)


def start_stop_rows():
    """The first two at risk both have the event, before anyone else enters."""
    whole = DELAYED_COX.data(decimals=0).eval("time = time + 1\nentry = entry + 1").reset_index(names="id")
    whole.loc[:1, ["entry", "time", "exact"]] = 0.0, 1.0, True
    cut = whole["time"] > 3
    later = whole[cut].assign(entry=3.0, z=lambda rows: 1 - rows["z"])
    early = whole.assign(time=whole["time"].clip(upper=3), exact=whole["exact"] & ~cut)
    return pd.concat([early.query("entry < time"), later], ignore_index=True)


@pytest.mark.slow
def test_start_stop_rows_against_binomial_regression(rscript, tmp_path):
    frame = start_stop_rows()
    periods = frame.merge(pd.DataFrame({"period": frame["time"][frame["exact"]].unique()}), how="cross")
    periods = periods.query("entry < period <= time").eval("y = exact & period == time").astype({"y": int})
    periods[periods.groupby("period")["y"].transform("min") == 0].to_csv(tmp_path / "periods.csv")
    expected = rscript(
        f"""f <- glm(y ~ x + z + factor(period), binomial("cloglog"), read.csv("{tmp_path}/periods.csv"),
        control = list(epsilon = 1e-14, maxit = 99));
        cat(sprintf("%.12g", c(coef(f)[2:3], logLik(f))), "\\n")"""
    )
    outcome = js.right_censored("time", "exact", "entry", "id")
    for model in COX.model, js.MixtureCure("x + z", None, ties="grouped"):
        fit = model.fit(frame, outcome)
        np.testing.assert_allclose([*fit.params, fit.loglik], np.array(expected.split(), float), atol=1e-6)
    with pytest.warns(UserWarning, match="All who were at risk at 1 had the event"):
        assert fit.predict_survival(frame[:1], [2.0]).iloc[0, 0] == 0


@pytest.mark.slow
def test_paths_under_a_cure_model_against_the_definition():
    frame = CURE.data(1, 140, 0).reset_index(names="id").assign(entry=0.0)
    values, cut = np.unique(frame["time"][frame["exact"]]), frame["time"] > 2
    early = frame.assign(time=frame["time"].clip(upper=2), exact=frame["exact"] & ~cut)
    rows = pd.concat([early, frame[cut].assign(entry=2.0, z=1 - frame["z"])], ignore_index=True)
    time, exact, x, z = (frame[name].to_numpy()[:, None] for name in ("time", "exact", "x", "z"))
    z = np.where(values > 2, 1 - z, z)

    def loglik(given):
        exposure = jnp.cumsum(jnp.exp(given[2] * x + given[3] * z[:, :-1] + given[4:]), axis=1)
        mass = -jnp.diff(1 / (1 + exposure), prepend=1.0, append=0.0)
        susceptible = jax.nn.sigmoid(given[0] + given[1] * x)
        chance = (np.where(exact, values == time, values > time) * mass).sum(axis=1, keepdims=True)
        return jnp.log(susceptible * chance + (1 - susceptible) * ~exact).sum()

    with jax.enable_x64(True):
        expected = maximise(loglik, np.append(np.zeros(4), np.full(len(values) - 1, -1.0)), 4)
    model = replace(CURE.model, transform="po")
    assert_agrees(model.fit(rows, js.right_censored("time", "exact", "entry", "id")), expected, 1e-7)


@pytest.mark.slow
def test_doubly_censored_rows_against_masses_at_every_time():
    frame = js.simulate.current_status(200, 0.3, seed=1)
    frame["time"] = np.ceil(8 * frame["time"])
    time, left, right = (frame[name].to_numpy()[:, None] for name in ("time", "left", "right"))
    values, x = np.append(np.unique(time), np.inf), frame[["z1", "z2"]].to_numpy()
    holds = np.where(left, values <= time, np.where(right, values > time, values == time))

    @jax.jit
    @jax.value_and_grad
    def loss(given):
        survival = jnp.exp(-jnp.exp(x @ given[:2])[:, None] * jnp.cumsum(given[2:]))
        return -jnp.log((holds * -jnp.diff(survival, prepend=1.0, append=0.0)).sum(axis=1) + 1e-300).sum()

    start, options = np.append([0, 0], np.full(len(values) - 1, 0.1)), {"ftol": 1e-16, "gtol": 1e-10}
    with jax.enable_x64(True):
        bounds = [(-5, 5)] * 2 + [(0, 1000)] * (len(values) - 1)
        best = minimize(loss, start, jac=True, bounds=bounds, options=options)
    fit = js.Cox("z1 + z2").fit(frame, js.doubly_censored("time", "left", "right"))
    assert fit.ties == "grouped"
    np.testing.assert_allclose([*fit.params, fit.loglik], [*best.x[:2], -best.fun], atol=1e-5)


class Mixed(Law):
    """No closed form is given, and its log survival does not start at 0."""

    def log_survival(self, eta, baseline, row):
        return -0.4 - jnp.log1p(jnp.exp(eta["x"]) * baseline) ** 2 - jnp.exp(eta["x"]) * baseline


@pytest.mark.parametrize(
    ("law", "hazard"),
    [
        (ProportionalHazards("x"), lambda x: x),
        (Transformed("x", LogarithmicKernel(), "r"), lambda x: mpmath.log1p(x / 4) * 4),
        (Transformed("x", BoxCoxKernel(), "r"), lambda x: ((1 + x) ** 0.25 - 1) * 4),
        (Mixed(), lambda x: mpmath.mpf(0.4) + mpmath.log1p(x) ** 2 + x),
    ],
)
@pytest.mark.slow
def test_a_row_and_two_derivatives_keep_their_digits_at_any_jump(law, hazard):
    def row(given):
        seen = Observation(jnp.array(True), jnp.array(False), {JUMP: given[2], "r": 0.25})
        return LawRow(law, "x", "right")({"x": given[0]}, given[1], seen)

    def exact(eta, before, jump):
        first, last = (mpmath.exp(-hazard(mpmath.exp(eta) * at)) for at in (before, before + jump))
        return mpmath.log((first - last) / jump)

    with jax.enable_x64(True), mpmath.workdps(80):
        measure = jax.jit(lambda at: (row(at), jax.grad(row)(at), jax.hessian(row)(at)))
        for jump in 1e-15, 1e-9, 1e-5, 1e-2, 0.3, 25.0:
            point, unit = (0.3, 0.7, jump), np.eye(3, dtype=int)
            value, slopes, bends = measure(jnp.array(point))
            assert value == pytest.approx(float(exact(*map(mpmath.mpf, point))), abs=1e-12)
            np.testing.assert_allclose(
                slopes, [float(mpmath.diff(exact, point, k)) for k in unit], atol=1e-10
            )
            expected = [[float(mpmath.diff(exact, point, j + k)) for j in unit] for k in unit]
            np.testing.assert_allclose(bends, expected, atol=1e-8)


@for_each(COX, ZERO_INFLATED)
@pytest.mark.slow
def test_rows_of_almost_no_weight_make_tiny_jumps_and_change_nothing(case):
    frame = case.data(decimals=0)
    light = frame.query("exact")[:20].assign(time=np.linspace(1.1, 2.9, 20), copies=1)
    heavy = frame.assign(copies=10**13 * frame["copies"])
    fit = case.fit(pd.concat([heavy, light], ignore_index=True), weights="copies", strata="site")
    assert fit.baseline["jump"].min() < 1e-14
    np.testing.assert_allclose(
        fit.params, case.fit(frame, weights="copies", strata="site").params, atol=1e-10
    )


@pytest.mark.slow
@for_each(COX, ZERO_INFLATED, CURE)
def test_a_wild_covariate_at_the_first_value_does_not_overflow(case):
    frame = case.data(decimals=0)
    first = frame.query("exact")["time"].idxmin()
    sure = frame.assign(z=frame["z"].mask(frame.index == first, -5000.0))
    assert case.fit(sure).converged


@pytest.mark.slow
def test_a_penalty_an_optimizer_and_a_network():
    frame, ridge = CURE.data(decimals=0), js.Ridge(2.0, standardize=False)
    expected = dense_fit(CURE, frame, penalty=lambda given: given[1:4] @ given[1:4])
    np.testing.assert_allclose(CURE.fit(frame, penalty=ridge).params, expected.params, atol=1e-8)
    plain = CURE.fit(frame)
    np.testing.assert_allclose(CURE.fit(frame, solver=optax.lbfgs()).params, plain.params, atol=1e-4)
    line = js.Network("x + z", eqx.nn.Linear(2, 1, use_bias=False, key=jax.random.key(0)))
    fit = js.MixtureCure(line, "x").fit(frame, RIGHT, solver=js.Optimizer(optax.lbfgs(), max_steps=60))
    assert (fit.ties, fit.loglik) == ("grouped", pytest.approx(plain.loglik, abs=1e-7))


@pytest.mark.slow
@for_each(DELAYED_COX, LEFT_COX, REVERSED, CURE)
def test_on_arrays_when_asked_for_and_with_the_slopes_of_refits(case):
    frame = case.data(decimals=0)
    fit, arrays = case.fit(frame), {name: frame[name].to_numpy() for name in frame.drop(columns="site")}
    part = fit.params.index[-1][0]
    with jax.enable_x64(True):

        def slope(weights):
            return case.model.fit_arrays(arrays, case.outcome, weights=weights).params[part]["z"]

        found, influence = case.model.fit_arrays(arrays, case.outcome, se=True), jax.grad(slope)(np.ones(90))
        plain = replace(case.model, ties="auto").fit_arrays(arrays, case.outcome)
    assert [found.params[part]["z"], found.se[part]["z"], found.loglik] == pytest.approx(
        [fit.params.iloc[-1], fit.se.iloc[-1], fit.loglik]
    )
    np.testing.assert_allclose(influence, fit.influence().iloc[:, -1], atol=1e-7)
    assert plain.loglik == pytest.approx(replace(case.model, ties="breslow").fit(frame, case.outcome).loglik)


@pytest.mark.slow
def test_rows_in_blocks_are_their_weights_and_the_program_exports():
    frame = ZERO_INFLATED.data(decimals=0)
    weighted = ZERO_INFLATED.fit(frame, weights=np.full(90, 400))
    assert_same_fit(ZERO_INFLATED.fit(repeated(frame, 400)), weighted)
    assert_exports_for_cuda(weighted)
