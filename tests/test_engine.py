"""How the engine behaves as a JAX program."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.likelihood import recurrences
from jaxsurv.solvers.newton import maximise
from jaxsurv.solvers.solution import Stopping

from .dense_cure import COMPETING, subjects
from .samples import COX, CURE, DELAYED_EFRON, LEFT_COX, ZERO_INFLATED, assert_same_fit, for_each


@contextmanager
def compilations():
    seen = []

    def listen(event, duration, **details):
        if event == "/jax/core/compile/backend_compile_duration":
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@for_each(DELAYED_EFRON, LEFT_COX, ZERO_INFLATED, CURE)
def test_a_second_data_set_of_similar_size_compiles_nothing(case):
    jax.clear_caches()
    with compilations() as first:
        case.fit(case.data(seed=0, rows=1000, decimals=6))
    with compilations() as second:
        frame = case.data(seed=1, rows=930, decimals=2)
        fit = case.fit(frame, weights=np.minimum(frame.copies - 1, 1), strata="site")
        fit.summary(), fit.predict_survival(frame, [1, 2]), fit.bootstrap(4, chunk_size=1)
    assert first
    assert second == []


def test_global_settings_are_untouched():
    program = """
import jax, numpy as np
before, random_state = dict(jax.config.values), np.random.get_state()[1].copy()
import jaxsurv as js
fit = js.ZeroInflatedCox("season").fit(js.datasets.ammonium(), js.left_censored("ammonium"))
fit.bootstrap(4)
assert {name: jax.config.values[name] for name in before} == before
assert (np.random.get_state()[1] == random_state).all()
print(jax.numpy.ones(1).dtype, fit.params.dtype)
"""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    assert printed.split() == ["float32", "float64"]


def test_a_users_strict_settings_do_not_break_a_fit():
    frame = CURE.data()
    with jax.numpy_rank_promotion("raise"):
        strict = CURE.fit(frame)
    assert_same_fit(strict, CURE.fit(frame))


@for_each(DELAYED_EFRON, ZERO_INFLATED, CURE)
def test_no_array_is_quadratic_and_nothing_calls_the_host(case):
    fitted = case.fit(case.data(rows=1000, decimals=6))._fitted
    problem = fitted.layout.problem
    with jax.enable_x64(True):
        copies = fitted.layout.arrange(fitted.copies)
        program = maximise.lower(problem, copies, fitted.starts[0], Stopping()).as_text()
    shapes = re.findall(r"tensor<([\dx]+)x", program)
    sizes = [np.prod([int(length) for length in shape.split("x")]) for shape in shapes]
    assert len(problem.weight) <= max(sizes) <= 8 * len(problem.weight)
    assert "callback" not in program


@pytest.mark.parametrize("stage", ["likelihood", "solvers", "inference"])
def test_the_numerical_stages_know_no_tables_and_no_models(stage):
    source = "".join(path.read_text() for path in (Path(js.__file__).parent / stage).glob("*.py"))
    assert "import" in source
    assert re.findall(r"pandas|from \.\.(?:data|models|results)", source) == []


@pytest.fixture
def as_on_an_accelerator(monkeypatch):
    def switch():
        monkeypatch.setattr(recurrences, "_prefers_loops", lambda: False)
        jax.clear_caches()

    yield switch
    jax.clear_caches()


@for_each(COX, CURE)
def test_the_log_depth_recurrences_give_the_same_fit(case, as_on_an_accelerator):
    frame = case.data()
    looped = case.fit(frame, strata="site")
    replicates = looped.bootstrap(5)
    as_on_an_accelerator()
    composed = case.fit(frame, strata="site")
    assert_same_fit(composed, looped)
    np.testing.assert_allclose(composed.bootstrap(5).params, replicates.params, atol=1e-9)


def test_the_log_depth_recurrences_take_two_baselines(as_on_an_accelerator):
    model, frame = js.DependentCensoringCure("x + z", "z", "x", js.Clayton(2.0)), subjects()
    looped = model.fit(frame, COMPETING, strata="site")
    as_on_an_accelerator()
    assert_same_fit(model.fit(frame, COMPETING, strata="site"), looped)
