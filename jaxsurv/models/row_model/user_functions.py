"""The functions that a user wrote, as the engine takes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.likelihood.law import HUGE, Law, Predictors
from ...engine.likelihood.pinned import Pinned
from ...engine.likelihood.problem import (
    LEFT,
    PAST,
    RISE,
    SLOPES,
    SPANS,
    TIME,
    UNTIL,
    Observation,
    RowLikelihood,
    Scalar,
)
from ...engine.special import log_complement
from ...fitting.specification import Specification

# Its cube is still a float.
_TINY = 1e-100
_ROUNDING = 1e-14
# At such a baseline or time an event is sure, and squares of it are still finite.
FAR = 1e100


def unit_of(name: str) -> str:
    """The data that holds the solver's unit for a part or a parameter, if that is not 1."""
    return f"_unit of {name}"


@dataclass(frozen=True)
class UserFunction:
    """It is given what was declared, and none of the engine's own predictors and data."""

    function: Pinned
    predictors: tuple[str, ...]
    data: tuple[str, ...]

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        role: str,
        predictors: Sequence[str],
        data: Sequence[str],
        baselines: int,
        competing: bool,
    ) -> "UserFunction":
        flags, number = np.zeros((2,) if competing else (), bool), np.zeros(())
        given: Any = dict.fromkeys([*data, TIME], number) | {LEFT: np.zeros((), bool)}
        observation: Any = flags, flags, given
        example = (
            dict.fromkeys(predictors, number),
            np.zeros((2,) if baselines == 2 else ()),
            Observation(*observation),
        )
        return cls(Pinned.of(function, role, *example), tuple(predictors), tuple(given))

    def __call__(self, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation) -> Scalar:
        # A curve is given no slope, which a censored row does not need.
        known: Any = dict.fromkeys(SLOPES, np.ones(())) | observation.data
        data = {name: known[name] for name in self.data}
        inputs = {name: predictors[name] for name in self.predictors}
        inputs |= {
            name: inputs[name] * unit
            for name in inputs
            if (unit := observation.data.get(unit_of(name))) is not None
        }
        return self.function(inputs, baseline, observation._replace(data=data))


@dataclass(frozen=True)
class UserLaw(Law):
    """It keeps from the function the zeros at which a logarithm or a root would have no slope."""

    function: UserFunction
    # Without a baseline the density is the slope in the time itself.
    in_time: bool
    reversed: bool

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        value = self._at(eta, _unless_zero(baseline, _TINY), _unless_zero(row.time, _TINY), row)
        at_zero = row.time == 0 if self.in_time else (baseline == 0).all()
        # What the stand-in alone has let fall must not make an impossible row possible.
        return jnp.where(at_zero & (value > -_ROUNDING), 0.0, value)

    def log_seen(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        """A negative density, or a chance above 1, is NaN. The solver then keeps away."""
        exact, survival = row.exact.any(), self.log_survival(eta, baseline, row)
        baseline, time = (jnp.where(exact, each, _unless_zero(each, 1.0)) for each in (baseline, row.time))
        # Of two baselines, the event's own moves.
        along = jnp.where(row.exact | (baseline.ndim == 0), 1.0 if self.reversed else -1.0, 0.0)
        if self.in_time:
            value, rate = jax.jvp(lambda at: self._at(eta, baseline, at, row), (time,), (along,))
        elif baseline.ndim or SLOPES[0] not in row.data:
            value, rate = jax.jvp(lambda at: self._at(eta, at, time, row), (baseline,), (along,))
        else:
            # The time moves with a smooth baseline.
            moves = along, -1 / jnp.where(exact, row.data[SLOPES[0]], 1.0)
            value, rate = jax.jvp(lambda at, when: self._at(eta, at, when, row), (baseline, time), moves)
        seen = jnp.where(exact, value + jnp.log(jnp.where(exact, rate, 1.0)), survival)
        return jnp.where(survival > _ROUNDING, jnp.nan, seen)

    def _at(self, eta: Predictors, baseline: Scalar, time: Scalar, row: Observation) -> Scalar:
        return self.function(eta, baseline, row._replace(data=row.data | {TIME: time}))


@dataclass(frozen=True)
class GroupedLaw(Law):
    """A user's curve as the grouped rule reads it: falling as the baseline grows, whichever way that runs."""

    law: Law
    # Whether that law's chance rises with the baseline, and whether its rows are left-censored.
    rises: bool
    left: bool
    levels_off: bool = False

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        past = row.in_tail & ~row.exact & self.levels_off
        return self.as_given(eta, jnp.where(past, FAR, baseline), past, row.data)

    def as_given(self, eta: Predictors, baseline: Scalar, in_tail: Array, data: dict[str, Array]) -> Scalar:
        censored = Observation(jnp.array(False), in_tail, data | {LEFT: jnp.array(self.left)})
        value = self.law.log_survival(eta, _unless_zero(baseline, _TINY), censored)
        return log_complement(jnp.clip(value, -HUGE, -_TINY)) if self.rises else value

    def log_grouped(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        value = super().log_grouped(eta, before, jump, row)
        if not self.levels_off:
            return value
        is_last = row.exact & row.in_tail
        never = self.log_survival(eta, before, row._replace(exact=jnp.array(False), in_tail=is_last))
        return value + jnp.where(is_last, log_complement(jnp.where(is_last, never - value, -1.0)), 0.0)


@dataclass(frozen=True)
class RowOfSets:
    """An exact value keeps the user's density. Any other row has the chance that the curve gives its set."""

    exact: RowLikelihood
    falling: GroupedLaw
    # Whether the curve is 1 at time 0, where a function need then have no logarithm.
    starts_at_one: bool

    def __call__(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        data, never = row.data, jnp.array(False)
        spans, past, until = data.get(SPANS, never), data.get(PAST, never), data.get(UNTIL, row.time)

        def log_survival(
            baseline: Scalar, time: Scalar, past: Array, in_tail: Array, wanted: Array
        ) -> Scalar:
            wanted &= ~((time == 0) & ~past & self.starts_at_one)
            at = jnp.where(wanted, jnp.where(past, FAR, baseline), 1.0)
            value = self.falling.as_given(eta, at, in_tail, data | {TIME: jnp.where(wanted, time, any_time)})
            return jnp.where(wanted, value, 0.0)

        any_time = _unless_zero(jnp.maximum(row.time, until), 1.0)
        near = value = log_survival(baseline, row.time, past & ~spans, row.in_tail & ~spans, ~row.exact)
        if SPANS in data:
            far = log_survival(baseline + data.get(RISE, 0.0), until, past, row.in_tail, spans)
            value += jnp.where(spans, log_complement(jnp.where(spans, far - near, -1.0)), 0.0)
        value = jnp.where(row.left, log_complement(jnp.where(row.left, near, -1.0)), value)
        own = row.having({TIME: jnp.where(row.exact, row.time, any_time), LEFT: never})
        own.data.pop(SPANS, None)
        return jnp.where(row.exact, self.exact(eta, jnp.where(row.exact, baseline, 1.0), own), value)


def _unless_zero(value: Array, other: Any) -> Array:
    return jnp.where(value == 0, other, value)


@dataclass(frozen=True)
class UserSpecification(Specification):
    """Nothing is known of its row but what that computes."""

    # Why the row cannot be the likelihood that was meant, and why it cannot give curves.
    faults: tuple[str, ...] = ()
    why_no_curves: str = ""
    # The side on which the user's function takes a censored row to be. On intervals it may know one alone.
    own_side: str = "right"

    reads_time = True

    @property
    def may_be_of_counts(self) -> bool:
        return not self.scaling
