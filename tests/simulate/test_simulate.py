"""The simulators, against the laws that they state."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import kendalltau, kstest, weibull_min

import jaxsurv as js

from ..engine.test_engine import compilations


def uniform_scores(frame, setting, reversed_hazard=False):
    """The true distribution function at the non-zero values, and NaN at the zeros."""
    law, risk = weibull_min(setting.shape, scale=setting.scale), np.exp(setting.hazard_slope * frame.x)
    scores = law.cdf(frame.true_value) ** risk if reversed_hazard else 1 - law.sf(frame.true_value) ** risk
    return scores.where(frame.true_value > 0)


def assert_follows(frame, setting, reversed_hazard=False):
    assert kstest(uniform_scores(frame, setting, reversed_hazard).dropna(), "uniform").pvalue > 1e-3
    zero, chance = frame.true_value == 0, expit(setting.zero_intercept + setting.zero_slope * frame.x)
    assert (zero - chance).groupby(frame.x > 5).mean().abs().max() < 0.02
    assert kstest(frame.value[zero] / setting.highest_limit, "uniform").pvalue > 1e-3
    assert (frame.true_value < frame.value).equals(frame.censored)


@pytest.mark.parametrize("number", js.simulate.SETTINGS)
def test_one_outcome(number):
    setting = js.simulate.SETTINGS[number]
    assert_follows(js.simulate.zero_inflated(20_000, number), setting)
    assert_follows(js.simulate.zero_inflated_reversed(20_000, number), setting, reversed_hazard=True)


@pytest.mark.parametrize(("number", "margins", "tau"), [(2, 2, 0.5), (4, 1, 0.75)])
def test_pairs(number, margins, tau):
    frame, setting = js.simulate.bivariate_zero_inflated(40_000, number), js.simulate.SETTINGS[margins]
    first, second = (frame.filter(regex=f"{j}$").rename(columns=lambda name: name[:-1]) for j in (1, 2))
    assert_follows(first, setting)
    assert_follows(second, setting)
    scores = pd.concat([uniform_scores(first, setting), uniform_scores(second, setting)], axis=1).dropna()
    assert kendalltau(*scores.to_numpy().T).statistic == pytest.approx(tau, abs=0.015)


def test_the_cross_ratio():
    flat = js.simulate.SETTINGS[1]._replace(zero_slope=0)
    frame = js.simulate.bivariate_zero_inflated(40_000, flat, psi=0.25)
    (neither, second), (first, both) = pd.crosstab(frame.true_value1 == 0, frame.true_value2 == 0).to_numpy()
    assert both * neither / (first * second) == pytest.approx(0.25, rel=0.06)


def test_another_sample_of_the_same_size_compiles_nothing():
    js.simulate.mixture_cure(100)
    with compilations() as compiled:
        js.simulate.mixture_cure(100, seed=1)
    assert not compiled


def test_seeds_and_refusals():
    draw = js.simulate.zero_inflated
    assert draw(5, seed=1).equals(draw(5, seed=1))
    assert not draw(5, seed=1).equals(draw(5, seed=2))
    with pytest.raises(ValueError, match="setting=6"):
        draw(5, 6)
    with pytest.raises(ValueError, match="positive shape"):
        draw(5, js.simulate.SETTINGS[1]._replace(shape=0))
    with pytest.raises(ValueError, match="latency must be two finite numbers"):
        js.simulate.aft_cure(5, latency=(1, 2, 3))
    with pytest.raises(ValueError, match="whole family"):
        js.simulate.mixture_cure(5, transform=js.BoxCox())


@pytest.mark.parametrize(
    ("draw", "options", "censored"),
    [
        (js.simulate.aft_cure, {}, 0.4630),
        (js.simulate.aft_cure, {"incidence": (0, 3), "latency": (0.8, 3)}, 0.4584),
        (js.simulate.aft_cure, {"setting": "B", "latency": (0.8, 3)}, 0.5340),
        (js.simulate.mixture_cure, {}, 0.25),
        (js.simulate.mixture_cure, {"follow_up": 7.4}, 0.40),
    ],
)
def test_the_cure_designs_have_the_published_censoring_rates(draw, options, censored):
    assert 1 - draw(100_000, **options).event.mean() == pytest.approx(censored, abs=0.006)


@pytest.mark.parametrize(("setting", "rate"), [("A", 0.3), ("B", 0.15)])
def test_the_design_with_dependent_censoring(setting, rate):
    frame = js.simulate.dependent_censoring_cure(40_000, setting)
    assert (frame.time[frame.event] == frame.true_time[frame.event]).all()
    assert (frame.competing == (frame.time == frame.true_competing_time)).all()
    assert np.isfinite(frame.true_time).groupby(frame.z1).mean().tolist() == pytest.approx(
        [0.88, 0.73], abs=0.01
    )
    frame = frame[np.isfinite(frame.true_time)]
    u = 1 / (1 + frame.true_time**2 * np.exp(-0.7 * frame.z1 + 0.3 * frame.z2))
    v = np.exp(-rate * frame.true_competing_time * np.exp(0.5 * frame.z1))
    assert min(kstest(each, "uniform").pvalue for each in (u, v)) > 0.001
    assert kendalltau(u, v).statistic == pytest.approx(0.3, abs=0.015)
    # Clayton's copula ties the late times together, where the survival functions are small.
    assert ((u < 0.05) & (v < 0.05)).sum() > 2 * ((u > 0.95) & (v > 0.95)).sum()


@pytest.mark.parametrize(("setting", "shares"), [("A", [0.5, 0.49]), ("B", [0.63, 0.32])])
def test_fixed_censoring_gives_the_published_shares(setting, shares):
    frame = js.simulate.dependent_censoring_cure(100_000, setting, censoring="fixed")
    assert [frame.event.mean(), frame.competing.mean()] == pytest.approx(shares, abs=0.008)
    assert frame.time[~(frame.event | frame.competing)].nunique() == 1


def test_exact_times_mixed_with_current_status():
    frame = js.simulate.current_status(40_000, 0.3, total_hazard=2.0)
    risk, happened = np.exp(0.5 * frame.z1 - 0.5 * frame.z2), np.isfinite(frame.true_time)
    assert (~happened).mean() == pytest.approx(np.exp(-2 * risk).mean(), abs=0.008)
    assert (
        kstest((np.expm1(-frame.true_time * risk) / np.expm1(-2 * risk))[happened], "uniform").pvalue > 1e-3
    )
    assert (frame.right == (frame.true_time > frame.time)).all()
    assert (frame.left == (frame.true_time < frame.time)).all()
    assert frame.left[~frame.right].mean() == pytest.approx(0.7, abs=0.01)
    mirrored = js.simulate.current_status(40_000, 0.3, total_hazard=2.0, side="left")
    assert (mirrored.left == (mirrored.true_time < mirrored.time)).all()
    assert (mirrored.true_time == 0).equals(~happened)
    with pytest.raises(ValueError, match="p must lie between 0 and 1"):
        js.simulate.current_status(5, 1.5)


def test_truncated_times_and_windows_have_their_laws_given_each_other():
    frame = js.simulate.doubly_truncated(20_000, 6)
    assert (frame.upper - frame.lower).to_numpy() == pytest.approx(6)
    risk, latest = np.exp(-2.0 * frame.z1 - 3.0 * frame.z2), np.exp(-0.25 * frame.time)
    by_time, by_end = (np.expm1(risk * (np.exp(frame.lower) - np.exp(t))) for t in (frame.time, frame.upper))
    assert kstest(by_time / by_end, "uniform").pvalue > 1e-3
    earliest = np.exp(-0.25 * np.maximum(frame.time - 6, 0))
    assert kstest((np.exp(-0.25 * frame.lower) - latest) / (earliest - latest), "uniform").pvalue > 1e-3
    rounded = js.simulate.doubly_truncated(500, (5, 14), resolution=0.5)
    assert (rounded[["time", "lower", "upper"]] % 0.5 == 0).all(axis=None)
    assert (rounded.upper - rounded.lower).nunique() > 10
    with pytest.raises(ValueError, match="Hardly any time"):
        js.simulate.doubly_truncated(5, 1e-4)
