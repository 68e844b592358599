"""Replicates that are solved in batches are those of Newton's method, and those of a refit."""

import warnings

import numpy as np
import pytest

import jaxsurv as js
from benchmarks.jobs import Job
from benchmarks.models import model_of
from benchmarks.samples import simulate

from ..samples import COX, CURE, DELAYED_CURE, DELAYED_EFRON, GROUPED, LEFT_COX, RIGHT, for_each

slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore:Of .* replicates", "ignore:Follow-up looks too short")


def compared(in_batches, job):
    """Short jobs are run by Newton's method."""
    expected, (found, left) = job(), in_batches(job)
    assert found.status.equals(expected.status)
    np.testing.assert_allclose(found.params, expected.params, rtol=0, atol=1e-8)
    return found, left


def test_a_long_job_is_batched_and_its_replicates_are_refits_in_any_units():
    frame = CURE.data(rows=500, decimals=6)
    frame["x"] = 2000 + frame["x"] / 3
    fit = CURE.fit(frame)
    assert fit._fitted.refit(1000).anchored is not None
    found = fit.bootstrap(1000, seed=4)
    for number in range(0, 1000, 37):
        again = fit.model.fit(frame, RIGHT, weights=found.counts(number))
        np.testing.assert_allclose(found.params.loc[number], again.params, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "events"), [(1, 1), pytest.param(3, 3, marks=slow), pytest.param(60, 2, marks=slow)]
)
def test_a_resample_that_loses_a_level_or_its_events_has_no_estimate_of_it(in_batches, rows, events):
    frame = COX.data(rows=500, decimals=6).sort_values("time", ignore_index=True).assign(z=0.0)
    rare = [*frame.index[frame["exact"]][100::50][:events], *frame.index[~frame["exact"]][: rows - events]]
    frame.loc[rare, "z"] = 1.0
    found, left = compared(in_batches, lambda: COX.fit(frame).bootstrap(120))
    lost = [not found.counts(number)[rare[:events]].any() for number in range(120)]
    assert list(found.params["hazard", "z"].isna()) == lost
    assert 0 < sum(lost) <= left < sum(lost) + 15


@slow
@pytest.mark.filterwarnings("ignore:.*only 4 clusters")
def test_a_resample_that_loses_an_arm_of_clusters_has_no_estimate_of_it(in_batches):
    frame = COX.data(rows=500, decimals=6)
    frame["ward"] = 2 * frame["z"] + (frame["site"] == "north")
    found, _ = compared(in_batches, lambda: COX.fit(frame, cluster="ward").bootstrap(120))
    lost = [frame["z"][found.counts(number) > 0].nunique() == 1 for number in range(120)]
    assert any(lost)
    assert list(found.params["hazard", "z"].isna()) == lost


@slow
@pytest.mark.parametrize(
    "kind",
    [
        *("zero-inflated", "own", "reversed", "mal", "weibull", "pair", "weibull-pair", "estimated-r"),
        *("dependent", "odds-paths", "visits-spline", "truncated", "truncated-ipw"),
    ],
)
def test_every_likelihood(in_batches, kind):
    job = Job(kind, 1000, covariates=2)
    model, outcome = model_of(job)
    with warnings.catch_warnings(action="ignore", category=js.ConvergenceWarning):
        fit = model.fit(simulate(job), outcome)
        _, left = compared(in_batches, lambda: fit.bootstrap(16))
    assert left < 8


@slow
@for_each(DELAYED_EFRON, LEFT_COX, DELAYED_CURE, *GROUPED[1:4], GROUPED[5])
def test_rounded_values_with_strata_weights_and_a_penalty(in_batches, case):
    fit = case.fit(case.data(rows=250), strata="site", weights="copies", penalty=js.Ridge(2.0))
    for job in (
        lambda: fit.bootstrap(40),
        lambda: fit.jackknife(groups=40),
        lambda: fit.bootstrap(40, method="bayesian"),
    ):
        assert compared(in_batches, job)[1] <= 20


@slow
def test_the_width_of_a_batch_changes_only_rounding(in_batches):
    fit = CURE.fit(CURE.data(rows=500, decimals=6))
    (usual, _), (narrow, _) = (in_batches(lambda n=n: fit.bootstrap(50, chunk_size=n)) for n in (None, 3))
    np.testing.assert_allclose(narrow.params, usual.params, rtol=0, atol=1e-12)
