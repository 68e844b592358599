from decimal import Decimal, localcontext

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import kendalltau, kstest

import jaxsurv as js


class AliMikhailHaq(js.Archimedean):
    bounds = (-1, 1)

    @staticmethod
    def generator(t, theta):
        return jnp.log((1 - theta * (1 - t)) / t)


class OwnClayton(js.Archimedean):
    bounds = (-1, np.inf)

    @staticmethod
    def generator(t, theta):
        return (t**-theta - 1) / theta


def textbook_cdf(family, u, v, theta):
    """In decimals, whose precision the caller sets."""
    if family is js.Frank:
        return -(1 + ((-theta * u).exp() - 1) * ((-theta * v).exp() - 1) / ((-theta).exp() - 1)).ln() / theta
    if family is js.Gumbel:
        return (-(((-u.ln()) ** theta + (-v.ln()) ** theta) ** (1 / theta))).exp()
    if family is AliMikhailHaq:
        return u * v / (1 - theta * (1 - u) * (1 - v))
    total = u**-theta + v**-theta - 1
    return total ** (-1 / theta) if total > 0 else Decimal(0)


def by_differences(family, u, v, theta):
    """The logarithms of C, of its slopes and of its density, from differences taken with 400 digits."""
    with localcontext(prec=400):
        u, v, theta, nudge = *map(Decimal, (u, v, theta)), 1 - Decimal("1e-50")
        here, less_u, less_v, less_both = (
            textbook_cdf(family, a, b, theta) for b in (v, v * nudge) for a in (u, u * nudge)
        )
        du, dv = u * (1 - nudge), v * (1 - nudge)
        values = (
            here,
            (here - less_u) / du,
            (here - less_v) / dv,
            (here - less_u - less_v + less_both) / du / dv,
        )
        return [float(value.ln()) for value in values]


MEMBERS = [
    *((js.Clayton, theta) for theta in (-0.6, -1e-9, 1e-9, 0.03, 2.0, 8.0)),
    *((js.Frank, theta) for theta in (-300.0, -4.0, -1e-9, 1e-9, 0.03, 5.0, 300.0)),
    *((js.Gumbel, theta) for theta in (1 + 1e-9, 1.5, 12.0)),
]
OWN_MEMBERS = [(AliMikhailHaq, -0.7), (AliMikhailHaq, 0.8), (OwnClayton, 2.0), (OwnClayton, -0.6)]
MIDDLE = [(0.3, 0.6), (0.5, 0.5), (0.9, 0.05), (0.1, 0.15)]
TAILS = [(1e-25, 0.4), (1e-25, 1e-20), (1 - 1e-12, 0.4), (1 - 1e-12, 1 - 1e-10), (1e-20, 1 - 1e-12)]


def kernel(family, points, theta):
    with jax.enable_x64(True):
        return np.array(jax.jit(family.logs)(*np.log(points).T, theta)).T


@pytest.mark.parametrize(("family", "theta"), MEMBERS + OWN_MEMBERS)
def test_derivatives_agree_with_finite_differences(family, theta):
    points = MIDDLE if issubclass(family, js.Archimedean) else MIDDLE + TAILS
    expected = [by_differences(family, u, v, theta) for u, v in points]
    np.testing.assert_allclose(kernel(family, points, theta), expected, rtol=1e-10, atol=1e-11)


@pytest.mark.parametrize(
    ("family", "thetas"),
    [
        (js.Clayton, [-0.2, 0.0, 0.015, 3.0]),
        (js.Frank, [-40.0, 0.0, 0.02, 6.0]),
        (js.Gumbel, [1.0, 2.5]),
        (AliMikhailHaq, [0.0, 0.6]),
    ],
)
def test_autodiff_agrees_with_finite_differences_also_at_independence(family, thetas):
    with jax.enable_x64(True):
        values = jax.jit(lambda inputs: jnp.stack(family.logs(*inputs)))
        slopes = jax.jit(jax.jacrev(values))
        curvatures = jax.jit(jax.jacfwd(slopes))
        for inputs in (np.array([*np.log(point), theta]) for point in MIDDLE for theta in thetas):
            for function, derivative in ((values, slopes), (slopes, curvatures)):
                differences = [(function(inputs + h) - function(inputs - h)) / 2e-6 for h in 1e-6 * np.eye(3)]
                np.testing.assert_allclose(
                    derivative(inputs), np.stack(differences, -1), rtol=1e-5, atol=1e-6
                )
        if not issubclass(family, js.Archimedean):
            for logs in ([-600.0, -500.0], [-1e-200, -1e-90], [-600.0, 0.0]):
                assert np.isfinite(curvatures(np.array([*logs, thetas[-1]]))).all()


