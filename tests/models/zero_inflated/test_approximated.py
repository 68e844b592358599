"""The interpolation behind the approximated likelihood."""

import re

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.engine.likelihood.problem import Observation, Rows, StepFunction
from jaxsurv.engine.solvers.newton import maximise
from jaxsurv.engine.solvers.solution import Stopping
from jaxsurv.models.zero_inflated import approximated

from ...samples import MAL, ZERO_INFLATED, assert_same_fit


@pytest.mark.parametrize(
    ("nodes", "spread", "largest"), [(16, 0.7, 1e-8), (48, 2, 1e-8), (192, 30, 1e-10), (8, 3, 1)]
)
def test_the_interpolation_is_within_its_own_estimate_of_error(nodes, spread, largest):
    generator, jumps, rows = np.random.default_rng(0), 6000, 300
    sizes = np.append(0, generator.uniform(0.5, 1.5, jumps) / np.arange(jumps, 0, -1))
    slot, predictor = generator.integers(jumps // 2, size=rows), generator.normal(0, spread, rows)
    risk = np.exp(predictor)[:, None]
    direct = (risk * sizes * np.exp(-risk * sizes.cumsum()) * (np.arange(jumps + 1) <= slot[:, None])).sum(
        axis=1
    )
    with jax.enable_x64(True):
        steps = StepFunction(sizes, sizes.cumsum(), sizes == 0)
        censored = Rows({}, np.ones(rows), slot, Observation(np.zeros(rows, bool), None, {}))
        read = jax.jit(approximated.ApproximatedReader(nodes))({"hazard": predictor}, steps, censored)
    baseline, _, estimate = map(np.asarray, read[:3])
    assert np.abs(-np.expm1(-risk[:, 0] * baseline) - direct).max() <= estimate + 1e-12
    assert estimate < largest


def test_too_few_nodes_lead_to_more_and_at_last_to_a_warning(monkeypatch):
    frame = MAL.data()
    fit = MAL.fit(frame)
    monkeypatch.setattr(approximated, "_NODES", (3, 48))
    assert_same_fit(MAL.fit(frame), fit)
    monkeypatch.setattr(approximated, "_NODES", (3,))
    with pytest.warns(js.ConvergenceWarning, match="imprecise"):
        assert MAL.fit(frame).params.isna().all()


def test_one_limit_below_all_values_leaves_nothing_to_approximate():
    frame = MAL.data().assign(time=lambda frame: frame.time.where(frame.exact, 0.1))
    assert_same_fit(MAL.fit(frame), ZERO_INFLATED.fit(frame))


def test_no_array_has_rows_by_jumps():
    fitted = MAL.fit(MAL.data())._fitted
    with jax.enable_x64(True):
        arguments = fitted.layout.problem, fitted.layout.arrange(fitted.copies), fitted.starts[0], Stopping()
        program = jax.jit(maximise).lower(*arguments).as_text()
    assert "144x48x" in program
    assert not re.search(r"144x(\d+x)*144x", program)
