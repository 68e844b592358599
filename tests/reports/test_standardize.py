"""Standardised estimates are means of predictions, and their errors are derivatives of refits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.models.dependent_cure import incidence
from jaxsurv.results import curve_sums

from ..samples import RIGHT, repeated, to_first_order
from .designs import APPROXIMATE, DESIGNS, NEW, TIMES, designs, quietly

pytestmark = quietly
ARMS, CURE = {"z": [0, 1]}, DESIGNS["cure"]


@pytest.fixture(scope="module")
def fit():
    return CURE.fit()


def predicted(fit, name, frame, **which):
    if name == "restricted_mean":
        return np.column_stack([fit.predict_mean(frame, each, **which) for each in TIMES])
    if name == "zero" and which:
        return fit.predict_zero(frame)[["both", "second_only"]].sum(axis=1)
    return getattr(fit, f"predict_{name}")(frame, *[TIMES] * (name not in ("cure", "zero", "mean")), **which)


def stacked(result, column="estimate"):
    return np.concatenate([each[column] for each in (result.estimates, result.differences, result.ratios)])


@designs()
def test_an_estimate_is_the_weighted_mean_of_the_predictions(design):
    fit, weights = design.fit(weights="copies"), design.frame["copies"]
    for name, times in design.quantities.items():
        first, second = (
            np.atleast_1d(
                np.average(predicted(fit, name, design.frame.assign(z=z), **design.which), 0, weights)
            )
            for z in (0, 1)
        )
        result = fit.standardize(name, ARMS, times=times, **design.which)
        np.testing.assert_allclose(
            stacked(result), np.r_[first, second, second - first, second / first], atol=1e-9
        )
        assert (stacked(result, "lower") < stacked(result)).all()
        assert (stacked(result) < stacked(result, "upper")).all()


@designs(without=APPROXIMATE)
@pytest.mark.parametrize("over", [None, NEW], ids=["sample", "fixed"])
def test_an_error_is_the_slope_of_refits(design, over):
    """With two clusters, a sandwich is twice the squared slope in the weight of one."""
    half = np.arange(len(design.frame)) % 2
    fit, (up, down) = (
        to_first_order(design.fit(cluster=half)),
        (design.fit(sampling_weights=1 + h * half) for h in (1e-3, -1e-3)),
    )
    for name, times in design.quantities.items():
        own, above, below = (
            each.standardize(name, ARMS, times=times, over=over, **design.which) for each in (fit, up, down)
        )
        slope = (stacked(above) - stacked(below)) / 2e-3
        np.testing.assert_allclose(
            stacked(own, "se"), 2**0.5 * np.abs(slope), rtol=2e-3, atol=2e-6, err_msg=name
        )


@designs(quick=(), only=APPROXIMATE)
@pytest.mark.filterwarnings("ignore:Of .* replicates")
def test_an_approximate_error_is_near_the_bootstraps(design):
    fit = design.fit()
    for name, times in design.quantities.items():

        def measure(each, name=name, times=times):
            return stacked(each.standardize(name, ARMS, times=times))[: 3 * len(times or [0])]

        errors = fit.bootstrap(300, seed=1, measure=measure).measure_table()["se"]
        np.testing.assert_allclose(
            stacked(fit.standardize(name, ARMS, times=times), "se")[: len(errors)], errors, rtol=0.2
        )


def test_without_censoring_a_mean_and_its_error_are_the_plain_ones():
    frame = CURE.frame.assign(exact=True)
    found = js.Cox("1", ties="grouped").fit(frame, RIGHT).standardize("mean").estimates.loc["mean"]
    assert found["estimate"] == pytest.approx(frame["time"].mean(), rel=1e-9)
    assert found["se"] == pytest.approx(frame["time"].std(ddof=0) / len(frame) ** 0.5, rel=1e-7)


def test_the_tables_have_a_row_for_each_value_and_time(fit):
    timed, plain = fit.standardize("cdf", {"z": [1, 0, 0.5]}, times=TIMES), fit.standardize("cure", ARMS)
    assert list(timed.estimates.index) == [(z, time) for z in (1, 0, 0.5) for time in TIMES]
    assert timed.ratios.index.equals(timed.estimates.index[2:])
    assert timed.differences.index.names == ["z", "time"]
    assert list(plain.differences.index) == [1]
    assert list(plain.ratios) == ["estimate", "se", "lower", "upper"]
    assert "Differences from z = 0" in repr(plain)
    assert "Ratios to z = 0" in plain._repr_html_()
    alone = fit.standardize("survival", times=TIMES)
    np.testing.assert_allclose(alone.estimates["estimate"], fit.predict_survival(CURE.frame, TIMES).mean())
    assert alone.differences.empty
    assert alone.ratios.empty


def test_one_fixed_row_has_the_robust_interval_of_its_prediction():
    fit, row = CURE.fit(robust=True), NEW[:1]
    band, own = (
        fit.predict_survival_interval(row, TIMES, 0.9),
        fit.standardize("survival", times=TIMES, over=row, level=0.9),
    )
    np.testing.assert_allclose(own.estimates[["estimate", "lower", "upper"]].T, np.vstack(band), rtol=1e-8)
    cure = fit.standardize("cure", over=row[["x", "z"]]).estimates[["estimate", "lower", "upper"]]
    np.testing.assert_allclose(cure, fit.predict_cure_interval(row), rtol=1e-8)


def test_frequencies_are_repeated_rows_and_dropped_rows_count_for_nothing():
    frame = CURE.frame.assign(copies=CURE.frame["copies"] - 1).set_axis([7] * 200)
    plain = CURE.fit(repeated(frame.reset_index(), frame["copies"].to_numpy()))
    one, other = (
        each.standardize("restricted_mean", ARMS, times=TIMES)
        for each in (CURE.fit(frame, weights="copies"), plain)
    )
    for column in one.estimates:
        np.testing.assert_allclose(stacked(one, column), stacked(other, column), rtol=1e-6)


@pytest.mark.slow
def test_a_subject_in_several_rows_counts_once():
    frame = CURE.frame.reset_index(names="id")
    early = frame.assign(entry=0.0, time=frame["time"] / 2, exact=False)
    split = pd.concat([frame.assign(entry=early["time"]), early[:120], frame[120:].assign(entry=0.0)])
    split = pd.concat([split[:120], split[200:]])
    one = CURE.model.fit(split, js.right_censored("time", "exact", "entry", "id")).standardize(
        "survival", ARMS, times=TIMES
    )
    for column in one.estimates:
        np.testing.assert_allclose(
            stacked(one, column),
            stacked(CURE.fit().standardize("survival", ARMS, times=TIMES), column),
            rtol=1e-6,
        )


@pytest.mark.slow
@pytest.mark.parametrize("values", [["south", "north"], pd.Categorical(["south", "north"])])
@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_a_factor_or_a_stratum_can_be_set(values, dtype):
    frame = CURE.frame.astype({"site": dtype})
    for fit in js.Cox("x * site").fit(frame, RIGHT), js.Cox("x").fit(frame, RIGHT, strata="site"):
        expected = [fit.predict_survival(frame.assign(site=each), 2).mean(axis=None) for each in values]
        np.testing.assert_allclose(
            fit.standardize("survival", {"site": values}, times=2).estimates["estimate"], expected
        )
        with pytest.raises(js.DataError, match="that the fit never saw"):
            fit.standardize("survival", {"site": ["south", "east"]}, times=2)


@pytest.mark.slow
@pytest.mark.parametrize("cause", ["event", "competing"])
def test_jumps_that_are_taken_together_give_nearly_the_same_incidence(cause, monkeypatch):
    frame = js.simulate.dependent_censoring_cure(1000, "B", transform="ph").rename(
        columns={"z1": "z", "z2": "x"}
    )
    fit = DESIGNS["dependent"].model.fit(frame, js.competing_risks("time", "event", "competing"))
    exact = fit.standardize("cumulative_incidence", ARMS, times=[1, 3, 12], cause=cause)
    np.testing.assert_allclose(
        exact.estimates.loc[1, "estimate"],
        fit.predict_cumulative_incidence(frame.assign(z=1), [1, 3, 12], cause=cause).mean(),
    )
    monkeypatch.setattr(incidence, "_MOST_CELLS", 0)
    rough = fit.standardize("cumulative_incidence", ARMS, times=[1, 3, 12], cause=cause)
    assert 0 < np.abs((stacked(rough) - stacked(exact)) / stacked(exact, "se")).max() < 0.03
    np.testing.assert_allclose(stacked(rough, "se"), stacked(exact, "se"), rtol=0.01)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["cure", {"arm": [0, 1]}], {}, "never saw a covariate 'arm'"),
        (["cure", {"z": [0, 0]}], {}, "distinct values"),
        (["cure", {"z": [0, None]}], {}, "none of them missing"),
        (["cure", {"z": ["a", "b"]}], {}, "'z'"),
        (["cure", {"z": [0], "x": [1]}], {}, "one column"),
        (["cure", "z"], {}, "one column"),
        (["cure"], {"times": 1}, "takes no times"),
        (["cure"], {"over": NEW[["z"]]}, "'x'"),
        (["cure"], {"over": NEW[:0]}, "no complete row"),
        (["cure"], {"level": 95}, "level"),
        (["survival"], {}, "needs times"),
        (["survival"], {"times": []}, "empty"),
        (["survival"], {"times": -1}, "between 0"),
        (["survival"], {"times": 1, "cause": "competing"}, "cause"),
        (["zero"], {}, "no part for true zeros"),
        (["cumulative_incidence"], {"times": 1}, "no cumulative incidence"),
        (["mean"], {}, "no finite mean: some subjects are cured"),
        (["median"], {}, "not available"),
    ],
)
def test_what_cannot_be_standardised_is_refused(fit, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        fit.standardize(*arguments, **options)


def test_what_is_doubtful_is_warned_of(fit):
    with pytest.warns(UserWarning, match="saw 'z' from 0 to 1, so 2 is an extrapolation"):
        fit.standardize("cure", {"z": [0, 2]})
    with pytest.warns(UserWarning, match="The mean leaves out 1 of 3 rows"):
        found = fit.standardize("cure", over=NEW.assign(x=[np.nan, 0.2, 1.0]))
    assert found.estimates["estimate"].item() == pytest.approx(fit.predict_cure(NEW[1:]).mean())
    with pytest.warns(UserWarning, match="does not depend on 'x'"):
        assert (
            replace(CURE.model, incidence="z")
            .fit(CURE.frame, RIGHT)
            .standardize("cure", {"x": [0, 1]})
            .differences["se"]
            .item()
            < 1e-8
        )
    for name in "survival", "restricted_mean":
        with pytest.warns(UserWarning, match="beyond the data, at 99: follow-up ends at 15"):
            fit.standardize(name, ARMS, times=[1, 99])
    with pytest.warns(UserWarning, match="rests on the model alone"):
        fit.predict_mean(NEW, 99)
    plain = js.Cox("x + z").fit(CURE.frame, RIGHT)
    with pytest.warns(UserWarning, match="beyond the data, at 99"):
        plain.standardize("survival", ARMS, times=99)
    with pytest.warns(UserWarning, match=r"cannot fix the mean at z = .: some rows are censored.* and inf"):
        plain.standardize("mean", ARMS)


@designs(quick=(), only=("cure", "dependent", "estimated-r", "own-smooth", "efron"))
def test_a_large_jobs_compiled_sums_are_the_same(design, monkeypatch):
    fit = design.fit()
    for name, times in design.quantities.items():
        plain = fit.standardize(name, ARMS, times=times)
        with monkeypatch.context() as patch:
            patch.setattr(curve_sums, "_REPAYS_COMPILING", 0)
            patch.setattr(curve_sums, "_CELLS", 2**12)
            compiled = fit.standardize(name, ARMS, times=times)
        for column in "estimate", "se":
            np.testing.assert_allclose(stacked(compiled, column), stacked(plain, column), rtol=1e-9)
