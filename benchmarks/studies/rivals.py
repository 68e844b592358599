"""The estimators that the theses review or leave open, each beside the one that it rivals."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxsurv as js

from . import grouwels
from .cells import PAIR, RIGHT, Cell, coefficients
from .own import BOTH, ROWS, ZEROS

_ERRORS = {
    "Weibull": lambda generator, n: np.log(generator.exponential(size=n)),
    "lognormal": lambda generator, n: generator.normal(size=n),
}


def slopes(fit: object) -> pd.DataFrame:
    """Those of a smooth law's own parameters depend on its knots."""
    table = coefficients(fit)
    return table[~table.index.str.match(r"baseline|latency\[Intercept")]


def cures() -> list[Cell]:
    draws = {
        "ph": partial(js.simulate.mixture_cure, ROWS, transform="ph"),
        "po": partial(js.simulate.mixture_cure, ROWS, follow_up=1000.0),
    }
    return [
        Cell(f"Cure, {name}, {method}", model, draw, RIGHT, (2.0, -1.0, -1.0, 1.0))
        for name, draw in draws.items()
        for method in ("likelihood", "lu_ying")
        for model in [js.MixtureCure(BOTH, "z1", name, method=method)]
    ]


def accelerated(error: str, seed: int, n: int = ROWS) -> pd.DataFrame:
    """Events are also known to the nearest unit, and half of the subjects enter late."""
    generator = np.random.default_rng(seed)
    z1, z2, end = generator.integers(2, size=n), generator.random(n), generator.uniform(0, 100, n)
    time = np.exp(0.5 * z1 + z2 + _ERRORS[error](generator, n))
    time[generator.random(n) > expit(0.5 * z1)] = np.inf
    frame = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end, "z1": z1, "z2": z2})
    lower, entry = np.floor(frame["time"]), generator.uniform(-1, 1, n).clip(0)
    return frame.assign(lower=lower, upper=(lower + 1).where(time <= np.floor(end)), entry=entry)


def entered(seed: int) -> pd.DataFrame:
    return accelerated("lognormal", seed, 2 * ROWS).query("entry < time").head(ROWS)


def linear_models() -> list[Cell]:
    spline, truth = js.AFTCure(BOTH, "z1", baseline="spline"), (0.0, 0.5, 0.5, 1.0)
    designs = {
        f"{error} times, {name}": (replace(spline, baseline=baseline), partial(accelerated, error), RIGHT)
        for error in _ERRORS
        for name, baseline in {"ranks": "nonparametric", "spline": "spline"}.items()
    }
    rounded, late = js.interval_censored("lower", "upper"), js.right_censored("time", "event", "entry")
    designs["lognormal times, rounded, spline"] = spline, partial(accelerated, "lognormal"), rounded
    designs["lognormal times, late entries, spline"] = spline, entered, late
    return [Cell(f"AFT, {name}", *each, truth, measure=slopes) for name, each in designs.items()]


def pairs() -> list[Cell]:
    steps, draw = grouwels.PAIRS["step two-stage"], partial(js.simulate.bivariate_zero_inflated, ROWS)
    smooth = {name: replace(getattr(steps, name), baseline="spline") for name in ("first", "second")}
    models = {
        "steps, two stages": steps,
        "steps, joint": replace(steps, method="joint"),
        "splines, joint": replace(steps, method="joint", **smooth),
    }
    truth = *ZEROS[:3], *ZEROS[:3], 3.0, 2.0
    return [Cell(f"Pair, {name}", each, draw, PAIR, truth, measure=slopes) for name, each in models.items()]
