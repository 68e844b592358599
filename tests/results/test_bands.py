"""Intervals and bands of curves, baselines and chances."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logit

import jaxsurv as js
from jaxsurv.results import bands

from ..samples import (
    COX,
    CURE,
    LEFT_COX,
    REVERSED,
    WEIBULL,
    ZERO_INFLATED,
    assert_curves_have_the_errors_of_refits,
    for_each,
    outside_the_data,
    short_follow_up,
)

NEW = pd.DataFrame({"x": [0.3, -1.0, 1.2], "z": [1.0, 0.0, 0.0], "site": ["south", "north", "south"]})
Z = stats.norm.ppf(0.975)


@for_each(LEFT_COX, ZERO_INFLATED, WEIBULL, REVERSED, CURE)
@short_follow_up
def test_errors_are_those_of_refits(case):
    strata = {} if case is WEIBULL else {"strata": "site"}
    assert_curves_have_the_errors_of_refits(case.model, case.data(), case.outcome, NEW, [1.6, 3.0], **strata)


@outside_the_data
def test_nelson_and_aalen_on_paper():
    frame = pd.DataFrame({"time": [1, 2, 2, 3, 4, 5], "exact": [1, 1, 1, 0, 1, 0]})
    table = js.Cox("1").fit(frame, COX.outcome).baseline_interval([0.5, 1, 3, 9])
    hazard, variance = np.cumsum([1 / 6, 2 / 5, 1 / 2]), np.cumsum([1 / 36, 2 / 25, 1 / 4])
    factor = np.exp(Z * np.sqrt(variance) / hazard)
    np.testing.assert_allclose(table.iloc[1:, 1:].T, [hazard, hazard / factor, hazard * factor], rtol=1e-7)
    assert table.iloc[0].tolist() == [0.5, 0, 0, 0]


def test_a_band_reaches_as_far_as_the_largest_of_correlated_normals():
    """The increments of Nelson and Aalen's estimate are independent."""
    fit, times = js.Cox("1").fit(COX.data(), COX.outcome), [1.0, 2.0, 4.0]
    pointwise, band = (fit.baseline_interval(times, simultaneous=each, n=20_000) for each in (False, True))
    variance = (
        np.log(pointwise["upper"] / pointwise["lower"]) / (2 * Z) * pointwise["cumulative_hazard"]
    ) ** 2
    reach = (np.log(band["upper"] / band["lower"]) / 2 * band["cumulative_hazard"]).to_numpy()
    law = stats.multivariate_normal(cov=np.minimum.outer(*[variance.to_numpy()] * 2), seed=0)
    assert law.cdf(reach, lower_limit=-reach) == pytest.approx(0.95, abs=0.005)


def test_a_band_of_chances_over_a_whole_line_is_that_of_scheffe():
    fit = ZERO_INFLATED.fit(ZERO_INFLATED.data())
    new = pd.DataFrame({"x": np.tan(np.linspace(-1.5, 1.5, 99))})
    design = np.column_stack([np.ones(99), new["x"]])
    errors = np.sqrt(np.einsum("ij,jk,ik->i", design, fit.cov.loc["zero", "zero"], design))
    for simultaneous, multiple in (False, Z), (True, stats.chi2.ppf(0.95, 2) ** 0.5):
        table = fit.predict_zero_interval(new, simultaneous=simultaneous, n=20_000)
        np.testing.assert_allclose(table["zero"], fit.predict_zero(new))
        np.testing.assert_allclose(
            logit(table["zero"]) - logit(table["lower"]), multiple * errors, rtol=0.015
        )


def test_chunks_and_other_rows_change_no_band(monkeypatch):
    frame, times = CURE.data(), [0, 1, 2, 3, 100]
    fit = CURE.fit(frame)
    whole, chances = (
        fit.predict_survival_interval(frame, times, simultaneous=True),
        fit.predict_cure_interval(frame, simultaneous=True),
    )
    monkeypatch.setattr(bands, "_CELLS", 35)
    with pytest.warns(UserWarning, match="NaN for 1 of 30 rows"):
        some = fit.predict_survival_interval(frame[60:].assign(z=frame["z"][61:]), times, simultaneous=True)
    for table, part in zip(whole, some, strict=True):
        np.testing.assert_allclose(part[1:], table[61:], rtol=1e-9)
        assert part.iloc[0].isna().all()
    np.testing.assert_allclose(fit.predict_cure_interval(frame, simultaneous=True), chances)
    np.testing.assert_allclose(whole.lower[0], 1, rtol=1e-15)
    susceptible = fit.predict_survival_interval(frame, times, susceptible=True)
    assert susceptible.estimate.equals(fit.predict_survival(frame, times, susceptible=True))
    assert (susceptible.upper[100] == 0).all()


def test_a_prediction_holds_little_besides_its_result():
    frame = CURE.data()
    fit, new, times = (
        CURE.fit(frame),
        frame[["x", "z"]].sample(200_000, replace=True, random_state=0),
        range(100),
    )
    tracemalloc.start()
    table = fit.predict_cdf(new, times)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * table.to_numpy().nbytes
    np.testing.assert_allclose(table[-5:], 1 - fit.predict_survival(new[-5:], times))


def test_a_fit_that_ran_off_gives_no_interval():
    frame = COX.data().assign(z=lambda rows: 1.0 * rows["exact"])
    with pytest.warns(js.ConvergenceWarning):
        band = COX.fit(frame).predict_survival_interval(frame, [2.0], simultaneous=True)
    assert band.lower.isna().all(axis=None)


def test_a_value_that_varies_by_rounding_alone_does_not_widen_a_band():
    normals, coverage = np.random.default_rng(0).normal(size=(2, 500)), bands.Coverage(0.95, True, 500, 0)
    loadings = {"own": np.eye(2)[None]}
    spread = bands.Linearised(np.array([[1.0, 0.5]]), {"own": np.array([[1e-16, 0.1]])}, loadings, normals)
    np.testing.assert_allclose(coverage.largest(spread, 1), np.abs(normals[1:]))
