"""What must not change a fit."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data import padding

from ..samples import (
    COX,
    CURE,
    DELAYED_EFRON,
    LEFT,
    LEFT_COX,
    RIGHT,
    WEIBULL,
    ZERO_INFLATED,
    assert_same_fit,
    every_case,
    every_model_of_zeros,
    every_step_function,
    for_each,
    repeated,
    short_follow_up,
)

SEEDS = range(5)


@every_case
def test_row_order(case):
    for seed in SEEDS:
        frame = case.data(seed)
        shuffled = frame.sample(frac=1, random_state=seed)
        assert_same_fit(case.fit(frame, strata="site"), case.fit(shuffled, strata="site"))


@for_each(DELAYED_EFRON, LEFT_COX, ZERO_INFLATED, CURE)
@pytest.mark.parametrize("smallest", [1152, 36864], ids=["whole", "in blocks"])
def test_padding(case, smallest, monkeypatch):
    frames = [case.data(seed) for seed in SEEDS]
    fits = [case.fit(frame, strata="site") for frame in frames]
    monkeypatch.setattr(padding, "_SMALLEST_SIZE", smallest)
    for frame, fit in zip(frames, fits, strict=True):
        padded = case.fit(frame, strata="site")
        assert len(padded._fitted.layout.problem.weight) == smallest
        assert_same_fit(fit, padded)


@for_each(ZERO_INFLATED, CURE)
def test_many_blocks_of_rows(case):
    frame = case.data(decimals=3)
    counts = np.random.default_rng(0).integers(350, 400, len(frame))
    assert_same_fit(case.fit(frame, weights=counts), case.fit(repeated(frame, counts)))


def test_padded_sizes_hold_the_rows_and_waste_little():
    for size in np.unique(np.geomspace(1, 1e8, 3000).astype(int)):
        rows = padding.padded_size(int(size))
        assert size <= rows <= (max(2 * size, 144) if size < 5000 else (1.33 if size < 3e5 else 1.06) * size)
        assert all(padding.padded_slots(slots, rows) >= slots for slots in (1, int(size) // 3, int(size) + 1))


@every_step_function
def test_units_of_time(case):
    for seed, unit in enumerate([1e-12, 1e-6, 1 / 365.25, 7.0, 1e6, 1e12]):
        frame = case.data(seed)
        fit, scaled = (
            case.fit(frame),
            case.fit(frame.assign(time=frame.time * unit, entry=frame.entry * unit)),
        )
        assert_same_fit(fit, scaled)
        times = np.array([1.5, 2.0, 2.35])
        np.testing.assert_allclose(scaled.predict_cdf(frame, times * unit), fit.predict_cdf(frame, times))


def test_units_of_time_change_the_weibull_scale_alone():
    frame = WEIBULL.data()
    fit = WEIBULL.fit(frame)
    for unit in (1e-12, 7.0, 1e12):
        scaled, factor = WEIBULL.fit(frame.assign(time=frame.time * unit)), np.array([1, 1, 1, 1, 1, unit])
        np.testing.assert_allclose(scaled.params, fit.params * factor, rtol=1e-9)
        np.testing.assert_allclose(scaled.se, fit.se * factor, rtol=1e-7)
        assert scaled.loglik == pytest.approx(fit.loglik - frame.exact.sum() * np.log(unit))


@pytest.mark.filterwarnings("ignore:baseline.scale. overflows")
@every_case
def test_location_and_scale_of_covariates(case):
    for seed, (shift, scale) in enumerate([(0, 1e-12), (0, 1e12), (2e3, 1), (-1e6, -3), (1e12, 1e8)]):
        frame = case.data(seed)
        moved = frame.assign(x=shift + scale * frame.x)
        fit, other = case.fit(frame), case.fit(moved)
        terms = fit.params.index.get_level_values("term")
        slopes, factor = ~terms.isin(["Intercept", "scale"]), np.where(terms == "x", scale, 1.0)
        np.testing.assert_allclose((other.params * factor)[slopes], fit.params[slopes], rtol=1e-7)
        np.testing.assert_allclose((other.se * np.abs(factor))[slopes], fit.se[slopes], rtol=1e-7)
        assert other.loglik == pytest.approx(fit.loglik, abs=1e-7)
        np.testing.assert_allclose(other.predict_cdf(moved, [2.5]), fit.predict_cdf(frame, [2.5]), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:The likelihood has another maximum")
@every_case
@short_follow_up
def test_weights_are_repeated_rows(case):
    for seed in SEEDS:
        frame = case.data(seed, rows=70).assign(copies=lambda frame: frame.copies - 1)
        assert_same_fit(case.fit(frame, weights="copies"), case.fit(repeated(frame, frame.copies)))


@every_step_function
def test_a_copy_in_a_stratum_of_its_own_doubles_the_information(case):
    frame = case.data(rows=60)
    both = pd.concat(
        [frame.assign(site="a"), frame.assign(site="b", time=frame.time * 3, entry=frame.entry * 3)]
    )
    fit, twice = case.fit(frame), case.fit(both, strata="site")
    np.testing.assert_allclose(twice.params, fit.params, rtol=1e-9)
    np.testing.assert_allclose(2 * twice.cov, fit.cov, rtol=1e-6)


def test_times_that_differ_by_rounding_are_tied():
    frame = COX.data()
    nudged = frame.assign(time=np.where(frame.index % 2, np.nextafter(frame.time, np.inf), frame.time))
    assert_same_fit(COX.fit(frame), COX.fit(nudged))


def test_one_limit_gives_a_logistic_fit_and_a_cox_fit():
    frame = ZERO_INFLATED.data().assign(time=lambda frame: frame.time.where(frame.exact, 0.1))
    fit = js.ZeroInflatedCox("x + z", zero="z").fit(frame, LEFT)
    detected = js.Cox("x + z").fit(frame[frame.exact], RIGHT)
    counts = pd.crosstab(frame.z, frame.censored).to_numpy()
    log_odds = np.log(counts[:, 1] / counts[:, 0])
    np.testing.assert_allclose(fit.params, [log_odds[0], log_odds[1] - log_odds[0], *detected.params])
    assert fit.se["zero"]["z"] == pytest.approx(np.sqrt((1 / counts).sum()))


@every_model_of_zeros
def test_a_recorded_zero_is_a_row_with_a_vanishing_limit(case):
    frame = case.data()
    lowest = frame.censored & (frame.time <= 1)
    zeros = frame.assign(time=frame.time.mask(lowest, 0.0), censored=frame.censored & ~lowest)
    fit = case.fit(zeros)
    assert_same_fit(fit, case.fit(frame.assign(time=frame.time.mask(lowest, 1e-30))))
    assert f"{lowest.sum()} exactly zero" in fit.summary()


def test_a_harmless_outlier():
    """A censored row whose risk is near 0 has likelihood 1."""
    frame = COX.data()
    row = frame.index[frame.censored][0]
    frame.loc[row, "x"] = -1000
    assert_same_fit(COX.fit(frame), COX.fit(frame.drop(row)), tolerance=1e-8)
