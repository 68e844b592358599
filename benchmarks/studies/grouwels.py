"""The designs of Grouwels (2015), chapters 2 to 4."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtri

import jaxsurv as js

from .cells import LEFT, PAIR, Cell, coefficients, step_values, with_estimates

DATA_SETS, TIMES = 500, (20, 30, 40)
# The source takes 1,000. With these a standard error is good to 7%, which costs 0.3 points of coverage.
REPLICATES = 100
# These pin a mean standard error down to about 2%.
FOR_MEAN_ERRORS = 100
STEPS, WEIBULL = (js.ZeroInflatedCox("x", zero="x", baseline=each) for each in ("nonparametric", "weibull"))


def pair_model(baseline: str, method: str = "two_stage") -> js.BivariateZeroInflated:
    margins = (js.ZeroInflatedCox(x, zero=x, baseline=baseline) for x in ("x1", "x2"))
    return js.BivariateZeroInflated(*margins, method=method)


PAIRS = {
    "Weibull joint": pair_model("weibull", "joint"),
    "Weibull two-stage": pair_model("weibull"),
    "step two-stage": pair_model("nonparametric"),
}


def margin_truth(setting: int, j: object = "") -> dict[str, float]:
    design, suffix = js.simulate.SETTINGS[setting], f"_{j}" if j else ""
    names = f"zero{suffix}[Intercept]", f"zero{suffix}[x{j}]", f"hazard{suffix}[x{j}]"
    return dict(zip(names, design[:3], strict=True))


def baseline_truth(setting: int, j: object = "") -> dict[str, float]:
    design = js.simulate.SETTINGS[setting]
    return {f"Lambda{j}({t})": (t / design.scale) ** design.shape for t in TIMES}


def with_baseline(fit: object) -> pd.DataFrame:
    values = step_values(fit.baseline, TIMES)
    return with_estimates(fit, {f"Lambda({t})": v for t, v in zip(TIMES, values, strict=True)})


def with_baselines(fit: object) -> pd.DataFrame:
    params, estimates = fit.params, {}
    baseline = None if "baseline_1" in params else fit.baseline
    for j in (1, 2):
        if baseline is None:
            values = (np.array(TIMES) / params[f"baseline_{j}", "scale"]) ** params[f"baseline_{j}", "shape"]
        else:
            values = step_values(baseline[baseline["margin"] == j], TIMES)
        estimates |= {f"Lambda{j}({t})": value for t, value in zip(TIMES, values, strict=True)}
    return with_estimates(fit, estimates)


def by_bootstrap(fit: object) -> pd.DataFrame:
    table = coefficients(fit).assign(se=fit.bootstrap(REPLICATES, progress=False).se.to_numpy())
    reach = ndtri(0.975) * table["se"]
    return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)


def by_jackknife(fit: object) -> pd.DataFrame:
    return with_estimates(fit, {}).assign(se=fit.jackknife(progress=False).se.to_numpy())


def single(method: str) -> list[Cell]:
    return [
        Cell(
            f"{method}, setting {setting}, n {n}",
            js.ZeroInflatedCox("x", zero="x", method=method),
            partial(js.simulate.zero_inflated, n, setting),
            LEFT,
            margin_truth(setting) | baseline_truth(setting),
            DATA_SETS,
            with_baseline,
        )
        for setting, n in product(js.simulate.SETTINGS, (100, 200, 500))
    ]


def without_zeros() -> list[Cell]:
    return [
        Cell(
            f"Cox, setting {setting}, n 100",
            js.Cox("x"),
            partial(js.simulate.zero_inflated, 100, setting),
            LEFT,
            (design.hazard_slope,),
            DATA_SETS,
        )
        for setting, design in js.simulate.SETTINGS.items()
    ]


def bootstrapped() -> list[Cell]:
    model = js.ZeroInflatedCox("x", zero="x", method="mal")
    return [
        Cell(f"mal bootstrap, n {n}", model, draw, LEFT, margin_truth(1), DATA_SETS, by_bootstrap)
        for n in (100, 200)
        for draw in [partial(js.simulate.zero_inflated, n)]
    ]


def pairs(*settings: int) -> list[Cell]:
    cells = []
    for setting, n, (name, model) in product(settings, (200, 500), PAIRS.items()):
        margins, theta = (1, 6.0) if setting == 4 else (setting, 2.0)
        truth = {}
        for j in (1, 2):
            truth |= margin_truth(margins, j) | baseline_truth(margins, j)
        truth |= {"dependence[psi]": 3.0, "dependence[theta]": theta}
        draw = partial(js.simulate.bivariate_zero_inflated, n, setting)
        cells.append(
            Cell(f"{name}, setting {setting}, n {n}", model, draw, PAIR, truth, DATA_SETS, with_baselines)
        )
    return cells


WEIBULL_PAIR_TRUTH = (*js.simulate.SETTINGS[1][:5], *js.simulate.SETTINGS[1][:5], 3.0, 2.0)


def pair_errors() -> list[Cell]:
    design = partial(js.simulate.bivariate_zero_inflated, 200), PAIR, WEIBULL_PAIR_TRUTH
    return [
        Cell("joint, information", PAIRS["Weibull joint"], *design, FOR_MEAN_ERRORS),
        Cell(
            "two-stage, sandwich",
            PAIRS["Weibull two-stage"],
            *design,
            FOR_MEAN_ERRORS,
            options={"robust": True},
        ),
        Cell(
            "two-stage, default",
            PAIRS["Weibull two-stage"],
            *design,
            FOR_MEAN_ERRORS,
            explains="two-stage, sandwich",
        ),
        Cell("two-stage, jackknife", PAIRS["Weibull two-stage"], *design, FOR_MEAN_ERRORS, by_jackknife),
    ]
