import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.engine.inference import workers

from ..samples import (
    COX,
    CURE,
    DELAYED_EFRON,
    LEFT,
    LEFT_COX,
    ZERO_INFLATED,
    every_case,
    for_each,
    repeated,
    short_follow_up,
)


def assert_equals_refits(case, frame, replicates, numbers, **options):
    for number in numbers:
        refit = case.fit(repeated(frame, replicates.counts(number)), **options)
        np.testing.assert_allclose(replicates.params.loc[number], refit.params, atol=1e-8)


@every_case
def test_a_replicate_is_a_refit_on_repeated_rows(case):
    frame = case.data()
    replicates = case.fit(frame, strata="site").bootstrap(10, seed=1)
    assert replicates.converged.all()
    assert_equals_refits(case, frame, replicates, range(10), strata="site")


@every_case
@pytest.mark.parametrize("end", ["max", "min"])
def test_a_replicate_that_loses_the_last_or_first_exact_value(case, end):
    frame = case.data(decimals=3)
    lost = frame.exact & (frame.time == frame.time[frame.exact].agg(end))
    replicates = case.fit(frame).bootstrap(20, seed=2)
    without = [number for number in range(20) if not replicates.counts(number)[lost].any()]
    assert without
    assert_equals_refits(case, frame, replicates, without)


def test_a_replicate_that_alone_needs_the_jump_below_all_exact_values():
    frame = LEFT_COX.data(decimals=3)
    frame.loc[frame.index[frame.exact][0], "time"] = 0.01
    fit = LEFT_COX.fit(frame)
    assert fit.baseline["time"][0] == 0.01
    assert_equals_refits(LEFT_COX, frame, fit.bootstrap(10), range(10))


@for_each(DELAYED_EFRON, CURE)
@short_follow_up
def test_frequency_weights_resample_subjects(case):
    frame = case.data(rows=60)
    replicates = case.fit(frame, weights="copies").bootstrap(200)
    counts = pd.concat([replicates.counts(number) for number in range(200)], axis=1)
    assert (counts.sum() == frame.copies.sum()).all()
    np.testing.assert_allclose(counts.mean(axis=1).groupby(frame.copies).mean(), [1, 2, 3], rtol=0.05)
    assert_equals_refits(case, frame, replicates, range(3))


@pytest.mark.filterwarnings("ignore:The weights are not all whole")
def test_fractional_weights_go_with_their_rows():
    frame = COX.data().assign(w=lambda frame: frame.copies / 4)
    assert_equals_refits(COX, frame, COX.fit(frame, weights="w").bootstrap(3), range(3), weights="w")


@for_each(DELAYED_EFRON, ZERO_INFLATED, CURE)
def test_vmapped_chunks_give_the_same_replicates(case):
    fit = case.fit(case.data())
    np.testing.assert_allclose(fit.bootstrap(11, chunk_size=4).params, fit.bootstrap(11).params, atol=1e-10)


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    fit = COX.fit(COX.data())
    first = fit.bootstrap(5, seed=7).params
    pd.testing.assert_frame_equal(fit.bootstrap(9, seed=7).params.head(5), first, check_exact=True)
    assert not np.isin(fit.bootstrap(5, seed=8).params, first).any()
    assert first.drop_duplicates().shape == (5, 2)


@for_each(ZERO_INFLATED, CURE)
def test_standard_errors_are_near_those_of_the_information(case):
    fit = case.fit(case.data(rows=1000, decimals=3))
    np.testing.assert_allclose(fit.bootstrap(500).se, fit.se, rtol=0.15)


def test_failed_replicates_are_kept_counted_and_named():
    # One censored row alone keeps the rare group's chance of a zero off the boundary.
    frame = ZERO_INFLATED.data().assign(time=lambda frame: frame.time.where(frame.exact, 0.1), rare=0)
    pivotal = frame.index[frame.censored][0]
    frame.loc[[pivotal, *frame.index[frame.exact][:15]], "rare"] = 1
    fit = js.ZeroInflatedCox("x", zero="rare").fit(frame, LEFT)
    with pytest.warns(
        js.ConvergenceWarning, match=r"Of 40 replicates, \d+ failed .* zero\[rare\]\."
    ) as caught:
        replicates = fit.bootstrap(40)
    kept = np.array([replicates.counts(number)[pivotal] > 0 for number in range(40)])
    assert replicates.converged.tolist() == kept.tolist()
    assert replicates.n_failed == (~kept).sum() > 0
    assert f"{replicates.n_failed} failed" in str(caught[0].message)
    assert f"{replicates.n_failed} diverged" in repr(replicates)
    assert set(replicates.status[~kept]) == {"diverged"}
    assert replicates.params["zero"]["rare"].isna().tolist() == (~kept).tolist()
    good = replicates.params.to_numpy()[kept]
    np.testing.assert_allclose(replicates.se, good.std(axis=0, ddof=1))
    np.testing.assert_allclose(replicates.conf_int(0.8), np.percentile(good, [10, 90], axis=0).T)


def test_a_replicate_with_no_exact_value_says_so():
    frame = pd.DataFrame({"time": [2.0, 1, 3, 4], "exact": [1, 0, 0, 0], "x": [0.0, 5, 1, -1]})
    with warnings.catch_warnings(action="ignore", category=js.ConvergenceWarning):
        replicates = js.Cox("x").fit(frame, COX.outcome).bootstrap(20)
    empty = np.array([replicates.counts(number)[0] == 0 for number in range(20)])
    assert empty.any()
    assert (replicates.status == "no exact value").tolist() == empty.tolist()
    assert replicates.params[empty].isna().all(axis=None)


def test_the_progress_bar_shows_on_long_runs_only(capsys, monkeypatch):
    fit = COX.fit(COX.data())
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)

    def shown(seconds_before_progress, **options):
        monkeypatch.setattr(workers, "_SECONDS_BEFORE_PROGRESS", seconds_before_progress)
        fit.bootstrap(3, **options)
        return "3/3" in capsys.readouterr().err

    assert [shown(3600), shown(0), shown(3600, progress=True), shown(0, progress=False)] == [0, 1, 1, 0]


@pytest.mark.parametrize("options", [{"n": 0}, {"n": 2.5}, {"seed": -1}, {"seed": None}, {"chunk_size": 0}])
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must be a whole number"):
        COX.fit(COX.data()).bootstrap(**options)
