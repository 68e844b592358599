"""What follows from a log survival, and the one program that evaluates it on tables of any shape."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.engine.cellwise import cellwise
from jaxsurv.engine.likelihood.law import Law, ProportionalHazards
from jaxsurv.engine.likelihood.pinned import Pinned
from jaxsurv.engine.likelihood.problem import Observation
from jaxsurv.engine.likelihood.transformations import BoxCoxKernel, LogarithmicKernel, Transformed
from jaxsurv.fitting.baselines.interface import first_reaching
from jaxsurv.models.cure.law import Cure
from jaxsurv.models.zero_inflated.reversed_model import ReversedZeroInflated

from ..samples import COX, CURE, RIGHT, WEIBULL, for_each, outside_the_data
from .test_engine import compilations


@pytest.mark.parametrize(
    "law",
    [
        Transformed("hazard", LogarithmicKernel(), "r"),
        Cure(Transformed("hazard", BoxCoxKernel(), "r")),
        ReversedZeroInflated(ProportionalHazards("hazard")),
    ],
    ids=["logarithmic", "cure", "reversed"],
)
def test_a_closed_form_is_what_autodiff_gives(law):
    random = np.random.default_rng(0)
    eta = {name: random.normal(size=50) for name in ("hazard", "incidence", "zero")}
    eta["r"], baseline = random.uniform(0, 1.2, 50), random.uniform(0.01, 2, 50)
    row = Observation(np.array(True), np.array(False), {})
    with jax.enable_x64(True):
        for name in "log_seen", "log_cdf":
            own, derived = (
                jax.jit(jax.vmap(partial(getattr(kind, name), law), (0, 0, None)))(eta, baseline, row)
                for kind in (type(law), Law)
            )
            np.testing.assert_allclose(own, derived, rtol=1e-9)


def _sum_if(values):
    return jnp.where(values["flag"], values["row"] + values["column"], values["one"]), values["row"]


def _through_a_vector(values):
    """NumPy is not asked to follow this, so it is compiled."""
    return tuple(jnp.stack(_sum_if(values)))


@pytest.mark.parametrize(
    ("rows", "columns"), [(1, 1), (0, 3), (3, 0), (700, 13), (2, 40_000 + 5), (40_000 + 1, 1)]
)
@pytest.mark.parametrize("function", [_sum_if, _through_a_vector])
def test_tiles_cover_a_table_of_any_shape(function, rows, columns):
    random = np.random.default_rng(0)
    row, column, flag = (
        random.normal(size=(rows, 1)),
        random.normal(size=columns),
        random.random((rows, columns)) < 0.5,
    )
    found = cellwise(function, {"row": row, "column": column, "flag": flag, "one": 7.0})
    np.testing.assert_array_equal(found, [np.where(flag, row + column, 7.0), row + 0 * column])


def _every_step(x, y):
    flag = (x > y) & ~(x >= 1) | (x == y) | (y < -3) & (y <= x) & (x != 0) & jnp.isfinite(x)
    values = [
        jax.nn.log_sigmoid(x) + jax.nn.sigmoid(y) * jnp.expm1(-jnp.abs(x)),
        jnp.sqrt(x) * jnp.sign(y) + jnp.square(y) / x**3 + x**-2,
        jnp.where(flag, jnp.log(x), jnp.minimum(jnp.exp(y), 2)) + (flag + jnp.maximum(x, y)),
        jnp.where(flag.any() | (x > -9), jax.lax.stop_gradient(y), 0.1234567890123),
    ]
    return values, jax.grad(lambda at: jnp.log1p(at**2) * jax.nn.log_sigmoid(at * y))(x)


def test_numpy_takes_the_steps_that_jax_would():
    x = np.array([-np.inf, -300, -2, -1e-9, 0, 0.5, 1, 30, 300, np.inf, np.nan])
    with compilations() as compiled:
        found = cellwise(_every_step, x[:, None, None], x[:, None])
    assert not compiled
    with jax.enable_x64(True):
        expected = jax.tree.leaves(jax.vmap(jax.vmap(_every_step, (None, 0)), (0, None))(x, x))
    np.testing.assert_allclose(found[..., 0], expected, rtol=1e-13)


@pytest.mark.parametrize("rows", [1, 40, 40_000])
def test_the_search_for_a_quantile_is_a_sorted_lookup(rows):
    random = np.random.default_rng(0)
    cdf, asked = np.sort(random.random(5000).round(3)) * 0.9, np.array([0, 0.45, 0.7, 1])
    low = random.integers(4000, size=(rows, 1))
    found = first_reaching(lambda at: cdf[at], low, low + 999, asked)
    np.testing.assert_array_equal(found, np.searchsorted(cdf, asked).clip(low, low + 999))


@for_each(CURE, WEIBULL)
@outside_the_data
def test_other_numbers_of_rows_and_times_compile_nothing(case):
    fit = case.fit(case.data(), strata="site")

    def predict(rows, points):
        new, points = case.data(rows=rows), np.linspace(0.3, 0.9, points)
        return (
            fit.predict_survival_interval(new, points),
            fit.predict_quantile(new, points),
            fit.predict_loglik(new),
        )

    predict(20, 3)
    with compilations() as compiled:
        for rows, points in (1, 1), (7, 2), (3000, 5):
            predict(rows, points)
    assert not compiled


def test_an_exact_row_whose_risk_underflows_keeps_its_likelihood():
    """Its density is taken in the exposure. In the baseline it would be the log of 0."""
    frame = COX.data(decimals=6).assign(copies=100_000)
    wild = pd.concat([frame, frame[frame["exact"]].head(1).assign(x=-2000.0, copies=1)], ignore_index=True)
    plain, fit = (js.Cox("x", "breslow").fit(each, RIGHT, weights="copies") for each in (frame, wild))
    assert fit.params.item() * 2000 > 800
    # One Newton step from the fit without it: the row's score is about its covariate.
    assert fit.params.item() == pytest.approx(
        plain.params.item() - 2000 * plain.cov.to_numpy().item(), abs=1e-6
    )


def test_a_users_function_is_compiled_as_it_was_for_its_fit():
    """There a false flag times infinity is 0. In NumPy it is NaN."""
    function = Pinned.of(lambda x: (x > 0) * jnp.log(x), "The function", np.zeros(()))
    assert cellwise(function, np.array([0.0, np.e])).tolist() == [[0, pytest.approx(1)]]
