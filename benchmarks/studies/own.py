"""Designs of our own: for the coverage of every model, and for the papers that have none."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr

import jaxsurv as js

from . import grouwels, kor
from .cells import COMPETING, LEFT, PAIR, RIGHT, STATUS, TRUNCATED, Cell

ROWS, EFFECTS, BOTH = 500, (0.5, -0.5), "z1 + z2"
ZEROS = js.simulate.SETTINGS[1]


def right_censored(n: int, seed: int) -> pd.DataFrame:
    return js.simulate.current_status(n, 1.0, seed=seed).assign(event=lambda rows: ~rows["right"])


def clustered(n: int, seed: int) -> pd.DataFrame:
    """Clusters of four share ``z1``, and their times have a normal copula with correlation 0.5."""
    generator, cluster = np.random.default_rng(seed), np.arange(n) // 4
    z1, z2 = generator.integers(2, size=n)[cluster], generator.normal(size=n)
    score = (generator.normal(size=n)[cluster] + generator.normal(size=n)) / 2**0.5
    time, end = -np.log(ndtr(score)) * np.exp(-EFFECTS[0] * z1 - EFFECTS[1] * z2), generator.uniform(0, 3, n)
    columns = {"time": np.minimum(time, end), "event": time <= end, "z1": z1, "z2": z2, "cluster": cluster}
    return pd.DataFrame(columns)


def undersampled(n: int, seed: int) -> pd.DataFrame:
    """A third of the censored rows are kept, each with a weight of 3."""
    frame = js.simulate.zero_inflated(5 * n, seed=seed).assign(weight=lambda rows: 1 + 2 * rows["censored"])
    return frame[~frame["censored"] | (frame.index % 3 == 0)].head(n)


def coverage(n: int = ROWS) -> list[Cell]:
    """Follow-up and windows are long enough for next to all of the susceptible to be seen."""
    simulate, cure = js.simulate, (2.0, -1.0, -1.0, 1.0)
    zeros, pair = partial(simulate.zero_inflated, n), partial(simulate.bivariate_zero_inflated, n)
    no_zeros = partial(zeros, ZEROS._replace(zero_intercept=-50.0))
    hazards = partial(simulate.mixture_cure, n, transform="ph")
    odds = partial(simulate.mixture_cure, n, follow_up=1000.0)
    status, windows = partial(simulate.current_status, n), partial(simulate.doubly_truncated, n, 12)
    competing = partial(simulate.dependent_censoring_cure, n, "B", transform="ph")
    designs = {
        "Cox": (js.Cox(BOTH), partial(right_censored, n), RIGHT, EFFECTS),
        "Cox, left-censored": (js.Cox("x"), no_zeros, LEFT, ZEROS[2:3]),
        "Cox, doubly censored": (js.Cox(BOTH), status, STATUS, EFFECTS),
        "Cox, current status": (js.Cox(BOTH), partial(status, 0.0), STATUS, EFFECTS),
        "ZeroInflatedCox": (grouwels.STEPS, zeros, LEFT, ZEROS[:3]),
        "ZeroInflatedCox, mal": (js.ZeroInflatedCox("x", "x", "mal"), zeros, LEFT, ZEROS[:3]),
        "ZeroInflatedCox, Weibull": (grouwels.WEIBULL, zeros, LEFT, ZEROS[:5]),
        "ZeroInflatedReversedCox": (
            js.ZeroInflatedReversedCox("x", "x"),
            partial(simulate.zero_inflated_reversed, n),
            LEFT,
            ZEROS[:3],
        ),
        "Pair, two stages": (
            grouwels.PAIRS["step two-stage"],
            pair,
            PAIR,
            (*ZEROS[:3], *ZEROS[:3], 3.0, 2.0),
        ),
        "Pair, joint": (grouwels.PAIRS["Weibull joint"], pair, PAIR, grouwels.WEIBULL_PAIR_TRUTH),
        "MixtureCure": (js.MixtureCure(BOTH, "z1"), hazards, RIGHT, cure),
        "MixtureCure, odds": (kor.ODDS, odds, RIGHT, cure),
        "MixtureCure, estimated r": (js.MixtureCure(BOTH, "z1", js.Logarithmic()), odds, RIGHT, (*cure, 1.0)),
        "DependentCensoringCure": (
            js.DependentCensoringCure(BOTH, "z1", BOTH),
            competing,
            COMPETING,
            (2.0, -1.0, -0.7, 0.3, 0.5, 0.0),
        ),
    }
    for method in ("logrank", "gehan", "li_taylor"):
        model = js.AFTCure(BOTH, "z1", method=method)
        designs[f"AFTCure, {method}"] = model, partial(simulate.aft_cure, n, "B"), RIGHT, (0.0, 0.5, 0.5, 1.0)
    for side in ("right", "left"):
        designs[f"ModifiedCox, {side}"] = (
            js.ModifiedCox(BOTH, side),
            partial(status, side=side),
            STATUS,
            (*EFFECTS, 0.6),
        )
    for method, law in [
        *product(("likelihood", "em", "ipw"), ["nonparametric"]),
        ("likelihood", "exponential"),
    ]:
        model = js.DoublyTruncatedCox(BOTH, method, law)
        designs[f"DoublyTruncatedCox, {method}, {law}"] = model, windows, TRUNCATED, (-2.0, -3.0)
    return [
        *(Cell(name, *design) for name, design in designs.items()),
        Cell(
            "Cox, clusters",
            js.Cox(BOTH),
            partial(clustered, n),
            RIGHT,
            EFFECTS,
            options={"cluster": "cluster"},
        ),
        Cell(
            "ZeroInflatedCox, sampling weights",
            grouwels.STEPS,
            partial(undersampled, n),
            LEFT,
            ZEROS[:3],
            options={"sampling_weights": "weight"},
        ),
    ]


def reversed_hazards() -> list[Cell]:
    model = js.ZeroInflatedReversedCox("x", zero="x")
    return [
        Cell(f"reversed, setting {setting}, n {n}", model, draw, LEFT, js.simulate.SETTINGS[setting][:3])
        for setting, n in product((1, 2, 4), (200, 500))
        for draw in [partial(js.simulate.zero_inflated_reversed, n, setting)]
    ]


def current_status() -> list[Cell]:
    return [
        Cell(
            f"{model.__name__}, p {p}",
            model(BOTH),
            partial(js.simulate.current_status, ROWS, p),
            STATUS,
            truth,
        )
        for p in (0.8, 0.5, 0.2)
        for model, truth in {js.ModifiedCox: (*EFFECTS, p), js.Cox: EFFECTS}.items()
    ]


def ties() -> list[Cell]:
    strong, mild = (-2.0, -3.0), (-0.5, -0.5)
    designs = [
        (strong, 9, 0),
        (strong, 9, 0.25),
        (strong, 9, 1),
        (strong, (5, 14), 0),
        (mild, 3, 0),
        (mild, 3, 0.5),
    ]
    return [
        Cell(
            f"effects {effects}, width {width}, resolution {resolution}, {method}",
            js.DoublyTruncatedCox(BOTH, method, ties="breslow"),
            partial(js.simulate.doubly_truncated, 280, width, effects=effects, resolution=resolution),
            TRUNCATED,
            effects,
            300,
        )
        for (effects, width, resolution), method in product(designs, ("likelihood", "em", "ipw"))
    ]
