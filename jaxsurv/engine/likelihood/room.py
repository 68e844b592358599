"""Pad a small problem to sizes for which programs exist, and cut their results back.

Another formula, or a subset of the rows, then compiles nothing. Spare rows have no weight, spare slots are
empty strata, and spare terms have empty columns. Nothing outside the call sees any of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from ..programs.effort import LARGEST_SMALL, expected_calls
from ..programs.program import Memory, is_tracing
from .law import LawRow
from .penalties import RidgePenalty
from .predictors import with_offsets
from .problem import DENSITY, PER_ROW, ByPart, Grouping, ParameterValues, Problem, Scalar
from .sparse import SparseDesign

Function = TypeVar("Function", bound=Callable[..., Any])

_TERMS_STEP = 8
# A problem takes the room of an earlier one that is at most so many times as large.
_MOST_WASTE = 8
# In rows times calls. A longer job repays a program of its own sizes.
_REPAYS_OWN_SIZES = 3_000_000


class Sizes(NamedTuple):
    rows: int
    slots: int
    # Efron's jumps beyond one for each slot.
    tied: int
    # In the order of the parts' names.
    widths: tuple[int, ...]
    # A subset can have too few ties to be grouped, so a program for that rule gives densities too.
    grouping: Grouping | None

    @classmethod
    def of(cls, problem: Problem) -> "Sizes":
        slots, widths = len(problem.opens), (each.shape[1] for _, each in sorted(problem.designs.items()))
        tied = (problem.efron_capacity or slots) - slots
        return cls(len(problem.weight), slots, tied, tuple(widths), problem.grouping)

    def order(self) -> tuple[Any, ...]:
        return self.grouping is not None, *self[:-1]

    def holds(self, other: "Sizes") -> bool:
        own, wanted = ((*each[:3], *each.widths) for each in (self, other))
        cost, needed = (each.rows * (1 + sum(each.widths)) for each in (self, other))
        is_larger = all(a >= b for a, b in zip(own, wanted, strict=True))
        return is_larger and cost <= _MOST_WASTE * needed and other.grouping in (None, self.grouping)


# For each kind of problem, the room that each size was given. It keeps that, so a fit repeats to the last
# digit.
_given = Memory("jaxsurv's sizes of programs")


@dataclass(frozen=True)
class Room:
    given: Problem
    own: Sizes
    wide: Sizes | None
    # By the curvature of their spare terms.
    _problems: dict[float, Problem] = field(default_factory=dict)

    @classmethod
    def none(cls, problem: Problem) -> "Room":
        return cls(problem, Sizes.of(problem), None)

    @classmethod
    def of(cls, problem: Problem) -> "Room":
        return cls._recent(_Same(problem)) if is_padded(problem) else cls.none(problem)

    # The starts, profiles and replicates of a fit all ask for the same one.
    @classmethod
    @lru_cache(4)
    def _recent(cls, same: "_Same") -> "Room":
        # A profile likelihood needs them, and then shares the fit's program.
        problem = with_offsets(same.problem, {})
        own, parts = Sizes.of(problem), sorted(problem.designs)
        widths = (
            rounded_up(width) if part in problem.formulas else width
            for part, width in zip(parts, own.widths, strict=True)
        )
        needed = own._replace(widths=tuple(widths))
        # A reader is made for its rows.
        fixed = None if problem.reader is None else own[:3]
        is_either = _has_either_rule(problem)
        bare = problem.but(efron_capacity=None, grouping=None if is_either else problem.grouping)
        kind = jax.tree.structure(bare), not own.tied, fixed, is_either
        if needed not in (known := _given.setdefault(kind, {})):
            fitting = (each for each in list(known.values()) if each.holds(needed))
            known.setdefault(needed, min(fitting, key=Sizes.order, default=needed))
        return cls(problem, own, known[needed])

    def problem(self, copies: Any) -> Problem:
        if self.wide is None:
            return self.given
        # On the scale of the information, so that a spare term is neither flat nor stiff.
        total = float(np.abs(self.given.weight) @ np.asarray(copies))
        if (curvature := math.ldexp(1.0, math.frexp(total)[1])) not in self._problems:
            self._problems[curvature] = self._padded(self.wide, curvature)
        return self._problems[curvature]

    def _padded(self, wide: Sizes, curvature: float) -> Problem:
        problem = self.given
        rows = jax.tree.map(self.rows, {name: getattr(problem, name) for name in PER_ROW})
        designs = {
            part: padded_to(problem.designs[part], (wide.rows, self._width(part))) for part in self._parts
        }
        spare: Any = {
            part: curvature * (np.arange(self._width(part)) >= own) for part, own in self._parts.items()
        }
        # A constant must keep its value, so that the likelihood can be evaluated.
        data = jax.tree.map(self._repeating_last, problem.data)
        if wide.grouping and _has_either_rule(problem):
            data[DENSITY] = np.full(wide.rows, problem.grouping is None)
        return problem.but(
            **rows,
            designs=designs,
            data=data,
            grouping=wide.grouping,
            opens=~padded_to(~np.asarray(problem.opens), (wide.slots,)),
            efron_capacity=problem.efron_capacity and wide.slots + wide.tied,
            penalty=_HoldingSpare(spare, *self._penalty()),
        )

    def rows(self, values: Any, filler: float = 0) -> Any:
        return values if self.wide is None else padded_to(values, (self.wide.rows, *values.shape[1:]), filler)

    def jumps(self, values: Any, narrow: bool = False) -> Any:
        """One value for each slot of each baseline."""
        if self.wide is None:
            return values
        table = np.reshape(np.asarray(values), (-1, (self.wide if narrow else self.own).slots))
        return (
            table[:, : self.own.slots] if narrow else padded_to(table, (len(table), self.wide.slots))
        ).ravel()

    def jump_numbers(self, numbers: Any) -> Any:
        baseline, slot = np.divmod(numbers, self.own.slots)
        return baseline * (self.wide or self.own).slots + slot

    def terms(self, values: Any, narrow: bool = False) -> Any:
        """Along the last axis."""
        if self.wide is None:
            return values
        if narrow:
            return np.asarray(values)[..., self._is_own]
        wide = np.zeros((*values.shape[:-1], len(self._is_own)))
        wide[..., self._is_own] = values
        return wide

    def values(self, values: ParameterValues, narrow: bool = False) -> ParameterValues:
        if self.wide is None:
            return values
        coefficients: Any = {
            part: np.asarray(each)[: self._parts[part]] if narrow else padded_to(each, (self._width(part),))
            for part, each in values.coefficients.items()
        }
        return ParameterValues(coefficients, self.jumps(values.log_rates, narrow))

    def own_rows(self, values: Any) -> Any:
        """Along the last axis of each array."""
        return (
            values
            if self.wide is None
            else jax.tree.map(lambda x: np.asarray(x)[..., : self.own.rows], values)
        )

    def widened(self, argument: Any) -> Any:
        if isinstance(argument, ParameterValues):
            return self.values(argument)
        return argument.widened(self) if self.wide and hasattr(argument, "widened") else argument

    @cached_property
    def _parts(self) -> dict[str, int]:
        return dict(zip(sorted(self.given.designs), self.own.widths, strict=True))

    def _width(self, part: str) -> int:
        return (self.wide or self.own).widths[list(self._parts).index(part)]

    @cached_property
    def _is_own(self) -> np.ndarray:
        return np.concatenate([np.arange(self._width(part)) < own for part, own in self._parts.items()])

    def _repeating_last(self, values: Any) -> np.ndarray:
        values, spare = np.asarray(values), (self.wide or self.own).rows - self.own.rows
        return np.concatenate([values, np.repeat(values[-1:], spare, 0)]) if spare else values

    def _penalty(self) -> tuple[Any, tuple[tuple[str, int], ...]]:
        """And the widths that it must be given. One that names the terms belongs to its formula anyway."""
        if not isinstance(penalty := self.given.penalty, RidgePenalty):
            return penalty, () if penalty is None else tuple(self._parts.items())
        scaled = {part: padded_to(each, (self._width(part),) * 2) for part, each in penalty.scaled.items()}
        return replace(penalty, scaled=scaled), ()


def is_padded(problem: Problem) -> bool:
    if (
        is_tracing()
        or not problem.formulas
        or any(isinstance(each, SparseDesign) for each in problem.designs.values())
    ):
        return False
    own = Sizes.of(problem)
    return max(own[:3]) <= LARGEST_SMALL and own.rows * expected_calls() <= _REPAYS_OWN_SIZES


@dataclass(frozen=True, eq=False)
class _Same:
    problem: Problem

    def __hash__(self) -> int:
        return id(self.problem)

    def __eq__(self, other: Any) -> bool:
        return self.problem is other.problem


class _HoldingSpare(eqx.Module):
    """A penalty that keeps the spare terms at 0, beside any of the user's."""

    curvatures: dict[str, Float[Array, " _terms"]]
    inner: Callable[[ByPart], Scalar] | None
    widths: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def __call__(self, coefficients: ByPart) -> Scalar:
        spare: Any = sum(each @ coefficients[part] ** 2 for part, each in self.curvatures.items()) / 2
        own = coefficients | {part: coefficients[part][:width] for part, width in self.widths}
        return spare if self.inner is None else spare + self.inner(own)


def in_room(narrowed: Callable[[Any, Room], Any]) -> Callable[[Function], Function]:
    """For a program of a problem, the copies of its rows, and more. ``narrowed`` cuts its result back."""

    def decorate(function: Function) -> Function:
        @wraps(function)
        def run(problem: Problem, copies: Any, *others: Any) -> Any:
            room = Room.of(problem)
            result = function(room.problem(copies), room.rows(copies), *map(room.widened, others))
            return result if room.wide is None else narrowed(result, room)

        return cast(Function, run)

    return decorate


by_row = in_room(lambda values, room: room.own_rows(values))
as_it_is = in_room(lambda values, _: values)


def rounded_up(terms: int) -> int:
    return _TERMS_STEP * max(-(-terms // _TERMS_STEP), 1)


def _has_either_rule(problem: Problem) -> bool:
    is_plain = problem.loose_jumps is None and problem.reader is None and problem.efron_capacity is None
    return is_plain and isinstance(problem.row, LawRow)


def padded_to(values: Any, shape: tuple[int, ...], filler: float = 0) -> Any:
    if (values := np.asarray(values)).shape == shape:
        return values
    wide = np.full(shape, filler, values.dtype)
    wide[tuple(map(slice, values.shape))] = values
    return wide
