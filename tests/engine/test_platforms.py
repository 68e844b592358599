"""The accelerator's form of each program, and rows that are split over devices. All of it runs on the CPU."""

import math
import re
import subprocess
import sys
import threading
import time
import warnings
import weakref
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsurv as js
from benchmarks.jobs import Job
from benchmarks.models import model_of
from benchmarks.samples import simulate
from jaxsurv.engine.inference import replicates
from jaxsurv.engine.likelihood import scans
from jaxsurv.engine.likelihood.objective import Objective
from jaxsurv.engine.programs import placement, together
from jaxsurv.engine.runtime import float64
from jaxsurv.simulate import studies

from ..samples import COX, CURE, exported_for_cuda, longest_counted_loop

slow = pytest.mark.slow


@pytest.fixture
def as_on_an_accelerator(monkeypatch, without_cache):
    composed = []

    def switch():
        for module in placement, replicates, studies:
            monkeypatch.setattr(module, "is_on_cpu", lambda: False)
        # Every job is then batched, or vmapped. Wider batches would only be slower here.
        monkeypatch.setattr(replicates, "_REPAYS_BATCHES", 0)
        monkeypatch.setattr(replicates, "_FEWEST_VMAPPED", 0)
        monkeypatch.setattr(replicates, "_WIDEST_ELSEWHERE", 4)
        scan = scans._doubling_scan
        monkeypatch.setattr(scans, "_doubling_scan", lambda *given: composed.append(1) or scan(*given))
        jax.clear_caches()

    yield switch
    assert composed
    jax.clear_caches()


@pytest.mark.parametrize(
    "kind",
    [
        "cox",
        *(
            pytest.param(kind, marks=slow)
            for kind in (
                "cure",
                "zero-inflated",
                "own",
                "reversed",
                "mal",
                "pair",
                "dependent",
                "visits",
                "aft",
                "modified",
                "truncated-ipw",
            )
        ),
    ],
)
def test_the_accelerators_form_gives_the_same_fit_and_replicates(kind, as_on_an_accelerator):
    job = Job(kind, 280, covariates=2)
    (model, outcome), frame = model_of(job), simulate(job)
    with warnings.catch_warnings(action="ignore", category=js.ConvergenceWarning):
        expected = model.fit(frame, outcome)
        resampled = expected.bootstrap(4)
        as_on_an_accelerator()
        found = model.fit(frame, outcome)
        np.testing.assert_allclose([found.params, found.se], [expected.params, expected.se], atol=1e-9)
        np.testing.assert_allclose(found.bootstrap(4).params, resampled.params, rtol=0, atol=1e-8)


@slow
def test_a_study_is_vmapped_over_its_data_sets(as_on_an_accelerator, monkeypatch):
    def draw(seed):
        """One is refused, and one is separated."""
        frame = CURE.data(seed, rows=120)
        return frame.assign(z={3: 1.0, 4: 1.0 * frame["exact"]}.get(seed, frame["z"]))

    def study():
        return js.simulate.study(CURE.model, draw, CURE.outcome, [0.6, -0.5, 0.6, -0.5], 11, batch_size=6)

    expected, widths, answer = study(), [], together._answer
    as_on_an_accelerator()
    monkeypatch.setattr(
        together, "_answer", lambda group, width: widths.append(len(group)) or answer(group, width)
    )
    found = study()
    assert found.status.equals(expected.status)
    assert (found.status[3], found.n_doubtful) == ("refused", expected.n_doubtful)
    np.testing.assert_allclose(found.results, expected.results, atol=1e-8)
    assert max(widths) == 5


def test_fits_that_run_together_leave_no_thread_when_a_call_fails():
    def job():
        return together.gatherer()(together.Call("key", [np.zeros(1)], lambda _: 1 / 0))

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        together.together([job] * 3, 3)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
        assert not thread.is_alive()


@slow
def test_the_program_for_cuda_has_no_long_loop_though_the_cpus_was_traced_first():
    job = Job("cure", 300_000)
    model, outcome = model_of(job)
    fit = model.fit(simulate(job), outcome)
    assert 2 <= longest_counted_loop(exported_for_cuda(fit, batched=False)) <= 64
    assert longest_counted_loop(exported_for_cuda(fit)) <= 64


def negated_scatters(program):
    """The scatters whose updates are a negation, or one reshaped, in the text of a program."""
    found, negations = 0, set()
    for line in program.splitlines():
        made = re.match(r'\s*(%\w+) = "?stablehlo\.(\w+)"?[ (](%\w+)(?:, \S+, (%\w+))?', line)
        name, operation, first, third = made.groups() if made else [None] * 4
        found += operation == "scatter" and third in negations
        is_moved = operation in ("reshape", "broadcast_in_dim", "transpose") and first in negations
        (negations.add if operation == "negate" or is_moved else negations.discard)(name)
    return found


