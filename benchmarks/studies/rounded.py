"""Values that are rounded up to a few steps. The last step takes all that are larger."""

from functools import partial
from itertools import product

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit

import jaxsurv as js

from .cells import COMPETING, LEFT, PAIR, RIGHT, STATUS, TRUNCATED, Cell

BOTH, EFFECTS, LOGISTIC = "z1 + z2", (1.0, -1.0), (0.8, -0.5)
PSI, THETA, LARGEST = 3.0, 2.0, 2.5
SIZES, STEPS = (500, 4000), (5, 15, 50)


class Subjects:
    def __init__(self, n: int, steps: int, seed: int) -> None:
        self.random, self.n, self.steps = np.random.default_rng(seed), n, steps
        self.frame = pd.DataFrame({"z1": self.random.integers(2, size=n), "z2": self.random.normal(size=n)})
        self.risk = np.exp((self.frame - [0.5, 0]).to_numpy() @ EFFECTS)
        self.chance = expit(LOGISTIC[0] + LOGISTIC[1] * self.frame["z1"].to_numpy())

    def rounded(self, time: np.ndarray) -> np.ndarray:
        return np.minimum(np.ceil(time / LARGEST * self.steps), self.steps)

    def values(self, odds: bool = False, hazard: np.ndarray | None = None) -> np.ndarray:
        """Under either model, a subject whose risk is 1 has the survival ``exp(-t**2)``."""
        hazard = self.random.exponential(size=self.n) if hazard is None else hazard
        return self.rounded(np.sqrt(np.log1p(np.expm1(hazard) / self.risk) if odds else hazard / self.risk))

    def among(self, share: float) -> np.ndarray:
        """One of the first steps."""
        return self.random.integers(1, int(share * self.steps) + 1, self.n).astype(float)

    def followed(self, time: np.ndarray) -> pd.DataFrame:
        end = self.among(2)
        return self.frame.assign(time=np.minimum(time, end), event=time <= end)

    def measured(self, value: np.ndarray, suffix: str = "") -> pd.DataFrame:
        """Half of the samples have the first step as their limit, so that every step can be detected."""
        limit = np.where(self.random.random(self.n) < 0.5, 1.0, self.among(0.4))
        columns = {"value" + suffix: np.maximum(value, limit), "censored" + suffix: value < limit}
        self.frame = self.frame.assign(**columns)
        return self.frame

    def unless_apart(self, value: np.ndarray, apart: float) -> np.ndarray:
        return np.where(self.random.random(self.n) < self.chance, value, apart)


def times(n: int, steps: int, seed: int, odds: bool = False, cure: bool = False) -> pd.DataFrame:
    own = Subjects(n, steps, seed)
    return own.followed(own.unless_apart(own.values(odds), np.inf) if cure else own.values(odds))


def late_entries(n: int, steps: int, seed: int) -> pd.DataFrame:
    own = Subjects(3 * n, steps, seed)
    return own.followed(own.values()).assign(entry=own.among(0.6) - 1).query("entry < time").head(n)


def measurements(n: int, steps: int, seed: int, zeros: bool = True, mirrored: bool = False) -> pd.DataFrame:
    own = Subjects(n, steps, seed)
    value = steps + 1 - own.values() if mirrored else own.values()
    return own.measured(own.unless_apart(value, 0.0) if zeros else value)


def pairs(n: int, steps: int, seed: int) -> pd.DataFrame:
    own = Subjects(n, steps, seed)
    zero, middle = 1 - own.chance, 1 + 2 * (1 - own.chance) * (PSI - 1)
    both = (middle - np.sqrt(middle**2 - 4 * PSI * (PSI - 1) * zero**2)) / (2 * (PSI - 1))
    cell, (u, chance) = own.random.random(n), own.random.random((2, n))
    v = (1 + u**-THETA * (chance ** (-THETA / (1 + THETA)) - 1)) ** (-1 / THETA)
    is_zero = cell < zero, (cell < both) | (cell > 1 - zero + both)
    for suffix, uniform, absent in zip("12", (u, v), is_zero, strict=True):
        own.measured(np.where(absent, 0.0, own.values(hazard=-np.log1p(-uniform))), suffix)
    return own.frame


def windows(n: int, steps: int, seed: int) -> pd.DataFrame:
    own = Subjects(3 * n, steps, seed)
    lower = own.among(1.2) - 0.6 * steps
    frame = own.frame.assign(time=own.values(), lower=lower, upper=lower + steps)
    return frame.query("lower <= time <= upper").head(n)


