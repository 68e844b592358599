"""The test of a pair's copula, and the samples that it simulates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.data.outcome import Response
from jaxsurv.models.pairs.simulation import LawOfLimits, Simulator

from ...samples import repeated

OUTCOME = js.left_censored("value1", censored="censored1"), js.left_censored("value2", censored="censored2")
MODEL = js.BivariateZeroInflated(js.ZeroInflatedCox("x1", "x1"), js.ZeroInflatedCox("x2", "x2"))
slow = pytest.mark.slow


def test_the_law_of_the_limits_on_paper():
    """Four rows lie below 3, of which two have that limit. Only the row with the limit 1 lies below 1."""
    exact = np.array([False, True, False, False, True, True])
    limits = LawOfLimits.of(Response(np.array([1.0, 2, 3, 3, 3, 5]), exact, ~exact))
    np.testing.assert_allclose([limits.values, limits.cdf], [[0, 1, 3], [0, 0.5, 1]])
    generator = np.random.default_rng(0)
    drawn = np.array([limits.draw(generator) for _ in range(2000)])
    np.testing.assert_allclose(drawn.mean(axis=0), [1, 1, 3, 3, 2, 2], atol=0.07)


@slow
@pytest.mark.parametrize("options", [{}, {"ties": "grouped"}, {"baseline": "weibull"}], ids=str)
def test_a_simulated_sample_gives_back_the_fit_that_it_came_from(options):
    frame = js.simulate.bivariate_zero_inflated(4000, 1, seed=1).assign(site=np.arange(4000) % 2)
    frame["value1"] *= 1 + frame["site"]
    if "ties" in options:
        frame[["value1", "value2"]] = np.ceil(frame[["value1", "value2"]] / 4)
    model = replace(MODEL, first=replace(MODEL.first, **options), second=replace(MODEL.second, **options))
    fit = model.fit(frame, OUTCOME, strata="site")
    drawn = Simulator.of(fit._fitted, frame).draw(np.random.default_rng(0))
    sample = frame.assign(
        value1=drawn[0][0], censored1=drawn[0][1], value2=drawn[1][0], censored2=drawn[1][1]
    )
    again, flags = fit.model.fit(sample, OUTCOME, strata="site"), ["censored1", "censored2"]
    assert ((again.params - fit.params).abs() < 3.5 * fit.se).all()
    np.testing.assert_allclose(sample[flags].mean(), frame[flags].mean(), atol=0.025)
    assert sample["value2"][~sample["censored2"]].nunique() == pytest.approx(
        frame["value2"][~frame["censored2"]].nunique(), rel=0.15
    )


@slow
@pytest.mark.filterwarnings("ignore:No row of", "ignore:An outcome has no censored row")
def test_without_non_detects_the_table_counts_the_ranks():
    u, v = js.Gumbel(2).sample(200, seed=1).T
    frame = js.simulate.bivariate_zero_inflated(200).assign(
        value1=u, value2=v, censored1=False, censored2=False
    )
    margin = js.ZeroInflatedCox("1", ties="grouped")
    test = js.BivariateZeroInflated(margin, margin, js.Clayton(2)).fit(frame, OUTCOME).copula_test(19)
    edges = np.linspace(0, 1, 11)
    counts = np.histogram2d(*((stats.rankdata(each) - 0.5) / 200 for each in (u, v)), [edges, edges])[0]
    with np.errstate(divide="ignore"):
        corners = (edges[:, None] ** -2 + edges**-2.0 - 1) ** -0.5
    np.testing.assert_allclose(test.excess, counts - 200 * np.diff(np.diff(corners).T).T, atol=1e-5)
    gaps = counts.cumsum(0).cumsum(1) / 200 - corners[1:, 1:]
    assert (test.statistic, test.p_value) == (pytest.approx(200 * (gaps**2).mean()), 0.05)


@slow
def test_it_keeps_the_true_family_and_rejects_another():
    frame = js.simulate.bivariate_zero_inflated(280, 2, copula=js.Gumbel(2), seed=1)
    assert MODEL.fit(frame, OUTCOME).copula_test(99).p_value < 0.05
    test = (fit := replace(MODEL, copula=js.Gumbel()).fit(frame, OUTCOME)).copula_test(99)
    assert test.p_value > 0.1
    assert fit.copula_test(99).p_value == test.p_value
    assert "A small value speaks against the copula" in repr(test)


@slow
@pytest.mark.filterwarnings("ignore:The weights are not all whole")
def test_frequencies_are_repeated_rows_and_other_weights_are_refused():
    frame = js.simulate.bivariate_zero_inflated(140, 2, seed=1).assign(copies=np.arange(140) % 3)
    model = replace(MODEL, copula=js.Frank(), theta="x1")
    one, other = (
        each.copula_test(19)
        for each in (
            model.fit(frame, OUTCOME, weights="copies"),
            model.fit(repeated(frame, frame["copies"]), OUTCOME),
        )
    )
    assert (one.statistic, one.p_value) == (pytest.approx(other.statistic), other.p_value)
    for options, message in [
        ({"weights": frame["copies"] / 4}, "whole numbers"),
        ({"sampling_weights": 1 + frame["copies"]}, "no clusters or sampling weights"),
        ({"cluster": frame.index // 2}, "no clusters or sampling weights"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(frame, OUTCOME, **options).copula_test()
