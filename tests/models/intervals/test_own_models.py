"""Users' models on intervals, and with a smooth baseline's slope."""

import re
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy.special import expit

import jaxsurv as js

from ...samples import RIGHT, assert_same_fit, assert_survives_saving, short_follow_up
from ..row_model.test_row_model import EXAMPLES
from .visits import BETWEEN, LATE, NEW, visits

pytestmark = [
    pytest.mark.slow,
    short_follow_up,
    pytest.mark.filterwarnings("ignore:The likelihood has another maximum"),
]


def cox_row(eta, baseline, row):
    """For right-censored rows alone."""
    return row.exact * eta["hazard"] - jnp.exp(eta["hazard"]) * baseline


def zeros_row(eta, baseline, row):
    """For left-censored rows alone."""
    survival = jax.nn.log_sigmoid(-eta["zero"]) - jnp.exp(eta["hazard"]) * baseline
    return jnp.where(row.exact, survival + eta["hazard"], jnp.log(-jnp.expm1(survival)))


def zeros(eta, baseline, row):
    return jax.nn.log_sigmoid(-eta["zero"]) - jnp.exp(eta["hazard"]) * baseline


def reversed_zeros(eta, baseline, row):
    cdf = jnp.where(row.in_tail, 0.0, jnp.exp(-jnp.exp(eta["reversed_hazard"]) * baseline))
    return jax.nn.log_sigmoid(-eta["zero"]) + jnp.log1p(-cdf)


def cure(eta, baseline, row):
    latency = jnp.where(row.in_tail, 0.0, jnp.exp(-jnp.exp(eta["latency"]) * baseline))
    return jnp.log(jax.nn.sigmoid(-eta["incidence"]) + jax.nn.sigmoid(eta["incidence"]) * latency)


TWINS = {
    "cox": ({"loglik": cox_row}, js.Cox("x + z"), None),
    "zeros by their row": ({"loglik": zeros_row}, js.ZeroInflatedCox("x + z", "x"), 0),
    "zeros": ({"log_survival": zeros}, js.ZeroInflatedCox("x + z", "x"), 0),
    "reversed": ({"log_survival": reversed_zeros}, js.ZeroInflatedReversedCox("x + z", "x"), 0),
    "cure": ({"log_survival": cure}, js.MixtureCure("x + z", "x"), np.inf),
}


@pytest.mark.parametrize("variant", ["breslow", "grouped", "weibull"])
@pytest.mark.parametrize("name", TWINS)
def test_a_users_model_is_its_built_in_twin(name, variant):
    (function, model, apart), is_smooth = TWINS[name], variant == "weibull"
    frame, outcome = visits(apart=apart, step=1e-4, late=apart != 0), BETWEEN if apart == 0 else LATE
    built_in = replace(model, **{"baseline" if is_smooth else "ties": variant}).fit(frame, outcome)
    *logistic, scaling = (part for part in built_in.params.index.unique("part") if part != "baseline")
    baseline = (js.WeibullBaseline if is_smooth else js.StepBaseline)(scaling, name == "reversed")
    own = js.RowModel(
        **function,
        parts=dict.fromkeys(logistic, "x") | {scaling: "x + z"},
        baseline=baseline,
        ties=built_in.ties,
    )
    fit = own.fit(frame, outcome)
    assert_same_fit(fit, built_in, 1e-6)
    np.testing.assert_allclose(fit.predict_loglik(frame), built_in.predict_loglik(frame), atol=1e-6)
    times = built_in.baseline["time"].iloc[:-1:3]
    np.testing.assert_allclose(
        fit.predict_survival(NEW, times), built_in.predict_survival(NEW, times), atol=1e-6
    )
    if variant == "breslow":
        assert own.check(frame, outcome).ok
        assert_survives_saving(fit, model=own)


def test_a_users_cure_takes_doubly_censored_rows():
    frame = visits(apart=np.inf, count=1, exact=0.6, step=1e-4)
    frame = frame.assign(
        time=frame["upper"].where(frame["upper"] < np.inf, frame["lower"]), left=frame["lower"] == 0
    )
    frame, outcome = frame.assign(right=frame["upper"] == np.inf), js.doubly_censored("time", "left", "right")
    own = js.RowModel(
        None, {"incidence": "x", "latency": "x + z"}, js.StepBaseline("latency"), log_survival=cure
    )
    assert_same_fit(
        own.fit(frame, outcome), js.MixtureCure("x + z", "x", ties="breslow").fit(frame, outcome), 1e-6
    )


