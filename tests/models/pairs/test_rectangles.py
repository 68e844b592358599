"""A pair of rounded values has the copula's mass on a rectangle."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.engine.copulas.rectangles import Side, log_joint

from ...dense import maximise
from ...engine.test_copulas import OwnClayton
from ...samples import assert_influence_is_that_of_refits, assert_survives_saving, outside_the_data, repeated
from . import dense_pair

OUTCOME = js.left_censored("value1", censored="censored1"), js.left_censored("value2", censored="censored2")
MODEL = js.BivariateZeroInflated(*(js.ZeroInflatedCox(f"x{j}", zero=f"x{j}") for j in (1, 2)))
pytestmark = outside_the_data


@pytest.fixture(scope="module")
def frame():
    setting = js.simulate.Setting(-1.2, 0.1, -0.1, shape=3, scale=30, highest_limit=35)
    pairs = js.simulate.bivariate_zero_inflated(130, setting, seed=1)
    pairs = pairs.assign(value1=np.ceil(pairs.value1 / 8), value2=np.ceil(pairs.value2 / 5))
    # A limit above every detected value.
    pairs.loc[0, ["value1", "censored1"]] = 99.0, True
    return pairs


def ends(fit, frame, j):
    """The chance of a zero, and the non-zero values' distribution function at both ends of each row's set."""
    zero, value, exact = (
        fit.predict_zero(frame).to_numpy(),
        frame[f"value{j}"],
        ~frame[f"censored{j}"].to_numpy(),
    )
    below, at = ((np.diag(fit.predict_cdf(frame, value - by)) - zero) / (1 - zero) for by in (0.5, 0))
    return zero, exact, np.where(exact, below, 0), np.where(exact, at, below)


@pytest.mark.parametrize(
    ("family", "copula"),
    [
        (js.Clayton, dense_pair.clayton),
        (OwnClayton, dense_pair.clayton),
        (js.Frank, dense_pair.frank),
        (js.Gumbel, dense_pair.gumbel),
    ],
)
@pytest.mark.slow
def test_against_four_corners(frame, family, copula):
    fit = replace(MODEL, copula=family()).fit(frame, OUTCOME)
    assert (fit.ties, fit.model.first.ties, fit.model.second.ties) == ("grouped",) * 3
    (zero_1, exact_1, *u), (zero_2, exact_2, *v) = (
        ends(margin.fit(frame, OUTCOME[j - 1]), frame, j)
        for j, margin in ((1, MODEL.first), (2, MODEL.second))
    )

    def terms(psi, theta):
        def corner(a, b):
            inside = (np.minimum(a, b) > 1e-12) & (np.maximum(a, b) < 1 - 1e-12)
            return jnp.where(
                inside, copula(np.where(inside, a, 0.5), np.where(inside, b, 0.5), theta), np.minimum(a, b)
            )

        both = dense_pair.both_zero(zero_1, zero_2, psi)
        mass = corner(u[1], v[1]) - corner(u[0], v[1]) - corner(u[1], v[0]) + corner(u[0], v[0])
        first, second = (zero_1 - both) * ~exact_1 * (v[1] - v[0]), (zero_2 - both) * ~exact_2 * (u[1] - u[0])
        return jnp.stack([both * ~exact_1 * ~exact_2, first, second, (1 - zero_1 - zero_2 + both) * mass])

    with jax.enable_x64(True):
        best = maximise(lambda given: jnp.log(terms(*given).sum(axis=0)).sum(), np.array([2.0, 2.0]), 2)
        cells = np.array(terms(*best.params))
    np.testing.assert_allclose(
        [*fit.params["dependence"], fit.loglik], [*best.params, best.loglik], rtol=1e-7
    )
    np.testing.assert_allclose(
        fit.posterior_zero(), ((cells[0] + cells[1:3]) / cells.sum(axis=0)).T, atol=1e-7
    )
    assert_survives_saving(fit, lambda each: [each.ties, *each.params], model=replace(MODEL, copula=family()))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Many values are tied")
@pytest.mark.parametrize("second", [{}, {"ties": "breslow"}, {"baseline": "weibull"}], ids=str)
def test_errors_and_replicates_are_those_of_refits_whatever_the_other_margin(frame, second):
    model = replace(MODEL, second=replace(MODEL.second, **second))
    fit = assert_influence_is_that_of_refits(model, frame, OUTCOME)
    assert fit.ties == ("grouped and breslow" if second else "grouped")
    replicates = fit.bootstrap(2, progress=False)
    again = fit.model.fit(repeated(frame, replicates.counts(1)), OUTCOME)
    np.testing.assert_allclose(replicates.params.loc[1], again.params, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("family", [js.Clayton, js.Frank, js.Gumbel])
def test_without_ties_a_large_sample_gives_the_papers_estimate(family):
    pairs = js.simulate.bivariate_zero_inflated(20_000, copula=family(tau=0.7), seed=1)
    plain = replace(MODEL, copula=family()).fit(pairs, OUTCOME)
    first, second = (replace(each, ties="grouped") for each in (MODEL.first, MODEL.second))
    grouped = js.BivariateZeroInflated(first, second, family()).fit(pairs, OUTCOME)
    assert (plain.ties, grouped.converged) == ("breslow", True)
    np.testing.assert_allclose((grouped.params - plain.params) / plain.se, 0, atol=0.25)
    np.testing.assert_allclose(grouped.se, plain.se, rtol=0.03)


@pytest.mark.parametrize(
    ("u", "v", "theta", "tolerance"),
    [
        ((0.2, 0.5), (0.4, 0.9), 2.0, 1e-13),
        ((0.0, 0.1), (0.7, 1.0), 2.0, 1e-11),
        ((0.3, 0.3 + 1e-12), (0.4, 0.9), 2.0, 1e-12),
        ((0.3, 0.3 + 1e-9), (0.6, 0.6 + 1e-9), 2.0, 1e-12),
        ((0.3, 0.305), (0.6, 0.607), 5.0, 1e-7),
        ((1e-9, 2e-9), (1e-9, 3e-9), 2.0, 1e-12),
        # The four corners agree in all their digits.
        ((0.02, 0.025), (0.9, 0.95), 12.0, 0.02),
    ],
)
def test_a_rectangle_keeps_its_digits(u, v, theta, tolerance):
    def side(low, high):
        return Side(
            jnp.log(max(low, 1e-300)), jnp.array(True), -jnp.log1p(-low), jnp.array((high - low) / (1 - low))
        )

    with mpmath.workdps(80):
        (a, b), (c, d) = ([mpmath.mpf(max(each, 1e-300)) for each in pair] for pair in (u, v))
        corners = [dense_pair.clayton(*at, mpmath.mpf(theta)) for at in ((b, d), (a, c), (a, d), (b, c))]
        expected = float(mpmath.log((sum(corners[:2]) - sum(corners[2:])) / (b - a) / (d - c)))
    with jax.enable_x64(True):
        assert jax.jit(log_joint, static_argnums=0)(
            js.Clayton.logs, side(*u), side(*v), theta
        ) == pytest.approx(expected, abs=tolerance)
