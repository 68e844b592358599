"""Models that are declared by their log survival alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import optimize, stats

import jaxsurv as js

from ...samples import (
    COX,
    DELAYED_CURE,
    LEFT,
    LEFT_COX,
    REVERSED,
    RIGHT,
    WEIBULL,
    ZERO_INFLATED,
    assert_replicates_are_refits,
    assert_same_fit,
    assert_survives_saving,
    outside_the_data,
)
from .test_row_model import STEPS, assert_same_curves


def cox(eta, baseline, row):
    return -jnp.exp(eta["hazard"]) * baseline


def zero_inflated(eta, baseline, row):
    return jax.nn.log_sigmoid(-eta["zero"]) + cox(eta, baseline, row)


def reversed_hazards(eta, baseline, row):
    above = jnp.where(row.in_tail, 1.0, -jnp.expm1(cox(eta, baseline, row)))
    return jnp.log(jax.nn.sigmoid(-eta["zero"]) * above)


def cure(eta, baseline, row):
    spent = jnp.where(row.in_tail, 1.0, -jnp.expm1(cox(eta, baseline, row)))
    return jnp.log1p(-jax.nn.sigmoid(eta["incidence"]) * spent)


def lognormal(eta, baseline, row):
    return norm.logsf(jnp.log(row.time), eta["mean"], eta["sigma"])


def declared(function, baseline=STEPS, **parts):
    return js.RowModel(log_survival=function, parts=parts | {"hazard": "x + z"}, baseline=baseline)


@pytest.mark.parametrize(
    ("case", "model"),
    [
        (ZERO_INFLATED, declared(zero_inflated, zero="x")),
        (DELAYED_CURE, declared(cure, incidence="x")),
        pytest.param(
            REVERSED,
            declared(reversed_hazards, js.StepBaseline("hazard", True), zero="x"),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            LEFT_COX, declared(cox, js.StepBaseline("hazard", jump_at_origin=True)), marks=pytest.mark.slow
        ),
        pytest.param(
            WEIBULL, declared(zero_inflated, js.WeibullBaseline("hazard"), zero="x"), marks=pytest.mark.slow
        ),
    ],
    ids=["zero-inflated", "cure", "reversed", "left", "weibull"],
)
@outside_the_data
def test_it_is_the_built_in_model(case, model):
    frame = case.data()
    own, built_in = (each.fit(frame, case.outcome, weights="copies") for each in (model, case.model))
    assert_same_fit(own, built_in, 1e-8)
    np.testing.assert_allclose(own.predict_loglik(frame), built_in.predict_loglik(frame), atol=1e-7)
    if case is not WEIBULL:
        assert_same_curves(own, built_in, frame.head(4))
    assert_survives_saving(own, model=model)


@pytest.mark.slow
def test_both_sides_and_two_events():
    frame = COX.data().eval("first = exact & (copies > 1)").eval("second = exact & (copies == 1)")
    outcome = js.doubly_censored("time", "second", "censored")
    assert_same_fit(declared(cox).fit(frame, outcome), js.Cox("x + z").fit(frame, outcome), 1e-7)

    def clayton(eta, baselines, row):
        return -jnp.log(jnp.exp(jnp.exp(jnp.array([eta["latency"], eta["competing"]])) * baselines).sum() - 1)

    parts, outcome = {"latency": "x", "competing": "z"}, js.competing_risks("time", "first", "second")
    own = js.RowModel(None, parts, list(map(js.StepBaseline, parts)), log_survival=clayton)
    built_in = js.DependentCensoringCure("x", None, "z", js.Clayton(theta=1))
    assert_same_fit(own.fit(frame, outcome), built_in.fit(frame, outcome), 1e-7)
    with pytest.raises(js.DataError, match="cannot tell two events apart"):
        js.RowModel(None, {"hazard": "x"}, log_survival=cox).fit(frame, outcome)


def test_without_a_baseline_the_density_is_the_slope_in_time():
    frame = COX.data()
    frame.loc[frame.index[frame["censored"]][0], "time"] = 0.0
    model = js.RowModel(
        None, {"mean": "x"}, parameters={"sigma": js.Parameter(lower=0)}, log_survival=lognormal
    )

    def loss(at):
        law = stats.lognorm(at[2], scale=np.exp(at[0] + at[1] * frame["x"]))
        return -np.where(frame["exact"], law.logpdf(frame["time"]), law.logsf(frame["time"])).sum()

    fit, best = model.fit(frame, RIGHT), optimize.minimize(loss, [0, 0, 1], method="Nelder-Mead", tol=1e-11)
    np.testing.assert_allclose(fit.params, best.x, atol=1e-6)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-9)
    assert_replicates_are_refits(fit, frame, RIGHT)
    band = fit.predict_survival_interval(frame.head(2), [0, np.inf])
    np.testing.assert_array_equal(band, np.broadcast_to([1, 0], (3, 2, 2)))


@pytest.mark.slow
def test_a_logarithm_of_the_baseline_is_safe_before_the_first_event():
    """Proportional odds, as a linear model for the logarithm of the baseline."""
    frame = COX.data()
    frame.loc[frame.index[frame["censored"]][:3], "time"] = 0.01
    own = declared(lambda eta, baseline, row: jax.nn.log_sigmoid(-jnp.log(baseline) - eta["hazard"]))
    built_in = js.MixtureCure("x + z", None, "po").fit(frame, RIGHT)
    assert_same_fit(own.fit(frame, RIGHT), built_in, 1e-8)
    with jax.enable_x64(True):
        traced = own.fit_arrays({name: frame[name].to_numpy() for name in ("x", "z", "time", "exact")}, RIGHT)
    np.testing.assert_allclose(list(traced.params["hazard"].values()), built_in.params, atol=1e-8)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda *given: -cox(*given), "at most 0, and falling"),
        (lambda *given: jnp.exp(cox(*given)), "at most 0, and falling"),
        (lambda *given: jnp.log(-jnp.expm1(cox(*given))), "at most 0, and falling"),
        (lambda eta, baseline, row: cox(eta, baseline, row) - 0.1 * row.time, "miss the slope in that time"),
        (lambda eta, baseline, row: cox(eta, baseline**2, row), "declared to scale a baseline"),
    ],
    ids=["hazard", "survival", "cdf", "time", "scale"],
)
def test_what_is_no_log_survival_is_refused(function, message):
    with pytest.raises(ValueError, match=message):
        declared(function).fit(COX.data(), RIGHT)


def test_a_row_that_the_law_rules_out_stays_impossible():
    """Without zeros or a jump at the origin, nothing can lie below the smallest detected value."""
    frame = ZERO_INFLATED.data()
    assert frame.query("censored")["time"].min() <= frame.query("exact")["time"].min()
    with pytest.raises(ValueError, match=r"infinite in .* left-censored"):
        declared(cox).fit(frame, LEFT)
    with pytest.raises(TypeError, match="loglik must be a function"):
        js.RowModel(parts={"hazard": "x"})


@pytest.mark.slow
def test_a_rule_for_reverse_mode_alone_gives_intervals():
    exp = jax.custom_vjp(lambda x: jnp.exp(x))
    exp.defvjp(lambda x: (jnp.exp(x),) * 2, lambda value, by: (value * by,))
    frame = COX.data()
    model = js.RowModel(
        lambda eta, baseline, row: row.exact * eta["hazard"] + cox(eta, baseline, row),
        {"hazard": "x + z"},
        STEPS,
        log_survival=lambda eta, baseline, row: -exp(eta["hazard"]) * baseline,
    )
    own, built_in = (
        each.predict_survival_interval(frame.head(2), 1) for each in (model.fit(frame, RIGHT), COX.fit(frame))
    )
    np.testing.assert_allclose(own, built_in, atol=1e-9)


def weibull(eta, baseline, row):
    return -((row.time / jnp.exp(eta["scale"])) ** eta["shape"])


@pytest.mark.slow
def test_an_event_at_time_0_has_the_density_of_that_time():
    frame = COX.data()
    frame.loc[frame.index[frame["exact"]][0], "time"] = 0.0
    model = js.RowModel(
        None, {"scale": "1"}, parameters={"shape": js.Parameter(2, lower=0)}, log_survival=weibull
    )
    with pytest.raises(ValueError, match=r"At the start.*\(1 exact\)"):
        model.fit(frame, RIGHT)
    exponential = js.RowModel(
        None, {"rate": "1"}, log_survival=lambda eta, _, row: -jnp.exp(eta["rate"]) * row.time
    )
    assert exponential.fit(frame, RIGHT).params.item() == pytest.approx(
        np.log(frame["exact"].sum() / frame["time"].sum())
    )


@pytest.mark.slow
def test_a_hazard_is_kept_positive():
    frame = COX.data().query("exact")
    frame.loc[frame.index[0], "x"] = -12.0
    rate = {"rate": js.Effects("x", start=0.5)}
    fit = js.RowModel(None, rate, log_survival=lambda eta, _, row: -eta["rate"] * row.time).fit(frame, RIGHT)
    design = np.column_stack([np.ones(len(frame)), frame["x"]])
    hazards = design @ fit.params.to_numpy()
    assert hazards.min() > 0
    np.testing.assert_allclose((1 / hazards - frame["time"]) @ design, 0, atol=1e-6)


@pytest.mark.slow
def test_a_law_that_turns_round_beyond_the_data_warns_of_its_quantiles():
    def bent(eta, baseline, row):
        return -jnp.exp(eta["level"] + 2 * jnp.log(row.time) - 0.05 * jnp.log(row.time) ** 2)

    fit = js.RowModel(None, {"level": "1"}, log_survival=bent).fit(COX.data(), RIGHT)
    with pytest.warns(UserWarning, match="rises with time somewhere"):
        fit.predict_quantile(COX.data().head(1))


@pytest.mark.slow
def test_a_derivative_that_jax_lacks_is_named():
    def gamma(eta, baseline, row):
        return jnp.log(jax.scipy.special.gammaincc(jnp.exp(eta["shape"]), row.time))

    with pytest.raises(ValueError, match="JAX lacks a second derivative"):
        js.RowModel(None, {"shape": "1"}, log_survival=gamma).fit(COX.data(), RIGHT)