def competing(n: int, steps: int, seed: int) -> pd.DataFrame:
    """Which event came first is known, though their times are rounded."""
    own = Subjects(n, steps, seed)
    hazard, other = -np.log(js.Clayton(tau=0.3).sample(n, seed=own.random)).T
    time, rival = own.unless_apart(np.sqrt(hazard / own.risk), np.inf), 2.5 * np.sqrt(other)
    first, end = np.ceil(np.minimum(time, rival) / LARGEST * steps), own.among(3)
    flags = {"event": (first <= end) & (time < rival), "competing": (first <= end) & (rival < time)}
    return own.frame.assign(time=np.minimum(first, end), **flags)


def accelerated(n: int, steps: int, seed: int, back: float = 0.0) -> pd.DataFrame:
    """Here the size of a time counts, so no step is the last."""
    own = Subjects(n, steps, seed)
    time = np.sqrt(own.random.exponential(size=n) / own.risk) / LARGEST * steps
    end = own.among(4)
    time = own.unless_apart(np.ceil(time) - back, np.inf)
    return own.frame.assign(time=np.minimum(time, end), event=time <= end)


def status(n: int, steps: int, seed: int) -> pd.DataFrame:
    own = Subjects(n, steps, seed)
    time, visit, timed = own.values(), own.among(1), own.random.random(n) < 0.6
    right = time > visit
    return own.frame.assign(time=np.where(right | ~timed, visit, time), left=~right & ~timed, right=right)


def own_odds(eta, baseline, row):
    return -jnp.log1p(jnp.exp(eta["odds"]) * baseline)


def cells() -> list[Cell]:
    zeros, cure = (*-np.array(LOGISTIC), *EFFECTS), (*LOGISTIC, *EFFECTS)
    margin, late = js.ZeroInflatedCox(BOTH, "z1"), js.right_censored("time", "event", "entry")
    odds = partial(times, odds=True, cure=True)
    own = js.RowModel(None, {"odds": BOTH}, js.StepBaseline("odds"), log_survival=own_odds, ties="grouped")
    return _each_size(
        {
            "Cox": (js.Cox(BOTH), times, RIGHT, EFFECTS),
            "Cox, late entries": (js.Cox(BOTH), late_entries, late, EFFECTS),
            "Cox, left-censored": (js.Cox(BOTH), partial(measurements, zeros=False), LEFT, EFFECTS),
            "Cox, doubly censored": (js.Cox(BOTH), status, STATUS, EFFECTS),
            "ZeroInflatedCox": (margin, measurements, LEFT, zeros),
            "ZeroInflatedReversedCox": (
                js.ZeroInflatedReversedCox(BOTH, "z1"),
                partial(measurements, mirrored=True),
                LEFT,
                zeros,
            ),
            "MixtureCure": (js.MixtureCure(BOTH, "z1"), partial(times, cure=True), RIGHT, cure),
            "MixtureCure, odds": (js.MixtureCure(BOTH, "z1", "po"), odds, RIGHT, cure),
            "MixtureCure, estimated r": (
                js.MixtureCure(BOTH, "z1", js.Logarithmic()),
                odds,
                RIGHT,
                (*cure, 1),
            ),
            "Pair": (js.BivariateZeroInflated(margin, margin), pairs, PAIR, (*zeros, *zeros, PSI, THETA)),
            "DoublyTruncatedCox": (js.DoublyTruncatedCox(BOTH), windows, TRUNCATED, EFFECTS),
            "DoublyTruncatedCox, ipw": (js.DoublyTruncatedCox(BOTH, "ipw"), windows, TRUNCATED, EFFECTS),
            "RowModel": (own, partial(times, odds=True), RIGHT, EFFECTS),
        },
        STEPS,
        1000,
    )


def without_grouping() -> list[Cell]:
    cure, slopes = (*LOGISTIC, *EFFECTS), (*LOGISTIC, -0.5, 0.5)
    return _each_size(
        {
            "DependentCensoringCure": (js.DependentCensoringCure(BOTH, "z1"), competing, COMPETING, cure),
            "AFTCure": (js.AFTCure(BOTH, "z1"), accelerated, RIGHT, slopes),
            "AFTCure, midpoints": (js.AFTCure(BOTH, "z1"), partial(accelerated, back=0.5), RIGHT, slopes),
            "ModifiedCox": (js.ModifiedCox(BOTH), status, STATUS, (*EFFECTS, 0.6)),
        },
        (*STEPS, 500),
        100,
    )


def _each_size(designs: dict[str, tuple], steps: tuple[int, ...], data_sets: int) -> list[Cell]:
    return [
        Cell(f"{name}, n {n}, {count:,} steps", model, partial(draw, n, count), outcome, truth, data_sets)
        for (name, (model, draw, outcome, truth)), n, count in product(designs.items(), SIZES, steps)
    ]
