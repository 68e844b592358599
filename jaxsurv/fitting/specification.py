"""What a model tells the engine: `declare` makes a `Specification` from a law and its pieces."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..data.cells import read_numbers
from ..data.layout import Rules
from ..data.outcome import Outcome, Response
from ..engine.bounds import Bounds
from ..engine.likelihood.completion import Completion
from ..engine.likelihood.law import CumulativeHazard, Curve, Law, LawRow, ProportionalHazards
from ..engine.likelihood.predictors import constrained
from ..engine.likelihood.problem import LEFT, SPANS, BaselineReader, Problem, RowLikelihood
from ..engine.likelihood.start import Start, plain_start
from ..engine.likelihood.transformations import Transformed
from ..errors import DataError
from .baselines.interface import Baseline
from .declaration import Effects, Network, Parameter, text_of

Values = Float[np.ndarray, "rows columns"]


# The share of right-censored subjects that the start takes to be cured.
_START_CURED = 0.7
_LEAST_SHARE = 1e-9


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
    # Whether its parameters mean too little to warn of one that is poorly known, or on its bound.
    is_nuisance: bool = False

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
    # Whether the group apart is that of the true zeros.
    of_zeros: bool = False


@dataclass(frozen=True)
class Specification:
    title: str
    parts: tuple[Part, ...]
    # Both come from the model's law.
    row: RowLikelihood
    curve: Curve
    start: Start
    # For each baseline, the part that multiplies it, and its declaration unless it is a step function.
    scaling: tuple[str, ...]
    smooth: tuple[Baseline | None, ...]
    rules: Rules
    # That of the outcome's censored rows.
    side: str
    # The parameters that are estimated, and those that are held, so that another value compiles nothing.
    estimated: dict[str, ScalarParameter]
    held: dict[str, Any]
    mixture: Mixture | None = None
    # Each baseline's function G, if the model has such.
    transforms: tuple[Transformed, ...] = ()
    # For a likelihood in which a row depends on many jumps: from the number of slots, ever finer readers.
    readers: Callable[[int], tuple[BaselineReader, ...]] | None = None
    # The E-step, if the model has an EM algorithm.
    completion: Completion | None = None
    # The table's columns that a row finds in its data.
    columns: tuple[str, ...] = ()
    # For the summary: what to know, and what the data alone give cause to doubt.
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    # Whether a row is told its time and its side, besides its baseline.
    reads_time: ClassVar[bool] = False
    # Whether a start can rule a row out, and must then retreat.
    retreats: ClassVar[bool] = False

    @property
    def may_be_of_counts(self) -> bool:
        """Then ties are no cause for doubt."""
        return False

    @property
    def censors_left(self) -> bool:
        """Whether every censored row is left-censored."""
        return self.side == "left"

    @property
    def has_late_group(self) -> bool:
        """Whether a mixture's group apart comes after all others, along the baseline."""
        return self.mixture is not None and (self.rules.mirrored or not self.mixture.of_zeros)

    @property
    def leans(self) -> bool:
        """Whether it estimates a transformation from densities, which ties and small samples bias."""
        return bool(self.estimated and self.transforms) and self.rules.ties != "grouped"

    @property
    def parameter_names(self) -> tuple[tuple[str, str, str, Bounds, type, float], ...]:
        """As a `Naming` takes them."""
        return tuple(
            (name, each.part.name, each.term, each.bounds, type(each.bounds), each.unit)
            for name, each in self.estimated.items()
        )

    def read_columns(self, frame: pd.DataFrame) -> dict[str, Float[np.ndarray, " rows"]]:
        return {name: read_numbers(frame[name]) for name in self.columns}

    def natural(self, coefficients: dict[str, Any]) -> dict[str, Any]:
        """The estimated parameters on their own scales."""
        return {name: each.bounds.smooth(coefficients[name]) for name, each in self.estimated.items()}

    def on_free_scales(self, function: RowLikelihood) -> RowLikelihood:
        """The same function of a row, given the estimated parameters as the solver has them."""
        return constrained(function, {name: each.bounds for name, each in self.estimated.items()})

    def hazard(self, baseline: int) -> Curve:
        """The cumulative hazard that a baseline and its part give, whatever else the law has."""
        laws = self.transforms or [ProportionalHazards(part) for part in self.scaling]
        return CumulativeHazard(laws[baseline], (self.scaling[baseline],))

    def may_be_apart(self, response: Response) -> Any:
        return response.left if self.mixture and self.mixture.of_zeros else response.right

    def never_apart(self, problem: Problem) -> Any:
        """The other rows, among those of a problem."""
        if self.side != "either":
            return problem.exact
        left = problem.data[LEFT]
        return problem.exact | left | problem.data.get(SPANS, False) if self.has_late_group else ~left

    def start_intercept(self, part: Part, censored: Any, xp: Any = np) -> Any:
        """``censored`` is the share of subjects that `may_be_apart`."""
        if part.start_intercept is not None:
            return part.start_intercept
        if self.mixture is None or part.name != self.mixture.part:
            return 0.0
        apart = xp.clip(censored, _LEAST_SHARE, 1 - _LEAST_SHARE) * (
            1.0 if self.mixture.of_zeros else _START_CURED
        )
        return self.mixture.sign * xp.log(apart / (1 - apart))


