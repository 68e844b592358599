"""A doubtful fit warns, names the coefficient, and shows no huge number as an estimate."""

import warnings

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.engine.solvers.solution import Stopping
from jaxsurv.fitting import solving

from ..samples import (
    COX,
    CURE,
    DELAYED_CURE,
    LEFT,
    LEFT_COX,
    MAL,
    REVERSED,
    RIGHT,
    ZERO_INFLATED,
    assert_same_fit,
    every_mixture,
    for_each,
    short_follow_up,
)


def doubted(message):
    return pytest.warns(js.ConvergenceWarning, match=message)


def without_estimate(fit):
    assert not fit.converged
    assert fit.se.isna().tolist() == fit.params.isna().tolist()
    assert (
        fit.summary().count("no estimate  ") + fit.summary().count("no estimate\n") >= fit.params.isna().sum()
    )
    assert "NOT converged" in fit.summary()
    return fit.params.index[fit.params.isna()].tolist()


@for_each(COX, LEFT_COX)
def test_a_level_with_no_exact_value(case):
    frame = case.data().assign(z=lambda frame: frame.z * frame.censored)
    with doubted(r"No finite estimate was found for hazard\[z\], ") as caught:
        fit = case.fit(frame)
    assert caught[0].filename.endswith("samples.py")
    assert without_estimate(fit) == [("hazard", "z")]
    # In the limit those rows have likelihood 1.
    rest = js.Cox("x").fit(frame[frame.z == 0], case.outcome)
    assert fit.params["hazard"]["x"] == pytest.approx(rest.params["hazard"]["x"], rel=1e-7)
    assert fit.se["hazard"]["x"] == pytest.approx(rest.se["hazard"]["x"], rel=1e-6)


@pytest.mark.parametrize(
    ("case", "model", "part"),
    [
        (ZERO_INFLATED, js.ZeroInflatedCox("x", zero="x + flag"), "zero"),
        (CURE, js.MixtureCure("x", incidence="x + flag"), "incidence"),
    ],
)
@pytest.mark.parametrize("side", ["exact", "censored"])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_separation_in_the_logistic_part(case, model, part, side, unit):
    frame = case.data().assign(flag=lambda frame: unit * frame.z * frame[side])
    with doubted(rf"for {part}\[flag\], .* boundary .*separation"):
        fit = model.fit(frame, case.outcome)
    assert without_estimate(fit) == [(part, "flag")]


def test_a_covariate_that_orders_the_events():
    frame = COX.data().assign(z=lambda frame: -frame.time)
    with doubted(r"hazard\[z\]"):
        fit = COX.fit(frame)
    assert ("hazard", "z") in without_estimate(fit)


def test_no_true_zeros():
    # Every limit is above every detected value, so nothing asks for a zero.
    frame = ZERO_INFLATED.data().assign(time=lambda frame: frame.time.where(frame.exact, 50.0))
    with doubted(r"for zero\[Intercept\], .* true zero is on the boundary"):
        fit = js.ZeroInflatedCox("x + z").fit(frame, LEFT)
    assert without_estimate(fit) == [("zero", "Intercept")]
    np.testing.assert_allclose(fit.params["hazard"], LEFT_COX.fit(frame).params["hazard"], rtol=1e-7)
    with doubted("did not converge"):
        assert fit.predict_zero(frame).max() < 1e-8


@short_follow_up
def test_no_cured_subjects():
    frame = CURE.data().query("exact or time < 2.5")
    with doubted(r"for incidence\[Intercept\], .* cure is on the boundary"):
        fit = js.MixtureCure("x + z").fit(frame, RIGHT)
    assert without_estimate(fit) == [("incidence", "Intercept")]
    np.testing.assert_allclose(fit.params["latency"], COX.fit(frame).params["hazard"], rtol=1e-7)


def test_a_covariate_that_varies_only_before_the_first_event():
    frame = COX.data().assign(z=0.0)
    frame.loc[[0, 1], ["time", "exact", "z"]] = [0.01, False, 1.0]
    with doubted(r"for hazard\[z\], "):
        assert without_estimate(COX.fit(frame)) == [("hazard", "z")]


def test_running_out_of_steps(monkeypatch):
    monkeypatch.setattr(solving, "STOPPING", Stopping(max_evaluations=2))
    with doubted(r"did not converge \(step limit after 2 evaluations\). Not settled: incidence\[Intercept\]"):
        fit = CURE.fit(CURE.data())
    assert len(without_estimate(fit)) == 4
    with doubted("did not converge"):
        assert len(fit.baseline)


@short_follow_up
def test_a_nearly_flat_maximum():
    with doubted(r"almost nothing about .*latency\[z\]"):
        fit = CURE.fit(CURE.data(seed=99, rows=10, decimals=2))
    assert fit.converged
    assert "Warning: The data say almost nothing" in fit.summary()


@every_mixture
def test_no_censored_row_gives_the_plain_cox_fit(case):
    frame = case.data().query("exact")
    with doubted("the (zero|incidence) part cannot be estimated"):
        fit = case.fit(frame)
    assert_same_fit(fit, COX.fit(frame.assign(time=100 - frame.time) if case is REVERSED else frame))
    predict = fit.predict_cure if case is CURE else fit.predict_zero
    assert predict(frame).tolist() == [0.0] * len(frame)


@every_mixture
def test_a_stratum_without_an_exact_value_is_named(case):
    frame = case.data().assign(site=lambda frame: frame.site.mask(frame.censored & (frame.z > 0), "east"))
    with pytest.warns(UserWarning, match="no exact value, so all their rows count as .*: site=east"):
        assert case.fit(frame, strata="site").converged


@for_each(LEFT_COX, ZERO_INFLATED, MAL, REVERSED, DELAYED_CURE)
def test_tiny_samples_are_never_silently_wild(case):
    outcomes = set()
    # The approximated likelihood takes a second to give up on such a sample.
    for seed in range(6 if case is MAL else 30):
        frame = case.data(seed, rows=10, decimals=2)
        if frame.z.nunique() == 1 or not frame.exact.any():
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = case.fit(frame)
        outcomes.add(fit.converged)
        sane = fit.converged and fit.params.abs().max() < 20 and np.isfinite(fit.se).all()
        assert sane or any(each.category is js.ConvergenceWarning for each in caught), seed
    assert outcomes == {True, False}
