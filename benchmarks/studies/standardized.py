"""How often the intervals of standardised differences cover. The true values are by quadrature."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, gamma

import jaxsurv as js

from .cells import COMPETING, LEFT, RIGHT, Cell
from .own import BOTH, ROWS

ARMS = {"z1": [0, 1]}
# Midpoints for the standard normal z2, which the cure designs truncate at 2.
_Z2 = np.linspace(-2, 2, 801)[1::2, None]
_SHARES = np.exp(-(_Z2[:, 0] ** 2) / 2) / np.exp(-(_Z2**2) / 2).sum()
_STEPS = 4000


@dataclass(frozen=True)
class Differences:
    # Each quantity, with its times.
    asked: tuple[tuple[str, tuple[float, ...] | None], ...]

    def __call__(self, fit: object) -> pd.DataFrame:
        return pd.concat(
            [fit.standardize(name, ARMS, times=times).differences for name, times in self.asked],
            ignore_index=True,
        )


def with_zeros(n: int, seed: int) -> pd.DataFrame:
    """A Weibull law of shape 2, and limits that are uniform up to 1."""
    generator = np.random.default_rng(seed)
    z1, z2 = generator.integers(2, size=n), generator.choice(_Z2[:, 0], n, p=_SHARES)
    value = np.sqrt(generator.exponential(size=n) * np.exp(0.5 * z1 - 0.5 * z2))
    value, limit = value * (generator.random(n) > expit(-1 + 0.6 * z1 + 0.8 * z2)), generator.random(n)
    return pd.DataFrame({"value": np.maximum(value, limit), "censored": value < limit, "z1": z1, "z2": z2})


def _of_zeros(z1: int) -> list[np.ndarray]:
    zero, risk = expit(-1 + 0.6 * z1 + 0.8 * _Z2), np.exp(-0.5 * z1 + 0.5 * _Z2)
    return [zero, 1 - (1 - zero) * np.exp(-risk), (1 - zero) * gamma(1.5) / np.sqrt(risk)]


def _of_cure(z1: int) -> list[np.ndarray]:
    def survival(times: np.ndarray) -> np.ndarray:
        return 1 - expit(2 - z1) * -np.expm1(-(times**2) * np.exp(_Z2 - z1))

    return [survival(np.array([np.inf, 0.5, 1.5])), 2 * survival(_midpoints(2)).mean(axis=1, keepdims=True)]


def _of_dependent(z1: int) -> list[np.ndarray]:
    susceptible, risk, theta = expit(2 - z1), np.exp(0.3 * _Z2 - 0.7 * z1), 2 * 0.3 / 0.7

    def incidence(time: float) -> np.ndarray:
        """The event's density, times the slope of Clayton's copula in the event's survival."""
        times = _midpoints(time)
        u, v = np.exp(-risk * times**2), np.exp(-0.15 * np.exp(0.5 * z1) * times)
        slope = u ** (-theta - 1) * (u**-theta + v**-theta - 1) ** (-1 / theta - 1)
        return susceptible * time * (2 * times * risk * u * slope).mean(axis=1, keepdims=True)

    return [1 - susceptible + 0 * risk, 1 + susceptible * np.expm1(-risk), incidence(1), incidence(2)]


def _midpoints(end: float) -> np.ndarray:
    return (np.arange(_STEPS) + 0.5) * end / _STEPS


def cells(n: int = ROWS) -> list[Cell]:
    designs = {
        "MixtureCure": (
            (js.MixtureCure(BOTH, BOTH), partial(js.simulate.mixture_cure, n, transform="ph"), RIGHT),
            _of_cure,
            (("cure", None), ("survival", (0.5, 1.5)), ("restricted_mean", (2.0,))),
        ),
        "ZeroInflatedCox": (
            (js.ZeroInflatedCox(BOTH, BOTH), partial(with_zeros, n), LEFT),
            _of_zeros,
            (("zero", None), ("cdf", (1.0,)), ("mean", None)),
        ),
        "DependentCensoringCure": (
            (
                js.DependentCensoringCure(BOTH, "z1", BOTH),
                partial(js.simulate.dependent_censoring_cure, n, "B", transform="ph"),
                COMPETING,
            ),
            _of_dependent,
            (("cure", None), ("survival", (1.0,)), ("cumulative_incidence", (1.0, 2.0))),
        ),
    }
    return [
        Cell(
            f"Differences of {name}",
            *design,
            tuple(_SHARES @ (np.hstack(truth(1)) - np.hstack(truth(0)))),
            measure=Differences(asked),
        )
        for name, (design, truth, asked) in designs.items()
    ]
