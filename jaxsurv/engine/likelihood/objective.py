"""The log-likelihood of a problem under given copies of its rows.

sum_i weight_i * row(predictors_i, Lambda(t_i), observation_i)  +  sum_k mass_k * log(jump_k)

Under the grouped rule an exact value's row is given ``Lambda(t_i-)`` and its jump, and is the log of its
probability over that jump. It stays smooth as the jump vanishes, and the second sum stays as it is. A row
that spans an interval is given the baseline at the interval's start, and its rise over the interval.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from .jumps import EfronJumps, Jumps, spent_slots
from .problem import (
    LEFT,
    PAST,
    SPANS,
    TIED,
    BaselineReader,
    ByPart,
    Observation,
    ParameterValues,
    PerRow,
    Problem,
    RowBaselines,
    RowLikelihood,
    Rows,
    Scalar,
    StepFunction,
    Turnbull,
    each_baseline,
)
from .recurrences import from_next, from_previous, sum_onwards, sum_up_to
from .rows import Derivatives, Loglik, sum_rows
from .sparse import UnformedBorder
from .support import Support


class Point(NamedTuple):
    """A place in parameter space, or a step through it. Parts are concatenated in name order."""

    coefficients: Float[Array, " terms"]
    log_jumps: Float[Array, " jumps"]


Linear = Callable[[Point], Point]


class Objective(eqx.Module):
    rows: Rows
    jumps: Jumps
    # The total weight of values known to be finite: the scale of the log-likelihood and its derivatives.
    mass: Scalar
    # Slots whose jump is infinite. They are inactive, and no row reads them.
    infinite: Bool[Array, " slots"]
    row: RowLikelihood = eqx.field(static=True)
    reader: BaselineReader | None = eqx.field(static=True)
    penalty: Callable[[ByPart], Scalar] | None

    @classmethod
    def of(cls, problem: Problem, copies: PerRow, estimate: ParameterValues | None = None) -> "Objective":
        """Settle all that depends on the weights: which slots jump, and where each stratum's tail starts.

        Under a law that levels off, an ``estimate`` may have begun the tail sooner.
        """
        if problem.loose_jumps is not None:
            whole = cls._on_support(problem, problem.loose_jumps, problem.weight * copies)
            if estimate is None or not problem.loose_jumps.levels_off:
                return whole
            return whole.ended(sum_up_to(1.0 * jnp.isposinf(estimate.log_rates), problem.opens) > 0)
        slot, opens = problem.jump, problem.jump_opens
        weight = problem.weight * copies
        total = jnp.where(problem.exact, each_baseline(weight, problem.exact), 0.0).sum()
        if not problem.stepped:
            opens = problem.opens
            observation = Observation(problem.exact, jnp.zeros_like(problem.exact), problem.data)
            rows, never = Rows(problem.designs, weight, None, observation), Jumps(opens, ~opens, jnp.zeros(1))
            total += _bounded_weight(problem, weight)
            return cls(rows, never, total, ~opens, problem.row, None, problem.penalty)

        def per_slot(values: PerRow, rows: Bool[Array, "rows *baselines"]) -> Float[Array, " slots"]:
            return jnp.zeros(opens.size).at[slot].add(jnp.where(rows, each_baseline(values, slot), 0.0))

        mass = per_slot(weight, problem.exact)
        onwards = sum_onwards(mass, opens)
        on_slot = each_baseline(problem.on_slot, slot)
        in_tail = jnp.where(on_slot, onwards[slot], from_next(onwards, opens)[slot]) == 0
        active, exact, infinite = mass > 0, problem.exact, jnp.zeros_like(opens)
        if problem.jump_at_origin:
            none_below = (sum_up_to(mass, opens) == 0)[slot]
            # With no exact value in their stratum, rows reach likelihood 1 at an infinite jump.
            weight = jnp.where(none_below & in_tail, 0.0, weight)
            active |= opens & (sum_onwards(per_slot(weight, none_below), opens) > 0)
        crosses = None
        if (grouping := problem.grouping) is not None:
            # Counts, since a late entry must cancel its exit exactly.
            passing = jnp.sign(weight) * ~problem.data.get(LEFT, jnp.array(False))
            outlived = sum_onwards(jnp.zeros(opens.size).at[slot - exact].add(passing), opens)
            spent = spent_slots(grouping, mass, outlived, from_next(onwards, opens) == 0)
            is_density = problem.gives_densities
            spent &= ~is_density
            infinite, active, mass = spent, active & ~spent, jnp.where(spent, 0.0, mass)
            past = (sum_up_to(spent.astype(float), opens) > 0) | ((onwards == 0) & grouping.levels_off)
            in_tail = jnp.where(is_density, in_tail, jnp.where(exact, spent[slot], past[slot]))
            slot, crosses = slot - exact, exact & ~in_tail
        jumps = Jumps(opens, active, mass)
        if problem.efron_capacity is not None:
            events = per_slot(problem.data.get(TIED, copies), problem.exact)
            jumps = EfronJumps.split(jumps, events, problem.efron_capacity)
        observation = Observation(exact, in_tail, problem.data)
        rows = Rows(problem.designs, weight, jumps.reading_of(slot, exact), observation, crosses)
        return cls(rows, jumps, total, infinite, problem.row, problem.reader, problem.penalty)

    @classmethod
    def _on_support(cls, problem: Problem, law: Turnbull, weight: PerRow) -> "Objective":
        support, exact, data = Support.of(problem, law, weight), problem.exact, problem.data
        spans, levels_off = data.get(SPANS, jnp.array(False)), law.levels_off
        mass = jnp.zeros(problem.opens.size).at[problem.slot].add(jnp.where(exact, weight, 0.0))
        in_tail, crosses = support.past, None
        if problem.grouping is not None:
            crosses = (exact | spans) & ~in_tail
        else:
            data, in_tail = data | {PAST: in_tail}, in_tail | (support.beyond & (~spans | levels_off))
            # Their chance is 1, which a row likelihood need not know.
            weight = weight if levels_off else jnp.where(data[LEFT] & support.past, 0.0, weight)
        until = None if problem.since is None else problem.slot
        rows = Rows(
            problem.designs, weight, support.reading, Observation(exact, in_tail, data), crosses, until
        )
        jumps = Jumps(problem.opens, support.finite, jnp.where(support.finite, mass, 0.0))
        total = mass.sum() + _bounded_weight(problem, weight)
        return cls(rows, jumps, total, support.infinite, problem.row, problem.reader, problem.penalty)

    def ended(self, past: Bool[Array, " slots"]) -> "Objective":
        """With an infinite jump at the first of these slots, which run to their stratum's end."""
        rows, jumps, reached = self.rows, self.jumps, past[self.rows.last_read]
        observation = rows.observation._replace(in_tail=rows.observation.in_tail | reached)
        if rows.crosses is None:
            rows = rows._replace(observation=observation.having({PAST: observation.data[PAST] | reached}))
        else:
            rows = rows._replace(observation=observation, crosses=rows.crosses & ~reached)
        jumps = Jumps(jumps.opens, jumps.active & ~past, jnp.where(past, 0.0, jumps.mass))
        infinite = (self.infinite | past) & (from_previous(1.0 * past, jumps.opens) == 0)
        return replace(self, rows=rows, jumps=jumps, infinite=infinite)

    @property
    def parts(self) -> list[str]:
        return sorted(self.rows.designs)

    def point(self, estimate: ParameterValues) -> Point:
        coefficients = jnp.concatenate([estimate.coefficients[part] for part in self.parts])
        log_rates = jnp.where(jnp.isposinf(estimate.log_rates), 0.0, estimate.log_rates)
        return Point(coefficients, self.jumps.spread(log_rates) + _log_or_zero(self.jumps.mass))

    def maximum(self, estimate: ParameterValues) -> Point:
        """The point of a solved estimate, which keeps only the sum of a slot's Efron jumps."""
        point = self.point(estimate)
        if not isinstance(self.jumps, EfronJumps):
            return point
        # Cox's likelihood is linear in the baseline, so this one step is exact.
        mass = self.jumps.mass
        expected = mass - jax.grad(self.loglik)(point).log_jumps
        return point._replace(log_jumps=point.log_jumps + _log_or_zero(mass) - _log_or_zero(expected))

    def estimate(self, point: Point) -> ParameterValues:
        log_rates = _log_or_zero(self.slot_jumps(point)) - _log_or_zero(self.jumps.merge(self.jumps.mass))
        return ParameterValues(self.by_part(point.coefficients), log_rates)

    def by_part(self, coefficients: Float[Array, " terms"]) -> ByPart:
        split, first = {}, 0
        for part in self.parts:
            width = self.rows.designs[part].shape[1]
            split[part], first = coefficients[first : first + width], first + width
        return split

    def predictors(self, point: Point) -> dict[str, PerRow]:
        return self.rows.predictors(self.by_part(point.coefficients))

    def moves(self, step: Point) -> list[PerRow]:
        """How far a step takes each predictor."""
        return list(self.rows.predictors(self.by_part(step.coefficients), offsets=False).values())

    def jump_sizes(self, point: Point) -> Float[Array, " jumps"]:
        return jnp.where(self.jumps.active, jnp.exp(point.log_jumps), 0.0)

    def slot_jumps(self, point: Point) -> Float[Array, " slots"]:
        return self.jumps.merge(self.jump_sizes(point))

    def steps(self, point: Point) -> StepFunction:
        sizes = self.jump_sizes(point)
        return StepFunction(sizes, sum_up_to(sizes, self.jumps.opens), self.jumps.opens)

    def step_values(self, point: Point) -> PerRow:
        """The step function at each row's time, or just before a grouped value."""
        return self.rows.read(self.jumps.readings(self.steps(point).cumulative))

    def observation(self, point: Point) -> Observation:
        return self.rows.given(self.steps(point))

    def read(self, point: Point, predictors: dict[str, PerRow] | None = None) -> RowBaselines:
        if self.reader is not None:
            return self.reader(predictors or self.predictors(point), self.steps(point), self.rows)
        values = self.step_values(point)
        return RowBaselines(values, jnp.ones_like(values), jnp.array(0.0))

    def row_logliks(self, point: Point, predictors: dict[str, PerRow] | None = None) -> PerRow:
        """Without weights or the log of an exact value's jump. ``predictors`` replace the point's."""
        reading = self.read(point, predictors)
        logliks = jax.vmap(self.row)(
            predictors or self.predictors(point), reading.values, self.observation(point)
        )
        return jnp.where(
            self.rows.weight != 0, logliks if reading.offset is None else logliks + reading.offset, 0.0
        )

    def loglik(self, point: Point) -> Scalar:
        """Less any penalty, as in `evaluate`."""
        rows = self.rows.weight @ self.row_logliks(point)
        return rows + self.jumps.terms(point.log_jumps).sum() - self.penalty_at(point.coefficients)

    def penalty_at(self, coefficients: Float[Array, " terms"]) -> Scalar:
        return jnp.array(0.0) if self.penalty is None else self.penalty(self.by_part(coefficients))

    def row_slopes(self, point: Point) -> tuple[dict[str, PerRow], PerRow]:
        """Each row's derivatives in its predictors and in the baseline that it is given."""
        slopes = jax.vmap(jax.grad(self.row, argnums=(0, 1)))
        return slopes(self.predictors(point), self.read(point).values, self.observation(point))

    def evaluate(self, point: Point) -> tuple[Loglik, Derivatives]:
        """The log-likelihood, and the derivatives of its sum over rows in each jump's cumulative value.

        With a reader the derivatives are approximate: they take each row's reading for a linear function of
        the step function at its time.
        """
        row, rows, offset = self.row, self.rows, None
        if self.reader is not None:
            values, slopes, _, offset = self.read(point)
            line = {"_read": values, "_read_at": self.step_values(point), "_read_slope": slopes}
            observation = rows.observation._replace(data=rows.observation.data | line)
            row, rows = partial(_linearly_read, row), rows._replace(observation=observation)
        steps = self.steps(point)
        readings = self.jumps.readings(steps.cumulative)
        loglik, sums = sum_rows(row, rows, self.by_part(point.coefficients), readings, steps)
        if offset is not None:
            loglik = loglik.plus(rows.weight * offset)
        if self.penalty is not None:
            penalty, slopes = jax.value_and_grad(self.penalty_at)(point.coefficients)
            information = sums.information + jax.hessian(self.penalty_at)(point.coefficients)
            loglik = loglik.plus(-penalty)
            sums = sums._replace(score=sums.score - slopes, information=information)
        return loglik.plus(self.jumps.terms(point.log_jumps)), sums._replace(
            baseline_score=self.jumps.collect(sums.baseline_score),
            baseline_information=self.jumps.collect(sums.baseline_information),
            border=replace(sums.border, jumps=self.jumps)
            if isinstance(sums.border, UnformedBorder)
            else self.jumps.collect(sums.border),
        )


def _bounded_weight(problem: Problem, weight: PerRow) -> Scalar:
    """That of the rows which have a bound on the far side, and no exact value."""
    return sum(
        (weight @ problem.data[name] for name in (LEFT, SPANS) if name in problem.data), jnp.array(0.0)
    )


def _linearly_read(
    row: RowLikelihood, predictors: dict[str, Scalar], baseline: Scalar, observation: Observation
) -> Scalar:
    data = observation.data
    return row(predictors, data["_read"] + data["_read_slope"] * (baseline - data["_read_at"]), observation)


def _log_or_zero(values: Float[Array, " jumps"]) -> Float[Array, " jumps"]:
    return jnp.log(jnp.where(values > 0, values, 1.0))