def test_a_law_without_a_baseline_agrees_with_survreg(rscript, tmp_path):
    frame = visits(step=1e-4)
    frame.replace({"lower": 0, "upper": np.inf}, np.nan).to_csv(tmp_path / "rows.csv")
    code = f"""f <- survreg(Surv(lower, upper, type="interval2") ~ x + z, read.csv("{tmp_path}/rows.csv"),
    dist="lognormal"); cat(sprintf("%.10f", c(coef(f), f$scale, f$loglik[2])), "\\n")"""
    model = js.RowModel(
        log_survival=lambda eta, _, row: norm.logsf(jnp.log(row.time), eta["mean"], eta["sigma"]),
        parts={"mean": "x + z"},
        parameters={"sigma": js.Parameter(lower=0)},
    )
    fit = model.fit(frame, BETWEEN)
    np.testing.assert_allclose([*fit.params, fit.loglik], np.array(rscript(code).split(), float), rtol=1e-6)
    assert fit.predict_loglik(frame).sum() == pytest.approx(fit.loglik)
    mean, sigma = fit.params["mean"]["Intercept"], fit.params["parameters"]["sigma"]
    median = fit.predict_hazard(pd.DataFrame({"x": [0], "z": 0}), np.exp(mean)).iloc[0, 0]
    assert median == pytest.approx(2 / (2 * np.pi) ** 0.5 / sigma / np.exp(mean))


@pytest.mark.parametrize(("name", "apart"), [("promotion", np.inf), ("odds", 0), ("lognormal", 0)])
def test_the_manuals_models_take_intervals(name, apart):
    frame = visits(250, apart=apart, step=1e-4)
    fit = EXAMPLES[name].fit(frame, BETWEEN)
    assert fit.converged
    assert fit.predict_loglik(frame).sum() == pytest.approx(fit.loglik)


def test_a_row_that_is_more_than_a_chance_is_refused():
    model = js.RowModel(
        lambda eta, baseline, row: cox_row(eta, baseline, row) - (row.data["z"] - eta["mean"]) ** 2,
        {"hazard": "x", "mean": "1"},
        js.StepBaseline("hazard"),
        data=["z"],
    )
    with pytest.raises(ValueError, match="more than such a chance"):
        model.fit(visits(), BETWEEN)


def registry(rows, seed):
    """Some die of the disease, by a log-logistic law, and all may die of other causes."""
    random = np.random.default_rng(seed)
    stage, rate = random.integers(2, size=rows), np.exp(random.uniform(-4.5, -2.5, rows))
    disease = np.expm1(random.exponential(size=rows) / np.exp(0.6 * stage)) ** (1 / 3)
    death = np.minimum(
        np.where(random.random(rows) < expit(0.4 - 1.0 * stage), np.inf, disease),
        random.exponential(1 / rate),
    )
    end = random.uniform(5, 15, rows)
    return pd.DataFrame({"stage": stage, "rate": rate, "time": np.minimum(death, end), "exact": death <= end})


@pytest.fixture(scope="module")
def relative():
    page = (Path(__file__).parents[3] / "docs/own-models.md").read_text()
    (block,) = (
        each for each in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "def relative_cure" in each
    )
    assert len(block.splitlines()) <= 25
    exec(block, names := {"jax": jax, "jnp": jnp, "js": js})
    return names["relative"]


def test_the_manuals_relative_survival_recovers_its_truth(relative):
    fit = relative.fit(frame := registry(20_000, 0), RIGHT)
    found = fit.params.drop("baseline")
    assert ((found - [0.4, -1.0, 0.6]).abs() < 3 * fit.se.drop("baseline")).all()
    assert (fit.se.drop("baseline") < 0.05).all()
    new, times = pd.DataFrame({"stage": [0], "rate": 0.0}), np.array([0.5, 1, 2])
    survival = expit(0.4) + expit(-0.4) / (1 + times**3)
    np.testing.assert_allclose(fit.predict_survival(new, times).loc[0], survival, atol=0.015)
    excess = expit(-0.4) * 3 * times**2 / (1 + times**3) ** 2 / survival
    np.testing.assert_allclose(
        fit.predict_hazard(new.assign(rate=0.05), times).loc[0], 0.05 + excess, rtol=0.1
    )
    assert fit.predict_loglik(frame).sum() == pytest.approx(fit.loglik)


def test_a_survival_function_may_read_the_time_beside_a_smooth_baseline(relative):
    def log_survival(eta, baseline, row):
        cured = jax.nn.sigmoid(eta["cure"])
        return (
            jnp.log(cured + (1 - cured) * jnp.exp(-jnp.exp(eta["excess"]) * baseline))
            - row.data["rate"] * row.time
        )

    frame = registry(1000, 1)
    short = replace(relative, loglik=None, log_survival=log_survival)
    assert_same_fit(short.fit(frame, RIGHT), relative.fit(frame, RIGHT), 1e-7)
    assert relative.check(frame, RIGHT).ok
    with pytest.raises(ValueError, match=r"row.slope needs smooth baselines"):
        replace(relative, baseline=js.StepBaseline("excess")).fit(frame, RIGHT)
