"""What a model tells the engine, and the tables and curves made from its fit."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float

from .data.layout import Rules
from .likelihood.problem import RowLikelihood
from .likelihood.start import Start

Values = Float[np.ndarray, "rows columns"]

# P(Y > t) from the linear predictors, the cumulative hazard at t, and whether t is past the last jump.
Survival = Callable[[dict[str, Values], Values, Bool[np.ndarray, "rows columns"]], Values]


@dataclass(frozen=True)
class Part:
    """One linear predictor."""

    name: str
    formula: str
    # Completes "A positive coefficient means ...".
    meaning: str
    # For a logistic part, the probability that it models. None for the part that multiplies the baseline.
    probability: str | None = None
    start_intercept: float = 0.0

    @property
    def on_baseline(self) -> bool:
        return self.probability is None


@dataclass(frozen=True)
class Specification:
    title: str
    parts: tuple[Part, ...]
    row: RowLikelihood
    survival: Survival
    start: Start
    rules: Rules = field(default_factory=Rules)
    notes: tuple[str, ...] = ()
