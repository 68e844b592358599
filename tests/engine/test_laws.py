"""What follows from a log survival, and the one program that evaluates it on tables of any shape."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.engine.cellwise import BLOCK, cellwise
from jaxsurv.engine.likelihood.law import Law, ProportionalHazards
from jaxsurv.engine.likelihood.problem import Observation
from jaxsurv.engine.likelihood.transformations import BoxCoxKernel, LogarithmicKernel, Transformed
from jaxsurv.models.cure.law import Cure
from jaxsurv.models.zero_inflated.reversed_model import ReversedZeroInflated
from jaxsurv.results.baselines import first_reaching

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
        for name in "with_density", "log_cdf":
            own, derived = (
                jax.jit(jax.vmap(partial(getattr(kind, name), law), (0, 0, None)))(eta, baseline, row)
                for kind in (type(law), Law)
            )
            np.testing.assert_allclose(own, derived, rtol=1e-9)


def _sum_if(values):
    return jnp.where(values["flag"], values["row"] + values["column"], values["one"]), values["row"]


@pytest.mark.parametrize(
    ("rows", "columns"), [(1, 1), (0, 3), (3, 0), (700, 13), (2, BLOCK + 5), (BLOCK + 1, 1)]
)
def test_blocks_cover_a_table_of_any_shape(rows, columns):
    random = np.random.default_rng(0)
    row, column, flag = (
        random.normal(size=(rows, 1)),
        random.normal(size=columns),
        random.random((rows, columns)) < 0.5,
    )
    found = cellwise(_sum_if, {"row": row, "column": column, "flag": flag, "one": 7.0})
    np.testing.assert_array_equal(found, [np.where(flag, row + column, 7.0), row + 0 * column])


@pytest.mark.parametrize("rows", [1, 40, BLOCK])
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
    plain, fit = (js.Cox("x").fit(each, RIGHT, weights="copies") for each in (frame, wild))
    assert fit.params.item() * 2000 > 800
    # One Newton step from the fit without it: the row's score is about its covariate.
    assert fit.params.item() == pytest.approx(
        plain.params.item() - 2000 * plain.cov.to_numpy().item(), abs=1e-6
    )
