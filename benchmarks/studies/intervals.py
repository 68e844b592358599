"""Events that are seen between visits. The baseline is log-logistic, which no spline holds exactly."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import jaxsurv as js

from .cells import STATUS, Cell, coefficients
from .curves import LEVELS, Holds

ROWS, BOTH, EFFECTS, LOGISTIC = 500, "z1 + z2", (0.5, -0.5), (1.0, -0.5)
BETWEEN, LATE = js.interval_censored("lower", "upper"), js.interval_censored("lower", "upper", "entry")
BASELINES = {"steps": "nonparametric", "spline": "spline"}


def visits(
    seed: int,
    apart: float | None = None,
    count: int = 5,
    exact: float = 0.0,
    dates: bool = False,
    odds: bool = False,
    late: bool = False,
) -> pd.DataFrame:
    """``apart`` is the value of the cured or of the zeros. With ``dates`` all visits fall on half years."""
    random, n = np.random.default_rng(seed), ROWS * (1 + late)
    frame = pd.DataFrame({"z1": random.integers(2, size=n), "z2": random.normal(size=n)})
    hazard, risk = random.exponential(size=n), np.exp(frame.to_numpy() @ EFFECTS)
    baseline = np.log1p(np.expm1(hazard) / risk) if odds else hazard / risk
    time = 1.5 * np.expm1(np.minimum(baseline / 3, 100)) ** (1 / 3)
    if apart is not None:
        time = np.where(random.random(n) < expit(LOGISTIC[0] + LOGISTIC[1] * frame["z1"]), time, apart)
    seen = np.sort(random.uniform(0, 6 if apart else 2.5, (n, count)), axis=1)
    seen = np.ceil(2 * seen) / 2 if dates else seen
    lower = np.where(seen < time[:, None], seen, 0).max(axis=1)
    upper = np.where(seen >= time[:, None], seen, np.inf).min(axis=1)
    # Zeros are timed as often as other values, or being untimed would say something of the value.
    is_timed = (random.random(n) < exact) & np.isfinite(upper)
    lower, upper = np.where(is_timed, time, lower), np.where(is_timed, time, upper)
    is_bounded = (lower > 0) | is_timed
    frame = frame.assign(lower=np.where(is_bounded, lower, np.nan), upper=upper, entry=late * seen[:, 0])
    frame = frame.assign(time=np.where(upper < np.inf, upper, lower), left=lower == 0, right=upper == np.inf)
    return frame[(time > frame["entry"]) | (not late)].head(ROWS)


def regression_terms(fit: object) -> pd.DataFrame:
    table = coefficients(fit)
    return table[~table.index.str.startswith("baseline")]


def cells() -> list[Cell]:
    cox, cure = partial(js.Cox, BOTH), partial(js.MixtureCure, BOTH, "z1")
    cured, of_cure = {"apart": np.inf}, (*LOGISTIC, *EFFECTS)
    designs = {
        "Cox": (cox, {}, BETWEEN, EFFECTS),
        "Cox, shared dates": (cox, {"dates": True}, BETWEEN, EFFECTS),
        "Cox, 30% exact": (cox, {"exact": 0.3}, BETWEEN, EFFECTS),
        "Cox, late entries": (cox, {"late": True}, LATE, EFFECTS),
        "Cox, one visit": (cox, {"count": 1}, BETWEEN, EFFECTS),
        "Odds": (partial(js.MixtureCure, BOTH, None, "po"), {"odds": True}, BETWEEN, EFFECTS),
        "Cure": (cure, cured, BETWEEN, of_cure),
        "Cure, 12 visits": (cure, cured | {"count": 12}, BETWEEN, of_cure),
        "Cure, shared dates": (cure, cured | {"dates": True}, BETWEEN, of_cure),
        "Cure, odds": (partial(cure, "po"), cured | {"odds": True}, BETWEEN, of_cure),
        "Cure, doubly censored": (cure, cured | {"count": 1, "exact": 0.6}, STATUS, of_cure),
        "Cure, one visit": (cure, cured | {"count": 1}, STATUS, of_cure),
        "Zeros, 30% exact": (
            partial(js.ZeroInflatedCox, BOTH, "z1"),
            {"apart": 0.0, "exact": 0.3},
            BETWEEN,
            (*-np.array(LOGISTIC), *EFFECTS),
        ),
    }
    return [
        Cell(
            f"{name}, {label}",
            model(baseline=baseline),
            partial(_drawn, design),
            outcome,
            truth,
            measure=regression_terms,
        )
        for (name, (model, design, outcome, truth)), (label, baseline) in product(
            designs.items(), BASELINES.items()
        )
    ]


def curves() -> list[Cell]:
    """Each fit that gives intervals for its curves."""
    times, new = np.linspace(0.5, 1.5, 9), {"z1": 1, "z2": 0}
    survival, susceptible = (1 + (times / 1.5) ** 3) ** (-3 * np.exp(EFFECTS[0])), expit(sum(LOGISTIC))
    plain, cured = Holds(new, times, survival), Holds(new, times, 1 - susceptible * (1 - survival))
    cox, cure = js.Cox(BOTH, baseline="spline"), js.MixtureCure(BOTH, "z1", baseline="spline")
    designs = {
        "Cox, spline": (cox, {}, plain),
        "Cox, one visit, spline": (cox, {"count": 1}, plain),
        "Cox, shared dates, steps": (js.Cox(BOTH), {"dates": True}, plain),
        "Cox, 30% exact, steps": (js.Cox(BOTH), {"exact": 0.3}, plain),
        "Cure, spline": (cure, {"apart": np.inf}, cured),
        "Cure, shared dates, steps": (js.MixtureCure(BOTH, "z1"), {"apart": np.inf, "dates": True}, cured),
    }
    return [
        Cell(
            f"Curves of {name}", model, partial(_drawn, design), BETWEEN, (0.95,) * len(LEVELS), 500, measure
        )
        for name, (model, design, measure) in designs.items()
    ]


def _drawn(design: dict[str, object], seed: int) -> pd.DataFrame:
    return visits(seed, **design)
