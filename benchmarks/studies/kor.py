"""The designs of Kor (2010), chapters 3, 5 and 6."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxsurv as js

from .cells import COMPETING, RIGHT, Cell, coefficients, step_values, with_estimates

TIMES, COMPETING_TIMES = (0.5773, 1.0, 1.732), (0.9589, 2.3105, 4.621)
AFT = js.AFTCure("z1 + z2", incidence="z1")
ODDS = js.MixtureCure("z1 + z2", incidence="z1", transform="po")


def cure_truth(incidence: tuple[float, float], latency: tuple[float, float]) -> dict[str, float]:
    names = "incidence[Intercept]", "incidence[z1]", "p0", "p1", "latency[z1]", "latency[z2]"
    return dict(zip(names, (*incidence, *expit(np.cumsum(incidence)), *latency), strict=True))


def chances(fit: object) -> dict[str, float]:
    return dict(zip(("p0", "p1"), expit(fit.params["incidence"].cumsum()), strict=True))


def with_chances(fit: object) -> pd.DataFrame:
    return pd.concat([coefficients(fit), pd.DataFrame({"estimate": chances(fit)})])


def with_baselines(fit: object) -> pd.DataFrame:
    baseline, estimates = fit.baseline, {}
    if "part" in baseline:
        baseline, other = (baseline[baseline["part"] == part] for part in ("latency", "competing"))
        estimates = {
            f"R2({t:g})": v for t, v in zip(COMPETING_TIMES, step_values(other, COMPETING_TIMES), strict=True)
        }
    estimates |= {f"R({t:g})": v for t, v in zip(TIMES, np.expm1(step_values(baseline, TIMES)), strict=True)}
    return with_estimates(fit, chances(fit) | estimates)


def accelerated() -> list[Cell]:
    return [
        Cell(
            f"AFT {setting}, latency {latency}, n {n}",
            AFT,
            partial(js.simulate.aft_cure, n, setting, latency=latency),
            RIGHT,
            cure_truth((0.0, 0.5), latency),
            measure=with_chances,
        )
        for setting, latency, n in product("AB", [(0.5, 1.0), (0.8, 3.0)], (100, 200, 500))
    ]


def proportional_odds() -> list[Cell]:
    truth = cure_truth((2.0, -1.0), (-1.0, 1.0)) | {f"R({t:g})": t**2 for t in TIMES}
    return [
        Cell(f"odds, {censored}% censored, n {n}", ODDS, draw, RIGHT, truth, measure=with_baselines)
        for (censored, follow_up), n in product({25: 31.0, 40: 7.4}.items(), (200, 500))
        for draw in [partial(js.simulate.mixture_cure, n, follow_up=follow_up)]
    ]


def dependent() -> list[Cell]:
    cells = []
    for tau, (setting, rate) in product((0.3, 0.5), {"A": 0.3, "B": 0.15}.items()):
        copula = js.Clayton(tau=tau)
        model = js.DependentCensoringCure("z1 + z2", "z1", "z1 + z2", copula, transform="po")
        truth = cure_truth((2.0, -1.0), (-0.7, 0.3)) | {f"R({t:g})": t**2 for t in TIMES}
        truth |= {"competing[z1]": 0.5, "competing[z2]": 0.0} | {
            f"R2({t:g})": rate * t for t in COMPETING_TIMES
        }
        draw = partial(js.simulate.dependent_censoring_cure, 300, setting, copula=copula, censoring="fixed")
        cells.append(
            Cell(f"dependent {setting}, tau {tau}", model, draw, COMPETING, truth, measure=with_baselines)
        )
    return cells


def with_late_event(draw: Callable[..., pd.DataFrame], seed: int) -> pd.DataFrame:
    """An event of next to no weight, after all follow-up, leaves nobody in the tail that counts as cured."""
    late = pd.DataFrame({"time": [1e3], "event": True, "z1": 0, "z2": 0.0, "weight": 1e-6})
    return pd.concat([draw(seed=seed).assign(weight=1.0), late], ignore_index=True)


def without_tail_rule() -> list[Cell]:
    return [
        replace(
            cell,
            name=f"{cell.name}, free tail",
            draw=partial(with_late_event, cell.draw),
            options={"weights": "weight"},
            explains=cell.name,
        )
        for cell in proportional_odds()[2:]
    ]


def independent() -> list[Cell]:
    """The thesis gives only the shares of events. Uniform censoring up to these times has them."""
    truth = cure_truth((2.0, -1.0), (-0.7, 0.3)) | {f"R({t:g})": t**2 for t in TIMES}
    return [
        Cell(f"independent, {share}% events", ODDS, draw, RIGHT, truth, measure=with_baselines)
        for share, follow_up in {50: 4.0, 63: 7.8}.items()
        for draw in [partial(js.simulate.mixture_cure, 300, latency=(-0.7, 0.3), follow_up=follow_up)]
    ]
