"""Threads, forks, streams, and what users' functions and other libraries bring with them."""

import io
import multiprocessing
import subprocess
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from sklearn.base import clone

import jaxsurv as js
from jaxsurv.engine.inference import workers
from jaxsurv.errors import ignoring_warnings
from jaxsurv.sklearn import SurvivalEstimator

from ..samples import CASES, COX, CURE, RIGHT, ZERO_INFLATED, case_table


def test_fits_on_threads_leave_the_filters_as_they_were():
    frame = case_table("names.csv").assign(arm=["a", "b"] * 20)
    model, before, interval = js.Cox("center(age) + arm"), list(warnings.filters), sys.getswitchinterval()

    def work(number):
        if number % 20 == 0:
            js.read_table(CASES / "number_formats.xlsx")
        return model.fit(frame, js.right_censored("t", "e")).predict_survival(frame, 1).iloc[0, 0]

    # Threads then meet inside pandas' short calls.
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert len(set(pool.map(work, range(200)))) == 1
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before


def test_one_thread_ignoring_warnings_silences_no_other():
    with ThreadPoolExecutor(1) as pool, ignoring_warnings():
        warnings.warn("ours", stacklevel=1)
        assert isinstance(pool.submit(warnings.warn, "theirs").exception(), UserWarning)


needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="No fork here.")


@needs_fork
def test_an_executor_that_forks_is_refused():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
        pytest.raises(RuntimeError, match="spawn"),
    ):
        COX.fit(COX.data()).bootstrap(2, client=pool)


_FORKING = """
import multiprocessing
import jaxsurv as js
from tests.samples import COX

def work():
    return COX.fit(COX.data()).converged

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(work).get(120))
        except RuntimeError as problem:
            print(problem)

in_a_fork(), work(), in_a_fork()
"""


@pytest.mark.slow
@needs_fork
def test_a_fork_fits_before_jax_has_started_and_says_why_not_after():
    done = subprocess.run(
        [sys.executable, "-c", _FORKING], capture_output=True, text=True, cwd=CASES.parents[1]
    )
    before, after = done.stdout.splitlines()
    assert before == "True"
    assert "spawn" in after


@pytest.mark.slow
def test_a_dask_client_that_is_not_the_default():
    from distributed import Client

    fit = COX.fit(COX.data())
    with Client(processes=False, n_workers=1, dashboard_address=None, set_as_default=False) as client:
        np.testing.assert_allclose(fit.bootstrap(4, client=client).params, fit.bootstrap(4).params)


def test_a_penalty_may_read_a_random_key():
    key = jax.random.key(0)
    with jax.enable_x64(True):
        strength = float(jax.random.uniform(key))
    fit = COX.fit(
        COX.data(),
        penalty=lambda p: jax.random.uniform(key) / 2 * (p["hazard"]["x"] ** 2 + p["hazard"]["z"] ** 2),
    )
    np.testing.assert_allclose(
        fit.params, COX.fit(COX.data(), penalty=js.Ridge(strength, standardize=False)).params
    )


@pytest.mark.parametrize("where", ["value", "rule"])
def test_a_variable_inside_a_custom_derivative_is_watched(where):
    from jaxsurv.engine.likelihood.pinned import Pinned

    factors = {"value": 1.0, "rule": 1.0}
    square = jax.custom_jvp(lambda x: factors["value"] * x**2)
    square.defjvp(lambda at, by: (square(*at), 2 * factors["rule"] * at[0] * by[0]))
    pinned = Pinned.of(square, "The penalty", np.zeros(()))
    assert pinned == Pinned.of(square, "The penalty", np.zeros(()))
    factors[where] = 1 + 1e-12
    assert pinned != Pinned.of(square, "The penalty", np.zeros(()))
    with pytest.raises(ValueError, match="a variable that it reads has changed"):
        pinned(jnp.zeros(()))


@pytest.mark.parametrize("optimizer", [optax.lookahead(optax.sgd(0.1), 5, 0.5), optax.contrib.sophia(0.01)])
def test_an_optimizer_that_needs_more_is_refused(optimizer):
    with pytest.raises(ValueError, match=r"solver= cannot take this optimizer.*optax\.lbfgs"):
        COX.fit(COX.data(), solver=optimizer)


@pytest.mark.parametrize("case", [CURE, ZERO_INFLATED])
def test_huge_weights_find_no_other_maximum(case):
    frame = case.data(decimals=3)
    np.testing.assert_allclose(case.fit(frame, weights=np.full(90, 1e9)).params, case.fit(frame).params)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The weights are not all whole", "ignore:The data say almost nothing")
def test_tiny_weights_are_not_collinear():
    frame, model = CURE.data(decimals=3), js.AFTCure("x + z", "x")
    np.testing.assert_allclose(
        model.fit(frame, RIGHT, weights=np.full(90, 1e-12)).params, model.fit(frame, RIGHT).params, rtol=1e-6
    )


@pytest.mark.parametrize("zone", ["Europe/Berlin", "UTC", "dateutil/Asia/Tokyo", "+05:30"])
def test_a_long_name_and_a_time_zone_survive_saving(zone, tmp_path):
    if zone.startswith("dateutil") and pd.__version__.startswith("2."):
        pytest.skip("pandas 2 cannot use the zones of today's dateutil.")
    frame = COX.data().set_axis(pd.date_range("2020-03-01", periods=90, tz=zone, name="day"))
    COX.fit(frame).save(path := tmp_path / ("生" * 80))
    pd.testing.assert_index_equal(js.load(path).residuals().index, pd.DatetimeIndex(frame.index, freq=None))


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "shown"),
    [
        (None, None, False),
        (None, True, False),
        (io.StringIO, None, False),
        (io.StringIO, True, True),
        (Terminal, None, True),
    ],
)
def test_a_progress_bar_is_for_people(stream, progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream and stream())
    monkeypatch.setattr(workers, "_SECONDS_BEFORE_PROGRESS", 0.0)
    assert workers.collect(list, 3, 1, None, "bootstrap", progress) == {0: 0, 1: 1, 2: 2}
    assert bool(stream and sys.stderr.getvalue()) == shown


def test_scikit_learns_conventions():
    frame, estimator = COX.data(), SurvivalEstimator(js.Cox("x + z"), RIGHT)
    assert estimator.get_params()["model__ties"] == "auto"
    assert "model__ties" not in estimator.get_params(deep=False)
    assert clone(estimator).set_params(**estimator.get_params() | {"model__formula": "x"}).model == js.Cox(
        "x"
    )
    with pytest.raises(ValueError, match="Invalid parameter 'zero'"):
        estimator.set_params(model__zero="x")
    outcome = frame[["time", "exact"]]
    assert estimator.fit(frame[["x", "z"]], outcome).feature_names_in_.tolist() == ["x", "z"]
    estimator.set_params(model__formula="x0 + x1").fit(frame[["x", "z"]].to_numpy(), outcome)
    assert not hasattr(estimator, "feature_names_in_")