PARAMETERS = Part(
    "parameters",
    None,
    "each on its own scale",
    runaway="a parameter is on one of its bounds, or the likelihood does not identify it",
)


def declare(
    law: Law,
    parts: Mapping[str, Effects],
    baselines: Sequence[Baseline],
    outcome: Outcome,
    title: str,
    *,
    mixture: Mixture | None = None,
    parameters: Mapping[str, Parameter] | None = None,
    constants: Mapping[str, float] | None = None,
) -> Specification:
    """With a ``mixture`` the fit tries several starts. A model adds what else it knows by `replace`."""
    rules = rules_of(baselines, outcome)
    scaling = tuple(each.scaled_by or f"_unscaled {k}" for k, each in enumerate(baselines))
    effects = dict(parts) | {name: Effects("1") for name in scaling if is_hidden(name)}
    smooth = tuple(each if each._is_smooth else None for each in baselines)
    has_zeros = mixture is not None and mixture.of_zeros
    levels_off = mixture is not None and (rules.mirrored or not has_zeros)
    return Specification(
        title=title,
        parts=tuple(_part(name, each, name in scaling) for name, each in effects.items()),
        row=LawRow(law, scaling[0] if scaling else None, side_along(rules, outcome.side)),
        curve=Curve(law, scaling[:1], rules.mirrored),
        start=plain_start(smooth.count(None), rules.left_censored, mixture is not None),
        scaling=scaling,
        smooth=smooth,
        rules=replace(rules, levels_off=levels_off, memoryless=law.is_linear, has_zeros=has_zeros),
        side=outcome.side,
        estimated={
            name: ScalarParameter(PARAMETERS, name, each._bounds, each._free_start)
            for name, each in (parameters or {}).items()
        },
        held={name: float(value) for name, value in (constants or {}).items()},
        mixture=mixture,
    )


def rules_of(baselines: Sequence[Baseline], outcome: Outcome) -> Rules:
    if baselines and (len(baselines) == 2) != bool(outcome.causes):
        raise DataError(
            "Two baselines need an outcome made by competing_risks(...), and that needs two baselines."
        )
    mirrored = any(each.reversed for each in baselines)
    at_origin = any(getattr(each, "jump_at_origin", False) for each in baselines)
    if outcome.side == "left":
        return Rules(left_censored=not mirrored, jump_at_origin=at_origin, mirrored=mirrored)
    if outcome.side == "either":
        return Rules(mirrored=mirrored, loose_jumps=not all(each._is_smooth for each in baselines))
    if mirrored or at_origin:
        raise DataError("reversed= and jump_at_origin= need an outcome made by left_censored(...).")
    return Rules()


def side_along(rules: Rules, side: str) -> str:
    """That of the censored rows, on the axis along which the baseline runs."""
    return "right" if rules.mirrored and side == "left" else side


def _part(name: str, effects: Effects, on_baseline: bool) -> Part:
    formula = effects.formula
    runaway = effects.runaway or f"the likelihood levels off as the {name} part runs on"
    network = formula if isinstance(formula, Network) else None
    if effects.start is not None and (on_baseline or network or not effects.intercept):
        raise ValueError(f"The {name} part has no intercept, so it cannot honour start=.")
    words = effects.meaning, runaway, effects.ratio
    return Part(name, text_of(formula), *words, on_baseline, effects.start, network, effects.intercept)