@pytest.mark.parametrize("copula", [js.Independence(), js.Clayton(0), js.Frank(0), js.Gumbel(1)], ids=repr)
def test_independence(copula):
    u, v = np.array(MIDDLE + TAILS).T
    np.testing.assert_allclose(copula.cdf(u, v), u * v, rtol=1e-13)
    np.testing.assert_allclose(copula.conditional_cdf(u, v), v, rtol=1e-13)
    np.testing.assert_allclose(copula.pdf(u, v), 1, rtol=1e-13)
    assert copula.tau == 0


@pytest.mark.parametrize("copula", [js.Clayton(-0.5), js.Frank(3), js.Gumbel(2)], ids=repr)
def test_the_edges_of_the_square(copula):
    assert copula.cdf([0, 0.3, 1, 0.3, 1], [0.3, 0, 0.3, 1, 1]).tolist() == [0, 0, 0.3, 0.3, 1]
    assert copula.conditional_cdf([0.3, 0.3], [0, 1]).tolist() == [0, 1]


def test_kendalls_tau():
    assert [js.Clayton(2).tau, js.Gumbel(4).tau, OwnClayton(6).tau] == pytest.approx(
        [0.5, 0.75, 0.75], abs=1e-10
    )
    for theta in (0.09, 0.11, 4.2084, 80.0):
        debye = quad(lambda t: t / np.expm1(t), 0, theta, epsabs=1e-13, epsrel=1e-13)[0] / theta
        assert (
            js.Frank(theta).tau
            == -js.Frank(-theta).tau
            == pytest.approx(1 - 4 * (1 - debye) / theta, abs=1e-12)
        )
    assert AliMikhailHaq(0.5).tau == pytest.approx(1 - 2 * (0.5 + 0.25 * np.log(0.5)) / 0.75, abs=1e-10)


@pytest.mark.parametrize(
    ("family", "taus"),
    [
        (js.Clayton, [-0.9, 0, 0.3, 0.99]),
        (js.Frank, [-0.99, -0.2, 0, 1e-6, 0.999]),
        (js.Gumbel, [0, 0.4]),
        (AliMikhailHaq, [-0.15, 0.3]),
        (OwnClayton, [-0.3, 0.8]),
    ],
)
def test_tau_to_theta_and_back(family, taus):
    assert [family(tau=tau).tau for tau in taus] == pytest.approx(taus, abs=1e-11)


@pytest.mark.parametrize(
    ("family", "tau"),
    [(js.Clayton, 0.75), (js.Clayton, -0.4), (js.Frank, -0.5), (js.Gumbel, 0.6), (AliMikhailHaq, 0.25)],
)
def test_sampling(family, tau):
    copula = family(tau=tau)
    u, v = copula.sample(4000, seed=1).T
    assert kendalltau(u, v).statistic == pytest.approx(tau, abs=0.03)
    assert min(kstest(each, "uniform").pvalue for each in (u, v)) > 0.01
    assert np.mean((u < 0.2) & (v < 0.3)) == pytest.approx(copula.cdf(0.2, 0.3), abs=0.015)
    assert copula.sample(4000, seed=1)[:, 1].tolist() == v.tolist()


class Rising(js.Archimedean):
    bounds = (0, 1)

    @staticmethod
    def generator(t, theta):
        return theta * jnp.log(t)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: js.Gumbel(tau=-0.2), "Gumbel cannot have tau=-0.2"),
        (lambda: js.Clayton(-2), "Clayton cannot have theta=-2"),
        (lambda: js.Frank(tau=1), "Frank cannot have tau=1"),
        (lambda: AliMikhailHaq(tau=0.5), "cannot have tau=0.5"),
        (lambda: js.Frank(2, tau=0.1), "not both"),
        (lambda: js.Frank(np.nan), "finite number"),
        (lambda: js.Clayton().sample(3), "whole family"),
        (lambda: js.Clayton(1).cdf(0.5, 1.5), "between 0 and 1"),
        (Rising, "Rising.generator must be convex, and fall to 0"),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_tau_of_0_is_exactly_independence():
    assert js.Frank(tau=0) == js.Frank(theta=0)
