"""The design of Cho (2016), section 3."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import jaxsurv as js

from .cells import RIGHT, TRUNCATED, Cell, step_values, with_estimates

TIMES = (5.48, 4.64, 3.53)
TRUTH = {"hazard[z1]": -2.0, "hazard[z2]": -3.0}
TRUTH |= {f"S({t:g})": np.exp(-np.expm1(t) * np.exp(-5)) for t in TIMES}


def with_survival(fit: object) -> pd.DataFrame:
    """At z1 = z2 = 1."""
    chances = np.exp(-step_values(fit.baseline, TIMES) * np.exp(fit.params.sum()))
    return with_estimates(fit, {f"S({t:g})": s for t, s in zip(TIMES, chances, strict=True)})


def truncated(law: str) -> list[Cell]:
    return [
        Cell(
            f"em, {law}, width {width}, n {n}",
            js.DoublyTruncatedCox("z1 + z2", "em", law),
            partial(js.simulate.doubly_truncated, n, width),
            TRUNCATED,
            TRUTH,
            measure=with_survival,
        )
        for width, n in product((6, 9, 12), (100, 200, 400))
    ]


def whole_population(n: int, seed: int) -> pd.DataFrame:
    return js.simulate.doubly_truncated(n, np.inf, rate=1e9, seed=seed).assign(event=True)


def untruncated() -> list[Cell]:
    return [
        Cell(
            f"Cox without truncation, n {n}",
            js.Cox("z1 + z2"),
            partial(whole_population, n),
            RIGHT,
            TRUTH,
            measure=with_survival,
            explains=f"em, exponential, width 12, n {n}",
        )
        for n in (200, 400)
    ]
