"""The level and the power of the tests of a model, and the further estimators under truncation."""

import warnings
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import jaxsurv as js

from .cells import COMPETING, PAIR, RIGHT, TRUNCATED, Cell

ROWS = 500
_TIMES = np.linspace(3, 13, 9)


def _verdicts(**found: bool) -> pd.DataFrame:
    return pd.DataFrame({"estimate": found}, dtype=float).rename(lambda name: name.replace("_", " "))


def of_latency(fit: object) -> pd.DataFrame:
    return _verdicts(Rejects=fit.check().p_value < 0.05)


def of_choice(fit: object) -> pd.DataFrame:
    """The fit is the true one, and the other of hazards and odds is wrong."""
    table, wrong = fit.compare_transforms(), {"ph": "po", "po": "ph"}[fit.model.transform]
    other = replace(fit.model, transform=wrong).fit(fit._inputs.frame, RIGHT)
    return _verdicts(
        Rejects_the_wrong_one=table["p_value"][wrong] < 0.05,
        Check_chooses_well=not table["chosen"][wrong],
        Likelihood_chooses_well=fit.loglik > other.loglik,
    )


def of_law(fit: object) -> pd.DataFrame:
    return _verdicts(Rejects=fit.truncation_test(2000).p_value < 0.05)


def in_steps(n: int, seed: int) -> pd.DataFrame:
    frame = js.simulate.mixture_cure(n, transform="ph", seed=seed)
    return frame.assign(time=np.ceil(4 * frame["time"]) / 4)


def true_latencies() -> list[Cell]:
    odds, competing = js.MixtureCure("z1 + z2", "z1", "po"), js.simulate.dependent_censoring_cure
    dependent = js.DependentCensoringCure("z1 + z2", "z1", "z1", js.Clayton(tau=0.3), transform="po")
    designs = {
        "odds, 500 rows": (odds, partial(js.simulate.mixture_cure, ROWS), RIGHT),
        "odds, 140 rows": (odds, partial(js.simulate.mixture_cure, 140), RIGHT),
        "hazards, rounded": (js.MixtureCure("z1 + z2", "z1"), partial(in_steps, ROWS), RIGHT),
        "dependent censoring": (dependent, partial(competing, ROWS, "B", censoring="fixed"), COMPETING),
    }
    return [Cell(f"Check of {name}", *each, (0.0,), measure=of_latency) for name, each in designs.items()]


def choices() -> list[Cell]:
    return [
        Cell(
            f"True {transform}, {n} rows",
            js.MixtureCure("z1 + z2", "z1", transform, ties="grouped"),
            partial(js.simulate.mixture_cure, n, transform=transform),
            RIGHT,
            (0.0,) * 3,
            200,
            of_choice,
        )
        for transform, n in product(("ph", "po"), (140, ROWS))
    ]


def with_shape(shape: float, seed: int) -> pd.DataFrame:
    """Left truncation by a Weibull law."""
    frame = js.simulate.doubly_truncated(ROWS, np.inf, seed=seed)
    return frame.assign(**{name: frame[name] ** (1 / shape) for name in ("time", "lower")})


def laws() -> list[Cell]:
    windows = js.simulate.doubly_truncated
    designs = {
        "true exponential, 500 rows": ("exponential", partial(windows, ROWS), 1000),
        "true exponential, 140 rows": ("exponential", partial(windows, 140), 1000),
        "true exponential, uneven widths": ("exponential", partial(windows, ROWS, (6, 12)), 1000),
        "true Weibull": ("weibull", partial(with_shape, 1.25), 1000),
        "exponential for a Weibull of shape 1.25": ("exponential", partial(with_shape, 1.25), 200),
        "uniform for an exponential, 140 rows": ("uniform", partial(windows, 140), 200),
    }
    return [
        Cell(f"Law: {name}", js.DoublyTruncatedCox("1", "ipw", law), draw, TRUNCATED, (0.0,), sets, of_law)
        for name, (law, draw, sets) in designs.items()
    ]


def of_copula(fit: object) -> pd.DataFrame:
    """With 19 samples the least p-value is 5%, which costs some power."""
    return _verdicts(
        Rejects=fit.copula_test(19, seed=int(1e6 * abs(fit.loglik)), progress=False).p_value <= 0.05
    )


