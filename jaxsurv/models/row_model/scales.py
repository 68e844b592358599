"""Suit a user's likelihood to the solver, which needs inputs of about unit size, and sound derivatives."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from ...data.outcome import Outcome
from ...data.sample import Sample
from ...engine.bounds import ABOVE_ZERO, FLOOR, FREE, Squared
from ...fitting.row_grid import RowGrid
from .user_functions import UserSpecification, unit_of

# Under "starts" and "units" a number for some parts and parameters, and under "floored" a list of the latter.
Adjustments = dict[str, Any]

_ROWS, _SWEEPS = 128, 3
_POWERS, _EVEN = 10.0 ** np.arange(-15, 15.1, 0.25), np.arange(-35, 35.1, 0.5)
# In a row's mean log-likelihood: what other starts must gain, and a difference too small to choose by.
_LARGE_GAIN, _NO_GAIN = 2.0, 0.01
# A unit is the move that changes a row's log-likelihood by this. The solver copes with moderate ones.
_UNIT_CHANGE, _MODERATE = 0.5, 32


def find_adjustments(sample: Sample, specification: UserSpecification, started: set[str]) -> Adjustments:
    """``started`` names the inputs whose starts the user chose. A baseline takes up the outcome's units."""
    trial = _SomeRows.on(sample, specification)
    found: Adjustments = {"floored": floored(specification, trial.grid)}
    if specification.smooth:
        return found
    first = best = trial.start
    searched = [
        *(part.name for part in specification.parts if not part.network),
        *(name for name, each in specification.estimated.items() if not isinstance(each.bounds, Squared)),
    ]
    for name in [name for name in searched if name not in started] * _SWEEPS:
        best = best | {name: trial.best_value(best, name)}
    if not trial.mean(best).item() > trial.mean(first).item() + _LARGE_GAIN:
        best = first
    units = {name: trial.unit(best, name) for name in searched if trial.is_unbounded(name)}
    return found | {
        "starts": {name: value for name, value in best.items() if value != first[name]},
        "units": {name: unit for name, unit in units.items() if not 1 / _MODERATE <= unit <= _MODERATE},
    }


def floored(specification: UserSpecification, grid: RowGrid) -> list[str]:
    """The parameters that may be 0, but at which the likelihood is ``0 / 0``."""

    def is_finite(changed: dict[str, float]) -> np.ndarray:
        return np.isfinite(grid._replace(predictors=grid.predictors | changed).values(specification.row))

    return [
        name
        for name, each in specification.estimated.items()
        if isinstance(each.bounds, Squared) and (is_finite({name: FLOOR}) & ~is_finite({name: 0.0})).any()
    ]


def adjusted(specification: UserSpecification, found: Adjustments) -> UserSpecification:
    starts, units = found.get("starts", {}), found.get("units", {})

    def start(name: str, declared: float | None) -> Any:
        value = starts.get(name, declared)
        return value and value / units.get(name, 1.0)

    return replace(
        specification,
        parts=tuple(
            replace(
                part, start_intercept=start(part.name, part.start_intercept), unit=units.get(part.name, 1.0)
            )
            for part in specification.parts
        ),
        estimated={
            name: each._replace(
                bounds=ABOVE_ZERO if name in found.get("floored", ()) else each.bounds,
                start=start(name, each.start),
                unit=units.get(name, 1.0),
            )
            for name, each in specification.estimated.items()
        },
        held=specification.held | {unit_of(name): unit for name, unit in units.items()},
    )


def reaches_below_zero(specification: UserSpecification, outcome: Outcome) -> bool:
    """Whether a censored row's chance is that of a law which spreads over negative values."""
    if specification.smooth or outcome.causes:
        return False
    inputs = dict.fromkeys((part.name for part in specification.parts), 0.0)
    inputs |= specification.natural({name: each.start for name, each in specification.estimated.items()})
    data = specification.held | dict.fromkeys(specification.columns, 1.0)
    left, falling = specification.own_side == "left", -(10.0 ** np.arange(-6, 7))
    chances = np.exp(
        RowGrid(inputs, [], [False], [False], falling, left, data).values(specification.row).clip(max=1)
    )
    above = 1 - chances if left else chances
    return bool((chances <= 1).all() and (np.diff(above) >= 0).all() and np.ptp(above) > 1e-3)


@dataclass(frozen=True)
class _SomeRows:
    """Some of the rows, with each part a constant. Parameters are on their free scales."""

    specification: UserSpecification
    grid: RowGrid
    start: dict[str, float]

    @classmethod
    def on(cls, sample: Sample, specification: UserSpecification) -> "_SomeRows":
        response = sample.response
        rows = sample.by_time[np.linspace(0, len(sample.weight) - 1, _ROWS).astype(int)]
        start = {part.name: part.start_intercept or 0.0 for part in specification.parts}
        start |= {name: each.start for name, each in specification.estimated.items()}
        # For a start, a row of a kind that the function does not know is exact.
        unknown = {"left": response.right, "right": response.left, "either": False}[specification.own_side]
        exact = response.exact | response.spans | unknown
        flags = [each[rows] for each in (exact, response.competing) if each is not None]
        grid = RowGrid(
            start | specification.natural(start),
            [1.0] * len(specification.smooth),
            flags,
            [False] * len(flags),
            (response.time[rows] + response.end[rows]) / 2,
            (response.left & ~exact)[rows],
            specification.held | specification.read_columns(sample.frame.iloc[rows]),
        )
        return cls(specification, grid, start)

    def is_unbounded(self, name: str) -> bool:
        return name not in self.specification.estimated or self.specification.estimated[name].bounds == FREE

    def logliks(self, inputs: dict[str, Any]) -> Float[np.ndarray, "*tries rows"]:
        grid = self.grid._replace(predictors=inputs | self.specification.natural(inputs))
        return np.nan_to_num(grid.values(self.specification.row), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def mean(self, inputs: dict[str, Any]) -> Float[np.ndarray, " *tries"]:
        return (self.logliks(inputs) / _ROWS).sum(axis=-1)

    def best_value(self, inputs: dict[str, float], name: str) -> float:
        """Of those that are about as good as the best, the nearest to the declared start."""
        values = np.append(_EVEN, inputs[name])
        if self.is_unbounded(name):
            values = np.concatenate([values, _POWERS, -_POWERS, self.grid.time[::4]])
        means = self.mean(inputs | {name: values[:, None]})
        good = values[means >= means.max() - _NO_GAIN]
        return float(good[np.abs(good - self.start[name]).argmin()])

    def unit(self, inputs: dict[str, float], name: str) -> float:
        """A power of 2, so that scaling rounds nothing."""
        moved = self.logliks(inputs | {name: inputs[name] + np.stack([_POWERS, -_POWERS])[..., None]})
        with np.errstate(invalid="ignore", over="ignore"):
            enough = np.abs(moved - self.logliks(inputs)).mean(axis=-1).max(axis=0) >= _UNIT_CHANGE
        return (
            float(2 ** np.log2(_POWERS[enough.argmax()]).round()) if enough.any() and not enough[0] else 1.0
        )
