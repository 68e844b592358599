"""Under double truncation: other transformations, the test of a law, and intervals for the NPMLE."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest, norm

import jaxsurv as js

from ...samples import (
    assert_influence_is_that_of_refits,
    assert_replicates_are_refits,
    assert_survives_saving,
    repeated,
)
from . import dense_truncation
from .test_truncation_law import OUTCOME, bounds, sample


def odds(method="likelihood", transform="po", **options):
    return js.DoublyTruncatedCox("z1 + z2", method, transform=transform, **options)


def rounded_odds():
    return js.simulate.doubly_truncated(150, resolution=1.0, transform="po", seed=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transform", "restated"),
    [
        ("po", lambda x: np.log(1 + x)),
        (js.BoxCox(0.5), lambda x: 2 * (np.sqrt(1 + x) - 1)),
        (jnp.arcsinh, np.arcsinh),
    ],
)
def test_a_transformation_against_tables_of_rows_by_times(transform, restated):
    frame = rounded_odds().assign(site=lambda rows: rows.index % 2)
    fit, selection = (
        odds(transform=transform).fit(frame, OUTCOME, strata="site"),
        dense_truncation.npmle(*bounds(frame))[1],
    )
    expected, loglik = dense_truncation.likelihood(
        frame["time"].to_numpy(),
        frame[["z1", "z2"]].to_numpy(),
        selection,
        frame["site"].to_numpy(),
        restated,
    )
    assert fit.loglik == pytest.approx(loglik, abs=1e-7)
    np.testing.assert_allclose(fit.params, expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The weights are not all whole")
def test_inverse_weights_are_a_weighted_fit_of_proportional_odds():
    frame = rounded_odds().assign(event=1)
    fit, weights = (
        odds("ipw", ties="breslow").fit(frame, OUTCOME),
        1 / dense_truncation.npmle(*bounds(frame))[1],
    )
    plain = js.MixtureCure("z1 + z2", None, "po", ties="breslow")
    weighted = plain.fit(frame, js.right_censored("time", "event"), weights=weights)
    np.testing.assert_allclose(fit.params, weighted.params, atol=1e-7)
    np.testing.assert_allclose(
        fit.predict_survival(frame, [3, 8]), weighted.predict_survival(frame, [3, 8]), atol=1e-7
    )
    assert "odds ratio" in fit.summary()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["likelihood", "ipw"])
def test_the_errors_replicates_and_files_of_proportional_odds(method, tmp_path):
    frame = rounded_odds()
    fit = assert_influence_is_that_of_refits(odds(method), frame, OUTCOME)
    assert_replicates_are_refits(fit, frame, OUTCOME)
    fit.save(tmp_path / "fit", data=False)
    pd.testing.assert_frame_equal(
        js.load(tmp_path / "fit").predict_survival(frame, [3, 8]), fit.predict_survival(frame, [3, 8])
    )


def test_the_transformations_that_are_refused():
    with pytest.raises(ValueError, match="r is not estimated"):
        odds(transform=js.Logarithmic())
    with pytest.raises(ValueError, match="is for proportional hazards"):
        odds("em")


def under(law, frame, **options):
    return js.DoublyTruncatedCox("1", "ipw", law, ties="breslow").fit(frame, OUTCOME, **options)


def test_the_shares_of_bounds_that_an_exponential_law_expects():
    frame = sample().assign(copies=lambda rows: 1 + rows.index % 2)
    fit, rows = under("exponential", frame, weights="copies"), repeated(frame, frame["copies"])
    test, (time, lower, _) = fit.truncation_test(), bounds(rows)
    values, rate = test.shares.index.to_numpy()[:, None], fit.truncation["estimate"].item()
    first = np.maximum(time - 9, 0)
    expected = np.expm1(-rate * (np.clip(values, first, time) - first)) / np.expm1(-rate * (time - first))
    expected = np.transpose([(lower < values).mean(axis=1), expected.mean(axis=1)])
    np.testing.assert_allclose(test.shares, expected, atol=1e-9)
    assert test.statistic == pytest.approx(len(rows) * (np.diff(expected) ** 2).mean())
    assert under("exponential", rows).truncation_test().p_value == pytest.approx(test.p_value, abs=0.02)
    assert_survives_saving(fit, lambda each: each.truncation_test().shares)
    assert under("uniform", frame).truncation_test().p_value < 0.001
    with pytest.raises(ValueError, match="assumes no law"):
        under("nonparametric", frame).truncation_test()


@pytest.mark.slow
@pytest.mark.parametrize("design", ["fixed", "random"])
def test_a_true_law_has_uniform_p_values(design):
    fits = (under("weibull", sample(design, 300, seed)) for seed in range(150))
    assert kstest([fit.truncation_test(1000).p_value for fit in fits], "uniform").pvalue > 0.01


def test_without_truncation_the_interval_is_that_of_a_proportion():
    """On the scale of the log hazard. The times may be negative."""
    frame = pd.DataFrame({"time": np.arange(100) // 2 - 20.0, "lower": -np.inf, "upper": np.inf})
    table = js.efron_petrosian(frame, OUTCOME).survival_interval([-30, -11, 4.5, 40], 0.9)
    share = np.array([0.8, 0.5])
    factor = np.exp(norm.ppf(0.95) * np.sqrt((1 - share) / share / 100) / -np.log(share))
    np.testing.assert_allclose(table[1:3].T, [share, share**factor, share ** (1 / factor)], rtol=1e-6)
    np.testing.assert_array_equal(table.iloc[[0, -1]].T, [[1, 0]] * 3)


def test_the_interval_allows_for_the_estimation_of_the_windows():
    frame = sample("ties", 60)
    law, times = js.efron_petrosian(frame, OUTCOME), np.array([6.0, 10.0])
    table = law.survival_interval(times)

    def log_hazards(row, change):
        weights = 1 + change * (frame.index == row)
        own = js.efron_petrosian(frame, OUTCOME, weights=weights).lifetime.set_index("time")
        return np.log(-np.log(own["survival"][times]))

    slopes = np.array([log_hazards(row, 1e-4) - log_hazards(row, -1e-4) for row in frame.index]) / 2e-4
    widths = np.log(np.log(table["lower"]) / np.log(table["upper"]))
    np.testing.assert_allclose(widths, 2 * norm.ppf(0.975) * np.linalg.norm(slopes, axis=0), rtol=1e-5)
    np.testing.assert_allclose(law.survival_interval()["survival"], law.lifetime["survival"], atol=1e-9)
    assert (law.survival_interval(times, simultaneous=True)["lower"] < table["lower"]).all()