@pytest.mark.parametrize(
    "kind", ["cure", *(pytest.param(k, marks=slow) for k in ("visits", "truncated-ipw"))]
)
def test_no_scatter_adds_a_negated_value(kind):
    """XLA makes that a loop of compare-and-swap, whose time on a GPU is quadratic in the rows that tie."""
    example = jax.jit(lambda x: x.at[np.zeros(3, int)].add(-x)).lower(np.ones(3))
    assert negated_scatters(example.as_text()) == 1
    job = Job(kind, 280, covariates=2)
    model, outcome = model_of(job)
    with warnings.catch_warnings(action="ignore", category=js.ConvergenceWarning):
        fit = model.fit(simulate(job), outcome)
    assert negated_scatters(exported_for_cuda(fit, batched=False)) == 0


def test_a_users_minus_sign_does_not_reach_a_scatter():
    """The score scatters each row's slope in the baseline, and `Rows.read` masks that first."""

    def row(eta, baseline, row):
        return -baseline * jax.numpy.exp(eta["hazard"]) + row.exact * eta["hazard"]

    fitted = COX.fit(COX.data())._fitted
    with float64():
        objective = Objective.of(fitted.layout.problem.but(row=row), fitted.arranged_copies)
        point = objective.point(fitted.solutions[0].estimate)
        program = jax.jit(jax.grad(objective.loglik)).lower(point).as_text()
    assert "stablehlo.scatter" in program
    assert negated_scatters(program) == 0


ON_THREE_DEVICES = """
import jax, numpy as np, jaxsurv as js
jax.config.update("jax_num_cpu_devices", 3)
from jaxsurv.engine.programs import placement
from jaxsurv.engine.solvers.newton import Stopping, maximise
from tests.samples import CURE, GROUPED, assert_same_fit

def figures(fit, frame):
    band = fit.predict_survival_interval(frame[:2], [1.0, 3.0])
    return np.concatenate([band.lower, fit.bootstrap(3).params], axis=None)

def memory(fit):
    own = fit._fitted
    with jax.enable_x64(True), placement.tracing_to_run_here():
        given = placement.placed((own.layout.problem, own.arranged_copies, own.starts[0], Stopping()))
        sizes = jax.jit(maximise).lower(*given).compile().memory_analysis()
    return sizes.argument_size_in_bytes + sizes.temp_size_in_bytes

frame, options = GROUPED[1].data(rows=200), {"strata": "site", "robust": True}
whole = GROUPED[1].fit(frame, **options)
with js.split_rows():
    split = GROUPED[1].fit(frame, **options)
    found = figures(split, frame)
assert_same_fit(split, whole, 1e-11)
np.testing.assert_allclose(found, figures(whole, frame), atol=1e-10)

frame = CURE.data(rows=48_000, decimals=9)
whole = CURE.fit(frame)
with js.split_rows():
    split = CURE.fit(frame)
    each = memory(split)
assert_same_fit(split, whole, 1e-11)
assert each < 0.6 * memory(whole), (each, memory(whole))
"""


@slow
def test_rows_split_over_devices_give_the_same_results_in_less_memory():
    command = [sys.executable, "-c", ON_THREE_DEVICES]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("devices", [[], ["gpu"], None])
def test_devices_that_cannot_share_rows_are_refused(devices):
    with (
        pytest.raises(ValueError, match="distinct ones"),
        js.split_rows(jax.devices() * 2 if devices is None else devices),
    ):
        COX.fit(COX.data())


BESIDE_AN_ACCELERATOR = """
import jax, jaxsurv as js
jax.config.update("jax_num_cpu_devices", 2)
from benchmarks.device.cases import sample_of
from jaxsurv.engine.inference import replicates
from jaxsurv.engine.programs import placement, program

card, host = jax.local_devices()
jax.local_devices = lambda backend=None: [host if backend == "cpu" else card]
placement.is_on_cpu = replicates.is_on_cpu = lambda: placement.default_device() == host
placement._MOST_ROWS_FOR_CPU, replicates._REPAYS_BATCHES, replicates._WIDEST_ELSEWHERE = 200, 1000, 4
used, call = set(), program._Variant.__call__

def watched(variant, leaves):
    results = call(variant, leaves)
    used.update((variant.function.__name__, *each.devices()) for each in jax.tree.leaves(results))
    return results

def ran(name, kind, rows, n=0):
    used.clear()
    model, frame, outcome = sample_of(kind, rows)
    fit = model.fit(frame, outcome)
    assert (fit.bootstrap(n).converged.all() if n else fit.converged)
    return [device for each, device in used if each == name]

program._Variant.__call__ = watched
assert ran("maximise", "cox", 100) == [host]
assert ran("maximise", "cox", 100, n=4) == [host]
assert ran("solve_chunks", "cox", 100, n=8) == [card]
assert ran("maximise", "cox", 250) == [card]
assert ran("solve", "lu-ying", 250, n=4) == [host]
assert ran("solve_chunks", "lu-ying", 250, n=16) == [card]
assert ran("estimate_law", "truncated-ipw", 250) == [card]
with jax.default_device(card):
    assert ran("maximise", "cox", 100) == [card]
"""


