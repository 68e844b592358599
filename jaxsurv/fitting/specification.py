"""What a model tells the engine, and the tables and curves made from its fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..data.cells import read_numbers
from ..data.layout import Rules
from ..data.ties import TieRule
from ..engine.bounds import Bounds
from ..engine.copulas import Copula
from ..engine.likelihood.completion import Completion
from ..engine.likelihood.problem import BaselineReader, RowLikelihood
from ..engine.likelihood.start import Start
from ..engine.likelihood.transformations import Transformed
from ..engine.likelihood.weibull import WeibullPredictors
from .declaration import Network

Values = Float[np.ndarray, "rows columns"]

# Names of held values: a copula's parameter, and whether every subject without the event is taken as cured.
THETA, ALL_CURED = "theta", "_all cured"

# The share of right-censored subjects that the start takes to be cured.
_START_CURED = 0.7
_LEAST_SHARE = 1e-9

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
    start_intercept: float | None = None
    # In place of a linear predictor. The formula then gives its inputs.
    network: Network | None = None
    # Whether a formula's intercept is a term. If not, each factor still drops a level.
    intercept: bool = True
    # The user's predictor is this times the solver's.
    unit: float = 1.0

    @property
    def has_intercept(self) -> bool:
        return self.intercept and not self.on_baseline


def is_hidden(name: str) -> bool:
    """The engine's own parts and data."""
    return name.startswith("_")


class ScalarParameter(NamedTuple):
    """A parameter, and where the tables show it."""

    part: Part
    term: str
    bounds: Bounds
    # On the scale without bounds.
    start: float
    # As in `Part`. Only a parameter without bounds has another.
    unit: float = 1.0


class Mixture(NamedTuple):
    """A logistic part that says whether a subject is in the group apart: the true zeros, or the cured."""

    part: str
    # 1 if it is the log-odds of the group apart, and -1 if of the others.
    sign: int


def _unknown(*_: Any) -> Values:
    raise NotImplementedError


@dataclass(frozen=True)
class Specification:
    title: str
    parts: tuple[Part, ...]
    row: RowLikelihood
    start: Start
    # For each baseline, the part that multiplies it, and its law unless it is a step function.
    scaling: tuple[str, ...]
    laws: tuple[WeibullPredictors | None, ...]
    # A user's model has none: its curves come from its row.
    survival: Survival = field(default=_unknown)
    rules: Rules = field(default_factory=Rules)
    notes: tuple[str, ...] = ()
    mixture: Mixture | None = None
    # For a likelihood in which a row depends on many jumps: from the number of slots, ever finer readers.
    readers: Callable[[int], tuple[BaselineReader, ...]] | None = None
    # The E-step, if the model has an EM algorithm.
    completion: Completion | None = None
    # Each baseline's function G, if the model has such.
    transforms: tuple[Transformed, ...] = ()
    # Numbers that every row finds in its data, so that another value compiles nothing.
    held: dict[str, Any] = field(default_factory=dict)
    # The table's columns that a row finds in its data.
    columns: tuple[str, ...] = ()
    # By the name that the row likelihood reads.
    estimated: dict[str, ScalarParameter] = field(default_factory=dict)
    # The assumed dependence between two baselines' times.
    copula: Copula | None = None
    # What the data alone give cause to doubt.
    doubts: tuple[str, ...] = ()
    # What to do about ties that matter. None if its likelihood gives each value its probability.
    tie_remedy: str | None = "Use values with more digits, if there are any."
    # Whether a user wrote the row, so that nothing is known of it but what it computes.
    is_own: bool = False
    # For such a row: the user's log P(Y > t), if any, or why the row cannot give that itself.
    log_survival: RowLikelihood | None = None
    why_no_curves: str = ""
    # Why such a row cannot be the likelihood that was meant.
    faults: tuple[str, ...] = ()

    @property
    def has_cure(self) -> bool:
        return not self.is_own and self.mixture is not None and self.mixture.sign < 0

    @property
    def censors_left(self) -> bool:
        """Whether every censored row is left-censored."""
        return self.rules.left_censored or self.rules.mirrored

    @property
    def tie_rule(self) -> TieRule:
        has_cure = self.mixture is not None and not self.rules.left_censored
        return TieRule(self.censors_left, self.rules.mirrored, has_cure, self.rules.efron)

    @property
    def parameter_names(self) -> tuple[tuple[str, str, str, Bounds, type, float], ...]:
        """As a `Naming` takes them."""
        return tuple(
            (name, each.part.name, each.term, each.bounds, type(each.bounds), each.unit)
            for name, each in self.estimated.items()
        )

    def left_of(self, exact: Any, left: Any) -> Any:
        """Which rows are left-censored, given the flag of a doubly censored outcome, or None."""
        return ~exact & self.censors_left if left is None else left

    def read_columns(self, frame: pd.DataFrame) -> dict[str, Float[np.ndarray, " rows"]]:
        return {name: read_numbers(frame[name]) for name in self.columns}

    def natural(self, coefficients: dict[str, Any]) -> dict[str, Any]:
        """The estimated parameters on their own scales."""
        return {name: each.bounds.smooth(coefficients[name]) for name, each in self.estimated.items()}

    def start_intercept(self, part: Part, censored: Any, xp: Any = np) -> Any:
        """``censored`` is the share of subjects without an exact value."""
        if part.start_intercept is not None:
            return part.start_intercept
        if self.mixture is None or part.name != self.mixture.part:
            return 0.0
        apart = xp.clip(censored, _LEAST_SHARE, 1 - _LEAST_SHARE) * (
            1.0 if self.censors_left else _START_CURED
        )
        return self.mixture.sign * xp.log(apart / (1 - apart))
