"""The cure family restated subject by subject, with tables of rows by jumps, and nothing of the engine."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit

import jaxsurv as js

from .dense import maximise

RIGHT = js.right_censored("time", event="event")
COMPETING = js.competing_risks("time", event="event", competing="competing")
START_STOP = js.right_censored("time", event="event", entry="start", id="id")
COMPETING_START_STOP = js.competing_risks("time", "event", "competing", entry="start", id="id")


def subjects(seed=0, rows=100, decimals=1):
    """Rounding ties events with each other, with competing events and with censored times."""
    generator = np.random.default_rng(seed)
    x, z = generator.normal(size=rows), generator.integers(2, size=rows).astype(float)
    time = 2 * np.sqrt(generator.exponential(size=rows) / np.exp(0.6 * x - 0.5 * z))
    time[generator.random(rows) > expit(0.7 + 0.5 * z)] = np.inf
    other, end = generator.exponential(9 * np.exp(-0.4 * x)), generator.uniform(1, 20, rows)
    seen = np.minimum(np.minimum(time, other), end)
    columns = {"time": (seen + 0.1).round(decimals), "event": seen == time, "competing": seen == other}
    site, copies = generator.choice(["north", "south"], rows), generator.integers(1, 4, rows)
    return pd.DataFrame(columns).assign(
        x=x, z=z, site=site, copies=copies, start=0.0, id=np.arange(rows) + 100
    )


def split(frame, cuts, change=0.0, seed=0):
    """Cut every row at each time, shuffle the rows, and move ``x`` at random by about ``change``."""
    generator = np.random.default_rng(seed)
    for cut in cuts:
        crosses = (frame.start < cut) & (cut < frame.time)
        before = frame[crosses].assign(time=cut, event=False, competing=False)
        after = frame[crosses].assign(start=cut)
        after["x"] += change * generator.normal(size=len(after))
        frame = pd.concat([frame[~crosses], before, after])
    return frame.sample(frac=1, random_state=seed).reset_index(drop=True)


def identity(x, parameter=None):
    return x


def logarithmic(x, r):
    return jnp.log(1 + r * x) / r


def box_cox(x, rho):
    return ((1 + x) ** rho - 1) / rho


def clayton(theta):
    return lambda u, v: jnp.maximum(u**-theta + v**-theta - 1, 1e-30) ** (-1 / theta)


def frank(theta):
    return lambda u, v: (
        -jnp.log(1 + jnp.expm1(-theta * u) * jnp.expm1(-theta * v) / jnp.expm1(-theta)) / theta
    )


def gumbel(theta):
    # The nudge keeps the derivatives finite before a curve's first jump.
    return lambda u, v: jnp.exp(
        -(((1e-30 - jnp.log(u)) ** theta + (1e-30 - jnp.log(v)) ** theta) ** (1 / theta))
    )


def dense_cure_fit(frame, transforms, copula=None, *, cure=True, weights=None, strata=None):
    """Incidence on ``z``, latency on ``x + z``, and with a copula, competing on ``x``.

    Each transform is a function and its parameter, which is estimated, by its root, if it is a string.
    """
    frame = frame.sort_values(["id", "time"])
    number = pd.factorize(frame.id)[0]
    last, first = frame.groupby("id").tail(1), frame.groupby("id").head(1)
    weight = np.ones(len(last)) if weights is None else last[weights].to_numpy(float)
    stratum = np.zeros(len(frame)) if strata is None else frame[strata].to_numpy()
    own_rows, stop = number == np.arange(len(last))[:, None], frame.time.to_numpy()[:, None]
    # The first row's covariates hold from time 0.
    start = frame.groupby("id").time.shift(fill_value=0.0).to_numpy()[:, None]
    is_last, entry = ~frame.id.duplicated(keep="last").to_numpy(), first.start.to_numpy()[number, None]

    tables, position = [], 2 * cure + 2 + (copula is not None)
    terms = position + sum(isinstance(parameter, str) for _, parameter in transforms)
    jump_position, guess = terms, [np.zeros(position), np.ones(terms - position)]
    for flag in ("event", "competing")[: len(transforms)]:
        seen = frame[flag].to_numpy()
        grid_stratum, grid = map(
            np.array, zip(*sorted(set(zip(stratum[seen], stop[seen, 0], strict=True))), strict=True)
        )
        own = stratum[:, None] == grid_stratum
        latest = np.where(own, grid, -np.inf).max(axis=1)[is_last]
        during, at = own & (start < grid) & (grid <= stop), (own & (grid == stop))[is_last]
        tables.append(
            (during, during & (grid <= entry), at, latest, slice(jump_position, jump_position + len(grid)))
        )
        jump_position += len(grid)
        guess.append(-np.log(during.sum(axis=0)))
    event, competing = last.event.to_numpy(), last.competing.to_numpy() & (copula is not None)
    x, z = frame.x.to_numpy(), frame.z.to_numpy()

    def margin(k, parameters):
        """Survival at the exit and at the entry, and the density at the exit."""
        (function, parameter), (during, by_entry, at, _, place) = transforms[k], tables[k]
        beta, jumps = parameters[2 * cure :], jnp.exp(parameters[place])
        risk = jnp.exp(beta[2] * x if k else beta[0] * x + beta[1] * z)
        parameter = parameters[position] ** 2 if isinstance(parameter, str) else parameter
        exposure, entered = (own_rows @ (risk * (passed @ jumps)) for passed in (during, by_entry))
        survival, slope = jax.jvp(
            lambda e: jnp.exp(-function(e, parameter)), (exposure,), (jnp.ones(len(last)),)
        )
        return survival, jnp.exp(-function(entered, parameter)), -slope * risk[is_last] * (at @ jumps)

    def loglik(parameters):
        chance = jax.nn.sigmoid(parameters[0] + parameters[1] * z[is_last]) if cure else 1.0
        live, live_at_entry = (
            (times.to_numpy() <= tables[0][3]) | (not cure) for times in (last.time, first.start)
        )
        u, u_entry, density = margin(0, parameters)
        v, v_entry, other_density = margin(1, parameters) if copula else [jnp.ones(len(last))] * 3
        joint = copula or (lambda u, v: u * v)
        in_u, in_v = jax.vmap(jax.grad(joint, (0, 1)))(u, v)
        rows = jnp.where(
            competing,
            (chance * in_v * live + 1 - chance) * other_density,
            chance * joint(u, v) * live + (1 - chance) * v,
        )
        rows = jnp.where(event, chance * in_u * density, rows)
        return weight @ jnp.log(
            rows / (chance * joint(u_entry, v_entry) * live_at_entry + (1 - chance) * v_entry)
        )

    with jax.enable_x64(True):
        best = maximise(loglik, np.concatenate(guess), terms)
    factor = np.where(np.arange(terms) < position, 1, best.params)
    slope = np.where(np.arange(terms) < position, 1, 2 * best.params)
    return best._replace(params=factor * best.params, cov=best.cov * np.outer(slope, slope))
