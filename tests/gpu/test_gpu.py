"""What only a real accelerator can show. `pytest -m gpu` needs the package's own dependencies and pytest."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from benchmarks.device.cases import CASES, sample_of
from benchmarks.device.figures import gaps, listed
from jaxsurv.engine.programs import placement

pytestmark = [pytest.mark.gpu, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(autouse=True)
def card():
    if jax.default_backend() == "cpu":
        pytest.skip("This needs a GPU, and pytest -m gpu.")
    return jax.local_devices()[0]


def allocations(card):
    return card.memory_stats()["num_allocs"]


def in_a_new_process(*arguments, **settings):
    run = subprocess.run(
        [sys.executable, *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def assert_as_on_the_cpu(name, card, named):
    with jax.default_device("cpu"):
        expected, before = listed(CASES[name]()), allocations(card)
    with jax.default_device(named):
        found = listed(CASES[name]())
    assert allocations(card) > before
    assert [(figure, gap) for figure, allowed, gap in gaps(found, expected) if gap > allowed] == []


@pytest.mark.parametrize("name", ["cure", "efron", "visits", "separation", "network", "arrays-under-grad"])
def test_an_analysis_gives_the_cpus_results(name, card):
    assert_as_on_the_cpu(name, card, named=card)


@pytest.mark.parametrize("name", ["zero-inflated", "truncated-ipw"])
def test_so_does_one_whose_small_programs_stay_on_the_cpu(name, card, monkeypatch):
    """As for a large sample when no device is named. Arrays then pass between the two."""
    monkeypatch.setattr(placement, "_MOST_ROWS_FOR_CPU", 200)
    assert_as_on_the_cpu(name, card, named=None)


def test_a_large_fit_goes_to_the_card_and_solves_the_partial_likelihoods_equations(card):
    (model, frame, outcome), before = sample_of("cox", 300_000), allocations(card)
    # Whole numbers, so that no two times are near enough to count as tied.
    frame["time"] = frame["time"].rank(method="first")
    fit = model.fit(frame, outcome)
    assert allocations(card) > before
    frame = frame.sort_values("time", ascending=False)
    x, events = frame[["x1", "x2"]].to_numpy(), frame["exact"].to_numpy()
    risk = np.exp(x @ fit.params.to_numpy())[:, None]
    means, squares = (
        ((risk * each).cumsum(axis=0) / risk.cumsum(axis=0))[events]
        for each in (x, x.repeat(2, axis=1) * np.tile(x, 2))
    )
    covariance = np.linalg.inv(squares.sum(axis=0).reshape(2, 2) - means.T @ means)
    np.testing.assert_allclose(covariance @ (x[events] - means).sum(axis=0), 0, atol=1e-8)
    np.testing.assert_allclose(fit.se, np.sqrt(np.diag(covariance)), rtol=1e-6)


@pytest.mark.parametrize("kind", ["cure", "lu-ying"])
def test_a_small_job_stays_on_the_cpu(kind, card):
    (model, frame, outcome), before = sample_of(kind), allocations(card)
    assert model.fit(frame, outcome).bootstrap(4).converged.all()
    assert allocations(card) == before


def test_a_second_process_loads_the_programs_of_both_devices(tmp_path):
    command = "-m", "jaxsurv", "device", "--rows", "40000", "--replicates", "100"
    first = in_a_new_process(*command, JAXSURV_CACHE=str(tmp_path))
    kept = {each: each.stat().st_ino for each in tmp_path.iterdir()}
    second = in_a_new_process(*command, JAXSURV_CACHE=str(tmp_path))
    assert [each.count("The estimates agree") for each in (first, second)] == [2, 2]
    assert kept
    assert {each: each.stat().st_ino for each in tmp_path.iterdir()} == kept


WITH_LITTLE_MEMORY = """
import jax
from benchmarks.device.cases import sample_of

model, frame, outcome = sample_of("cox", 3_000_000, covariates=5)
small, errors = model.fit(frame[:100_000], outcome), []
for job in lambda: model.fit(frame, outcome), lambda: small.bootstrap(256, memory=100):
    try:
        job()
    except MemoryError as problem:
        # As a notebook keeps them.
        errors.append(problem)
        print(problem)
print("held", sum(each.nbytes for each in jax.live_arrays("gpu")))
print("gap", (model.fit(frame[:100_000], outcome).params - small.params).abs().max())
print("failed", small.bootstrap(16).n_failed)
"""


def test_a_card_that_runs_out_of_memory_says_so_and_works_on(card):
    # JAX usually takes three quarters.
    share = 0.75 * 2**29 / card.memory_stats()["bytes_limit"]
    printed = in_a_new_process("-c", WITH_LITTLE_MEMORY, XLA_CLIENT_MEM_FRACTION=f"{share:.5f}")
    assert printed.count("The device has run out of memory") == 2
    found = {name: float(value) for name, value in re.findall(r"^(\w+) (\S+)$", printed, re.MULTILINE)}
    # The smaller sample has 4 MB of covariates.
    assert found["held"] < 1e6
    assert found["gap"] < 1e-10
    assert found["failed"] == 0
