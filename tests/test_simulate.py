"""The simulators, against the laws that they state."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import kendalltau, kstest, weibull_min

import jaxsurv as js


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


def test_seeds_and_refusals():
    draw = js.simulate.zero_inflated
    assert draw(5, seed=1).equals(draw(5, seed=1))
    assert not draw(5, seed=1).equals(draw(5, seed=2))
    with pytest.raises(ValueError, match="setting=6"):
        draw(5, 6)
    with pytest.raises(ValueError, match="positive shape"):
        draw(5, js.simulate.SETTINGS[1]._replace(shape=0))
