"""What a model tells the engine, and the tables and curves made from its fit."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float

from .data.layout import Rules
from .likelihood.completion import Completion
from .likelihood.problem import Reader, RowLikelihood
from .likelihood.start import Start

Values = Float[np.ndarray, "rows columns"]

# P(Y > t) from the linear predictors, the cumulative hazard at t, and whether t is past the last jump.
Survival = Callable[[dict[str, Values], Values, Bool[np.ndarray, "rows columns"]], Values]


@dataclass(frozen=True)
class Part:
    """One group of a fit's parameters: a linear predictor, or without a formula, named parameters."""

    name: str
    formula: str | None
    # Completes "A positive coefficient means ...". Without a formula, says what the parameters are.
    meaning: str
    # Why a parameter may have no finite estimate: one reason, or one for each term.
    runaway: str | tuple[str, ...]
    # What the exponential of a coefficient is, if it has a name.
    ratio: str | None = None
    # Whether the predictor multiplies a baseline, which then takes the place of its intercept.
    on_baseline: bool = False
    start_intercept: float = 0.0


def hazard_part(name: str, formula: str, meaning: str, ratio: str = "hazard ratio") -> Part:
    runaway = f"a {name} covariate separates the outcomes or does not vary where it matters"
    return Part(name, formula, meaning, runaway, ratio, on_baseline=True)


def logistic_part(name: str, formula: str, meaning: str, chance: str, start_intercept: float) -> Part:
    runaway = f"{chance} is on the boundary (0 or 1) for some or all rows (separation)"
    return Part(name, formula, meaning, runaway, "odds ratio", start_intercept=start_intercept)


@dataclass(frozen=True)
class Specification:
    title: str
    parts: tuple[Part, ...]
    row: RowLikelihood
    survival: Survival
    start: Start
    rules: Rules = field(default_factory=Rules)
    notes: tuple[str, ...] = ()
    # A Weibull baseline in place of the step function.
    weibull: bool = False
    # From a number of nodes, for a likelihood in which a row depends on many jumps.
    reader: Callable[[int], Reader] | None = None
    # The E-step, if the model has an EM algorithm.
    completion: Completion | None = None

    @property
    def has_zeros(self) -> bool:
        """Whether a logistic part models the group apart, where a cure model's models the other."""
        return self.parts[0].name == "zero"
