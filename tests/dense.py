"""Each likelihood restated from its definition, with a table of rows by jumps, and maximised by SciPy.

Nothing here comes from the engine: there is no sorting, padding, whitening or elimination.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxsurv as js

from .samples import DELAYED, LEFT, MAL, REVERSED, WEIBULL


class Maximum(NamedTuple):
    params: np.ndarray
    cov: np.ndarray
    loglik: float
    jumps: np.ndarray


def assert_agrees(fit, expected):
    assert fit.converged
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(fit.cov, expected.cov, rtol=1e-6, atol=1e-8)
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-8)
    if len(expected.jumps):
        np.testing.assert_allclose(fit.baseline["jump"], expected.jumps, rtol=1e-8)


def dense_fit(case, frame, weights=None, strata=None):
    weight = np.ones(len(frame)) if weights is None else frame[weights].to_numpy(float)
    stratum = np.zeros(len(frame)) if strata is None else frame[strata].to_numpy()
    restate = _efron if getattr(case.model, "ties", None) == "efron" else _full_likelihood
    restate = _weibull if case is WEIBULL else restate
    with jax.enable_x64(True):
        return maximise(*restate(case, frame, weight, stratum))


def _full_likelihood(case, frame, weight, stratum):
    time, exact = frame["time"].to_numpy(), frame["exact"].to_numpy()
    grid = sorted(set(zip(stratum[exact], time[exact], strict=True)))
    if isinstance(case.model, js.Cox) and case.outcome == LEFT:
        for level in set(stratum):
            if (time[(stratum == level) & ~exact] <= time[(stratum == level) & exact].min()).any():
                grid = sorted([*grid, (level, -1.0)])
    grid_stratum, jump_time = map(np.array, zip(*grid, strict=True))
    own = stratum[:, None] == grid_stratum
    at, before = own & (jump_time == time[:, None]), own & (jump_time < time[:, None])
    entry = frame["entry"].to_numpy() if case.outcome == DELAYED else np.zeros(len(frame))
    by_entry = own & (jump_time <= entry[:, None])
    last = np.where(own, jump_time, -np.inf).max(axis=1)
    x, terms = frame[["x", "z"]].to_numpy(), 2 if isinstance(case.model, js.Cox) else 4

    def loglik(parameters):
        jumps, risk = jnp.exp(parameters[terms:]), jnp.exp(x @ parameters[terms - 2 : terms])
        chance = jax.nn.sigmoid(parameters[0] + parameters[1] * x[:, 0])

        def survival(passed):
            return jnp.exp(-risk * (passed @ jumps))

        density = (at @ jumps) * risk * survival(before | at)
        if case is MAL:
            so_far = (grid_stratum[:, None] == grid_stratum) & (jump_time <= jump_time[:, None])
            masses = risk[:, None] * jumps * jnp.exp(-risk[:, None] * (so_far @ jumps))
            rows = jnp.where(exact, (1 - chance) * density, chance + (1 - chance) * (before * masses).sum(1))
        elif case is REVERSED:
            below = survival(own & ~before)
            censored = chance + (1 - chance) * below * (at | before).any(axis=1)
            rows = jnp.where(exact, (1 - chance) * (at @ jumps) * risk * below, censored)
        elif isinstance(case.model, js.ZeroInflatedCox):
            rows = jnp.where(exact, (1 - chance) * density, 1 - (1 - chance) * survival(before))
        elif isinstance(case.model, js.MixtureCure):
            rows = jnp.where(
                exact, chance * density, 1 - chance + chance * survival(before | at) * (time <= last)
            )
            rows /= 1 - chance + chance * survival(by_entry) * (entry <= last)
        elif case.outcome == LEFT:
            rows = jnp.where(exact, density, 1 - survival(before))
        else:
            rows = jnp.where(exact, density, survival(before | at)) / survival(by_entry)
        return weight @ jnp.log(rows)

    return loglik, np.concatenate([np.zeros(terms), np.full(len(grid), -3.0)]), terms


def _weibull(case, frame, weight, stratum):
    """In the shapes and scales themselves."""
    time, exact, x = frame["time"].to_numpy(), frame["exact"].to_numpy(), frame[["x", "z"]].to_numpy()
    levels, level = np.unique(stratum, return_inverse=True)

    def loglik(parameters):
        zero = jax.nn.sigmoid(parameters[0] + parameters[1] * x[:, 0])
        shape, scale = parameters[4:].reshape(2, -1)[:, level]
        hazard = (time / scale) ** shape * jnp.exp(x @ parameters[2:4])
        density = shape * hazard / time * jnp.exp(-hazard)
        return weight @ jnp.log(jnp.where(exact, (1 - zero) * density, 1 - (1 - zero) * jnp.exp(-hazard)))

    return loglik, np.concatenate([np.zeros(4), np.repeat([2.0, 3.0], len(levels))]), 4 + 2 * len(levels)


def _efron(case, frame, weight, stratum):
    """The partial likelihood of the repeated rows, plus the constant that makes it a full one."""
    rows = np.repeat(np.arange(len(frame)), weight.astype(int))
    frame, stratum = frame.iloc[rows], stratum[rows]
    time, exact, x = frame["time"].to_numpy(), frame["exact"].to_numpy(), frame[["x", "z"]].to_numpy()
    entry = frame["entry"].to_numpy() if case.outcome == DELAYED else np.zeros(len(frame))
    shares = []
    for level, when in set(zip(stratum[exact], time[exact], strict=True)):
        at_risk = (stratum == level) & (entry < when) & (when <= time)
        tied = at_risk & exact & (time == when)
        shares += [at_risk - gone / tied.sum() * tied for gone in range(tied.sum())]

    def loglik(beta):
        return (x[exact] @ beta).sum() - jnp.log(np.array(shares) @ jnp.exp(x @ beta)).sum() - exact.sum()

    return loglik, np.zeros(2), 2


def maximise(loglik, start, terms):
    loss_and_score = jax.jit(jax.value_and_grad(lambda parameters: -loglik(parameters)))

    def score(parameters):
        return np.asarray(loss_and_score(parameters)[1])

    def information(parameters):
        nudges = 1e-6 * np.diag(np.maximum(np.abs(parameters), 1))
        return np.array([(score(parameters + h) - score(parameters - h)) / (2 * h.max()) for h in nudges])

    # Long steps would reach parameters at which the plain formulas overflow.
    options = {"max_trust_radius": 4.0}
    best = minimize(
        loss_and_score, start, jac=True, hess=information, method="trust-exact", options=options
    ).x
    # SciPy stops where the loss no longer shows a gain, which is at half the digits.
    for _ in range(3):
        best = best - np.linalg.solve(information(best), score(best))
    cov = np.linalg.inv(information(best))[:terms, :terms]
    return Maximum(best[:terms], cov, -float(loss_and_score(best)[0]), np.exp(best[terms:]))