@slow
def test_a_job_runs_where_it_is_faster_unless_a_device_is_named():
    """The first of two CPU devices stands for the accelerator."""
    command = [sys.executable, "-c", BESIDE_AN_ACCELERATOR]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_an_accelerators_batches_follow_its_memory_and_not_a_short_jobs_length(monkeypatch):
    monkeypatch.setattr(replicates, "is_on_cpu", lambda: False)
    small = COX.fit(COX.data())._fitted.layout.problem
    large = small.but(weight=np.zeros(2**20))

    def width(problem, n, gigabytes, **budget):
        monkeypatch.setattr(replicates, "device_bytes", lambda: gigabytes * 2**30)
        return replicates.plan((problem,), n, replicates.Budget(**budget), 1, is_anchored=True)[0]

    # A replicate of the large problem counts as 30 arrays of 8 MB, and two batches share half of the memory.
    assert [width(large, 1000, each) for each in (6, 60, 100)] == [4, 64, 64]
    assert width(large, 1000, 60, chunk_size=1000) == 128
    assert width(large, 5, 60) == 8
    assert {width(small, n, 6) for n in (1, 37, 200, 10_000)} == {256}


def test_the_device_does_not_decide_which_solver_a_replicate_gets(monkeypatch):
    """In a resample with two maxima, a batch and Newton's method can end at different ones."""
    fitted = COX.fit(COX.data())._fitted
    for is_on_cpu in True, False:
        monkeypatch.setattr(replicates, "is_on_cpu", lambda answer=is_on_cpu: answer)
        assert [fitted.refit(n).anchored is None for n in (1000, 10_000)] == [True, False]


def test_replicates_bring_back_their_jumps_only_for_a_measure(in_batches, monkeypatch):
    fit, sizes, solve = COX.fit(COX.data()), [], replicates.solve_chunks

    def watched(*arguments):
        (solution,) = solve(*arguments)
        sizes.append(max(math.prod(each.shape[2:]) for each in jax.tree.leaves(solution)))
        return (solution,)

    monkeypatch.setattr(replicates, "solve_chunks", watched)
    plain, _ = in_batches(lambda: fit.bootstrap(4))
    assert set(sizes) == {len(fit.params)}
    measured, _ = in_batches(lambda: fit.bootstrap(4, measure=lambda each: each.params))
    assert sizes[-1] >= len(fit.baseline)
    np.testing.assert_allclose(measured.measures, plain.params, rtol=1e-12)


def test_batches_that_leave_no_replicate_over_send_the_sample_once(in_batches, monkeypatch):
    fit, sent = COX.fit(COX.data()), []
    monkeypatch.setattr(replicates, "placed", lambda tree: sent.append(tree) or placement.placed(tree))
    assert in_batches(lambda: fit.bootstrap(20))[0].converged.all()
    assert len(sent) == 1


def test_threads_that_solve_one_by_one_share_one_copy_of_the_sample(monkeypatch):
    fit, sent = COX.fit(COX.data()), []

    def slowly(tree):
        sent.append(tree)
        time.sleep(0.2)
        return placement.placed(tree)

    monkeypatch.setattr(replicates, "placed", slowly)
    monkeypatch.setattr(replicates, "plan", lambda *_: (1, 2))
    assert fit.bootstrap(20).converged.all()
    assert len(sent) == 1


def test_a_device_that_runs_out_of_memory_says_what_to_do_and_keeps_nothing():
    samples = []

    def fit():
        samples.append(weakref.ref(sample := jax.numpy.ones(3)))
        return sample, jax.numpy.ones(2**50).block_until_ready()

    with pytest.raises(MemoryError, match=r"run out of memory.*chunk_size=.*split_rows") as kept, float64():
        fit()
    assert kept.value.__cause__ is not None
    assert samples[0]() is None


def test_replicates_that_run_out_of_memory_keep_nothing(monkeypatch):
    fit, samples = COX.fit(COX.data()), []

    def failing(solve, mesh, operands, copies):
        samples.append(weakref.ref(operands.problem.weight))
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")

    monkeypatch.setattr(replicates, "solve_chunks", failing)
    with pytest.raises(MemoryError) as kept:
        fit.bootstrap(4, chunk_size=4)
    assert kept.tb is not None
    assert [each() for each in samples] == [None]
