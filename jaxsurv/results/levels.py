"""Confidence levels, and intervals that are symmetric on a scale without bounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..engine.bounds import Bounds

PerTerm = Float[np.ndarray, " terms"]


def tail_probability(level: float) -> float:
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; found {level}.")
    return (1 - level) / 2


def wald_intervals(bounds: Sequence[Bounds], free: PerTerm, reach: PerTerm, terms: pd.Index) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ends = [b.interval(e - r, e + r) for b, e, r in zip(bounds, free, reach, strict=True)]
    return pd.DataFrame(np.reshape(ends, (-1, 2)), terms, ["lower", "upper"])
