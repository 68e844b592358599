"""The grouped likelihood from its definition: each row's mass at each value, summed over its set."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsurv as js

from .dense import maximise
from .samples import DELAYED, LEFT


def restated(case, frame, strata=None, hazard=lambda x, parameter: x, parameters=0):
    """The rows' log-likelihoods, a start, and the number of coefficients. ``hazard`` is a transformation."""
    time, exact = frame["time"].to_numpy(), frame["exact"].to_numpy()
    stratum = np.zeros(len(frame)) if strata is None else frame[strata].to_numpy()
    is_left, is_mixture = case.outcome == LEFT, not isinstance(case.model, js.Cox)
    grid = set(zip(stratum[exact], time[exact], strict=True))
    for level in set(stratum) if is_left and not is_mixture else ():
        if (time[(stratum == level) & ~exact] <= time[(stratum == level) & exact].min()).any():
            grid.add((level, -1.0))
    grid_stratum, value = map(np.array, zip(*sorted(grid), strict=True))
    own, same = stratum[:, None] == grid_stratum, grid_stratum[:, None] == grid_stratum
    sign = -1 if isinstance(case.model, js.ZeroInflatedReversedCox) else 1
    earlier = same & (sign * value < sign * value[:, None])
    outlived = (own & ~exact[:, None] & (time[:, None] >= value)).any(axis=0)
    takes_rest = ~earlier.any(axis=0) & (is_left | is_mixture | ~outlived)
    holds = np.where(exact[:, None], value == time[:, None], (value < time[:, None]) == is_left)
    holds &= own & (exact[:, None] | (value != time[:, None]))
    entry = frame["entry"].to_numpy() if case.outcome == DELAYED else np.full(len(frame), -np.inf)
    x, terms = frame[["x", "z"]].to_numpy(), 2 + 2 * is_mixture

    def logliks(given):
        jumps = jnp.zeros(len(value)).at[~takes_rest].set(jnp.exp(given[terms + parameters :]))
        risk = jnp.exp(x @ given[terms - 2 : terms])[:, None]
        before, after = (jnp.exp(-hazard(risk * (earlier @ jumps + by), given[terms])) for by in (0, jumps))
        mass = own * (before - after * ~takes_rest)
        apart = jax.nn.sigmoid((given[0] + given[1] * x[:, 0]) * (1 if is_left else -1)) * is_mixture

        def chance(values, is_open):
            return apart * is_open + (1 - apart) * ((values * mass).sum(1) + is_open * (1 - mass.sum(1)))

        return jnp.log(chance(holds, ~exact) / chance(value > entry[:, None], True))

    start = np.concatenate([np.zeros(terms), np.ones(parameters), np.full((~takes_rest).sum(), -3.0)])
    return logliks, start, terms + parameters


def dense_fit(case, frame, weights=None, strata=None, penalty=lambda given: 0.0, **law):
    weight = np.ones(len(frame)) if weights is None else frame[weights].to_numpy(float)
    with jax.enable_x64(True):
        logliks, start, terms = restated(case, frame, strata=strata, **law)
        return maximise(lambda given: weight @ logliks(given) - penalty(given), start, terms)


def assert_agrees(fit, expected, tolerance=1e-8):
    assert (fit.converged, fit.ties) == (True, "grouped")
    np.testing.assert_allclose(fit.params, expected.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(fit.cov, expected.cov, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(fit.loglik, expected.loglik, atol=1e-8)