def pairs_of(n: int, copula: object, step: float, seed: int) -> pd.DataFrame:
    """Rounded values have one limit, of two steps."""
    frame = js.simulate.bivariate_zero_inflated(n, 2, copula=copula, seed=seed)
    for j in (1, 2) if step else ():
        value = np.floor(frame[f"true_value{j}"] / step)
        frame[f"value{j}"], frame[f"censored{j}"] = np.maximum(value, 2), value < 2
    return frame


def copulas() -> list[Cell]:
    designs = {
        "true Clayton, 140 rows": (js.Clayton, js.Clayton, 140, 0, 1000),
        "true Frank, 140 rounded rows": (js.Frank, js.Frank, 140, 4, 1000),
        "Clayton for Gumbel, 140 rows": (js.Clayton, js.Gumbel, 140, 0, 200),
        "Frank for Gumbel, 500 rows": (js.Frank, js.Gumbel, ROWS, 0, 200),
    }
    return [
        Cell(
            f"Copula: {name}", model, partial(pairs_of, n, true(tau=0.5), step), PAIR, (0.0,), sets, of_copula
        )
        for name, (assumed, true, n, step, sets) in designs.items()
        for model in [js.BivariateZeroInflated(js.ZeroInflatedCox("x1"), js.ZeroInflatedCox("x2"), assumed())]
    ]


def odds_under_truncation() -> list[Cell]:
    draw = partial(js.simulate.doubly_truncated, ROWS, 12, transform="po")
    models = {each: js.DoublyTruncatedCox("z1 + z2", each, transform="po") for each in ("likelihood", "ipw")}
    return [Cell(f"Odds, {name}", each, draw, TRUNCATED, (-2.0, -3.0)) for name, each in models.items()]


def of_npmle(fit: object) -> pd.DataFrame:
    risks = np.exp([-2 * z1 - 3 * z2 for z1, z2 in product((0, 1), range(1, 5))])
    truth = np.exp(-np.outer(np.expm1(_TIMES), risks)).mean(axis=1)
    curve, covered = js.efron_petrosian(fit._inputs.frame, TRUNCATED), []
    for simultaneous in (False, True):
        table = curve.survival_interval(_TIMES, simultaneous=simultaneous)
        covered.append(((table["lower"] <= truth) & (truth <= table["upper"])).to_numpy())
    return _verdicts(
        **dict(zip(("Early", "Middle", "Late"), covered[0][::4], strict=True)), Band=all(covered[1])
    )


def npmle_curves() -> list[Cell]:
    model, draw = js.DoublyTruncatedCox("1", "ipw"), partial(js.simulate.doubly_truncated, ROWS, 12)
    draws = {"exact": draw, "rounded": partial(draw, resolution=0.25)}
    return [
        Cell(f"NPMLE, {name}", model, each, TRUNCATED, (0.0,) * 4, measure=of_npmle)
        for name, each in draws.items()
    ]


def steady_hazard(n: int, is_fixed: bool, seed: int) -> pd.DataFrame:
    """Nobody is cured."""
    generator = np.random.default_rng(seed)
    time, end = generator.exponential(size=n), 1.0 if is_fixed else generator.random(n)
    return pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})


def follow_up_verdicts(draw: partial, seed: int) -> pd.Series:
    """Of every fit, since one in which the cure has run to 0 is the very sign of short follow-up."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        fit = js.MixtureCure("1").fit(draw(seed=seed), RIGHT)
    test = fit.follow_up_test().iloc[0]
    warns = any("Follow-up looks too short" in str(each.message) for each in warned)
    finds, original = test["p_value"] < 0.05, (1 - test["events"] / fit.n_obs) ** fit.n_obs < 0.05
    return pd.Series({"Rule warns": warns, "Test": finds, "Both": warns and finds, "Original": original})


def follow_ups() -> dict[str, partial]:
    designs = {}
    for n in (140, 1000):
        designs[f"steady hazard, uniform censoring, {n} rows"] = partial(steady_hazard, n, False)
        designs[f"steady hazard, fixed censoring, {n} rows"] = partial(steady_hazard, n, True)
        for transform, end in ("ph", 2), ("ph", 3), ("po", 7.4), ("ph", 5), ("ph", 10):
            draw = partial(js.simulate.mixture_cure, n, transform=transform, follow_up=end)
            designs[f"{transform}, follow-up {end}, {n} rows"] = draw
    return designs
