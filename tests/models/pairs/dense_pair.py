"""The pair's likelihood as Grouwels (2015, equation 4.1) has it, with textbook copulas and their autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit


def clayton(u, v, theta):
    return (u**-theta + v**-theta - 1) ** (-1 / theta)


def frank(u, v, theta):
    return -jnp.log(1 + jnp.expm1(-theta * u) * jnp.expm1(-theta * v) / jnp.expm1(-theta)) / theta


def gumbel(u, v, theta):
    return jnp.exp(-(((-jnp.log(u)) ** theta + (-jnp.log(v)) ** theta) ** (1 / theta)))


def both_zero(first, second, psi):
    middle = 1 + (psi - 1) * (first + second)
    return (middle - jnp.sqrt(middle**2 - 4 * psi * (psi - 1) * first * second)) / (2 * (psi - 1))


def terms(copula, first, second, psi, theta):
    """A row for each cell. A margin is its chance of a zero, distribution function, density and flag."""
    (zero_1, u, density_1, exact_1), (zero_2, v, density_2, exact_2) = first, second
    both, possible = both_zero(zero_1, zero_2, psi), (u > 0) & (v > 0)
    arguments = jnp.where(possible, u, 0.5), jnp.where(possible, v, 0.5), theta * jnp.ones_like(u)
    forms = copula, jax.grad(copula, 0), jax.grad(copula, 1), jax.grad(jax.grad(copula, 0), 1)
    joined = possible * jnp.choose(
        exact_1 + 2 * exact_2, [jax.vmap(form)(*arguments) for form in forms], mode="clip"
    )
    return jnp.stack(
        [
            both * ~exact_1 * ~exact_2,
            (zero_1 - both) * ~exact_1 * jnp.where(exact_2, density_2, v),
            (zero_2 - both) * ~exact_2 * jnp.where(exact_1, density_1, u),
            (1 - zero_1 - zero_2 + both)
            * joined
            * jnp.where(exact_1, density_1, 1)
            * jnp.where(exact_2, density_2, 1),
        ]
    )


def loglik(*arguments):
    return jnp.log(terms(*arguments).sum(axis=0)).sum()


def weibull_margin(frame, j, intercept, slope, effect, shape, scale):
    value, x = frame[f"value{j}"].to_numpy(), frame[f"x{j}"].to_numpy()
    hazard = (value / scale) ** shape * jnp.exp(effect * x)
    density = shape * hazard / value * jnp.exp(-hazard)
    return (
        jax.nn.sigmoid(intercept + slope * x),
        -jnp.expm1(-hazard),
        density,
        ~frame[f"censored{j}"].to_numpy(),
    )


def step_margin(frame, j, fit):
    """From the tables of a margin that was fitted alone."""
    value, x = frame[f"value{j}"].to_numpy()[:, None], frame[f"x{j}"].to_numpy()
    (intercept, slope, effect), baseline = fit.params, fit.baseline
    exact, risk = ~frame[f"censored{j}"].to_numpy(), np.exp(effect * x)
    jump = exact * ((baseline["time"].to_numpy() == value) @ baseline["jump"].to_numpy())
    hazard = risk * ((baseline["time"].to_numpy() < value) @ baseline["jump"].to_numpy() + jump)
    return expit(intercept + slope * x), -np.expm1(-hazard), risk * jump * np.exp(-hazard), exact
