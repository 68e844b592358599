"""Subjects seen at visits, and the likelihood of their sets with a table of rows by points."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

import jaxsurv as js

BETWEEN = js.interval_censored("lower", "upper")
LATE = js.interval_censored("lower", "upper", "entry")
NEW = pd.DataFrame({"x": [-0.5, 1.0], "z": [0.0, 1.0], "site": ["north", "south"]})


def visits(rows=100, seed=0, apart=None, exact=0.2, count=4, step=0.05, late=False):
    """``apart`` is the value of the cured or of true zeros. Rounding ties bounds to exact values."""
    random = np.random.default_rng(seed)
    x, z = random.normal(size=rows), random.integers(2, size=rows).astype(float)
    time = np.sqrt(random.exponential(size=rows) / np.exp(0.6 * x - 0.5 * z))
    if apart is not None:
        time[random.random(rows) < expit(-0.8 + 0.5 * x)] = apart
    seen = np.sort(np.ceil(random.uniform(0, 6 if apart else 2.2, (rows, count)) / step) * step, axis=1)
    lower, upper = (
        np.where(seen < time[:, None], seen, 0).max(1),
        np.where(seen >= time[:, None], seen, np.inf).min(1),
    )
    is_exact = (random.random(rows) < exact) & np.isfinite(upper) & (time > 0)
    lower, upper = (np.where(is_exact, np.ceil(time / step) * step, each).round(6) for each in (lower, upper))
    if apart == 0:
        # A second assay tells of some whether they are zero.
        is_told = random.random(rows) < 0.4
        upper[is_told & (time == 0)], lower[~is_told & (lower == 0)] = 0, np.nan
    entry = np.where(late & (random.random(rows) < 0.5), np.minimum(seen[:, 0], 0.4).round(6), 0.0)
    frame = pd.DataFrame({"lower": lower, "upper": upper, "entry": entry, "x": x, "z": z})
    frame = frame.assign(site=random.choice(["north", "south"], rows), copies=random.integers(1, 4, rows))
    if late:
        frame = frame[time > entry].assign(lower=lambda own: own[["lower", "entry"]].max(axis=1))
    return frame.reset_index(drop=True)


def dense_maximum(frame, kind="plain", transform=lambda x: x, offset=None, end=None):
    """Mass may lie at every bound and entry. It gives the coefficients, as a fit lists them, and the maximum.

    ``kind`` is "plain", "cure", "zeros" or "reversed". With an ``offset`` the hazard has no other predictor.
    """
    lower, upper, entry = (frame[name].to_numpy()[:, None] for name in ("lower", "upper", "entry"))
    points = np.unique(np.concatenate([lower, upper, entry]))
    points = points[np.isfinite(points) & (points > 0)]
    if kind == "cure" and end is None:
        # Past a huge jump the likelihood is too flat for the optimiser, so each end of the tail is tried.
        begins = np.where(lower == upper, lower - 1e-9, lower)
        late = begins[(begins >= begins[upper < np.inf].max()) & (begins < _last_end(lower, upper))]
        ends = {points[points > each].min() for each in late}
        return max(
            (dense_maximum(frame, kind, transform, offset, each) for each in ends), key=lambda own: own[1]
        )
    if kind == "cure":
        points = points[points <= end]
    if kind in ("zeros", "reversed"):
        points = points[points >= _first_end(lower, upper)]
    points = points if kind == "cure" else np.append(points, np.inf)
    holds = np.where(lower == upper, points == lower, ~(points <= lower) & (points <= upper))
    design, logistic = frame[["x", "z"]].to_numpy(), np.stack([np.ones(len(frame)), frame["x"]], 1)
    design = design if offset is None else design[:, :0]
    terms = design.shape[1] + 2 * (kind != "plain")

    def loglik(free):
        risk = jnp.exp(design @ free[terms - design.shape[1] : terms] + (0 if offset is None else offset))[
            :, None
        ]
        survival = jnp.exp(-transform(risk * jnp.cumsum(free[terms:] / (1 - free[terms:]))))
        mass = -jnp.diff(survival, prepend=1.0, append=0.0)
        mass = mass[:, ::-1] if kind == "reversed" else mass
        chance, entered = (mass * holds).sum(1), (mass * (points > entry)).sum(1)
        share = jax.nn.sigmoid(logistic @ free[:2]) if kind != "plain" else None
        if kind == "cure":
            chance, entered = (
                share * chance + (1 - share) * np.isinf(upper[:, 0]),
                share * entered + 1 - share,
            )
        elif kind != "plain":
            chance = (1 - share) * chance + share * (np.isnan(lower[:, 0]) | (upper[:, 0] == 0))
        return jnp.log(chance / entered).sum()

    start = np.append(np.zeros(terms), 1 / np.arange(len(points), 1, -1))
    bounds = [(-3, 3)] * terms + [(1e-13, 1 - 1e-13)] * (len(points) - 1)
    with jax.enable_x64(True):
        loss = jax.jit(jax.value_and_grad(lambda free: -loglik(free)))
        found = minimize(
            loss, start, jac=True, bounds=bounds, method="SLSQP", options={"ftol": 1e-13, "maxiter": 2000}
        )
    return found.x[:terms], -float(found.fun)


def _last_end(lower, upper):
    """Of the latest set that holds no other."""
    begins = np.where(lower == upper, lower - 1e-9, lower)
    return upper[upper > begins[begins < upper[upper < np.inf].max()].max()].min()


def _first_end(lower, upper):
    """Of the earliest such set, among those that a non-zero row reaches."""
    return upper[upper > np.nanmin(np.where(lower == upper, lower - 1e-9, lower)[upper > 0])].min()
