"""The baseline at which, at each event's time, those at risk expect as many events as there are.

A row's cumulative hazard is not linear in the baseline, so the equations are solved one after another. To sum
over each risk set anew would take the rows times the events. Instead the sums are polynomials, piece by
piece, in a *height*: ``log1p(scale * baseline)``.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.likelihood.objective import Objective
from ...engine.likelihood.problem import PerRow, Scalar
from ...engine.likelihood.recurrences import discounted_sum, from_previous, sum_onwards

PerSlot = Float[Array, " slots"]
Predictors = dict[str, PerRow]

# They include a piece's ends, so that the pieces meet.
_NODES = -np.cos(np.linspace(0, np.pi, 16))
_TO_POWERS = np.linalg.inv(np.vander(_NODES)).T
# The widest piece where the baseline is expected, and the pieces beyond, after which it counts as infinite.
_WIDEST, _MOST_PIECES, _BEYOND = 1.25, 32, (2.0, 4.0, 8.0, 16.0)
_SETTLED, _MOST_STEPS = 1e-8, 60


class Pieces(NamedTuple):
    scale: Scalar
    edges: Float[Array, " edges"]

    @classmethod
    def up_to(cls, baseline: float, largest_risk: float) -> "Pieces":
        """Their number is a multiple of 4, so that few shapes compile."""
        top = np.log1p(largest_risk * baseline) + 1
        count = min(4 * int(np.ceil(top / _WIDEST / 4)), _MOST_PIECES)
        edges = np.append(np.linspace(0, top, count + 1), top + np.array(_BEYOND))
        return cls(*(np.asarray(each) for each in (largest_risk, edges)))  # type: ignore[arg-type]

    def baseline(self, height: Array) -> Array:
        return jnp.expm1(height) / self.scale

    def place(self, height: Array) -> tuple[Int[Array, "*slots"], Array]:
        """Its piece, and where between -1 and 1 it lies there."""
        piece = (height[..., None] > self.edges[1:-1]).sum(axis=-1)
        return piece, (height - self.edges[piece]) / self.half_width(piece) - 1

    def height(self, piece: Array, x: Array) -> Array:
        return self.edges[piece] + (x + 1) * self.half_width(piece)

    def half_width(self, piece: Array) -> Array:
        return (self.edges[piece + 1] - self.edges[piece]) / 2


class Heights(NamedTuple):
    value: PerSlot
    # Where the susceptible who are left cannot explain the events, even at an infinite baseline.
    is_spent: Bool[Array, " slots"]
    # The slopes of the slot's sum, at its own height and at that of the slot before.
    slope: PerSlot
    slope_before: PerSlot


def cumulative_hazards(objective: Objective, predictors: Predictors, baseline: PerRow) -> PerRow:
    """In the whole population, with no rule for the tail."""
    never = jnp.zeros_like(objective.rows.observation.exact)
    at_risk = objective.rows.observation._replace(exact=never, in_tail=never)
    return -jax.vmap(objective.row)(predictors, baseline, at_risk)


def solve_heights(objective: Objective, predictors: Predictors, pieces: Pieces) -> Heights:
    count = len(pieces.edges) - 1
    tables = jax.lax.map(lambda piece: _sums(objective, predictors, pieces, piece), jnp.arange(count))

    def next_slot(before: Scalar, slot: tuple[Array, ...]) -> tuple[Scalar, Heights]:
        number, events, opens = slot
        table, (piece, x) = tables[:, number], pieces.place(before := jnp.where(opens, 0.0, before))
        so_far, slope_before = _polynomial(table[piece], x)
        is_reached = (table.sum(axis=1) >= so_far + events) & (jnp.arange(count) >= piece)
        found = jnp.argmax(is_reached)
        is_solved = is_reached.any() & (events > 0)
        root, slope = _crossing(table[found], so_far + events, jnp.where(found == piece, x, -1.0), is_solved)
        is_spent = (events > 0) & ~(is_solved & (slope > 0))
        after = jnp.where(
            is_spent, pieces.edges[-1], jnp.where(is_solved, pieces.height(found, root), before)
        )
        slopes = slope / pieces.half_width(found), slope_before / pieces.half_width(piece)
        return after, Heights(after, is_spent, *slopes)

    jumps = objective.jumps
    return jax.lax.scan(next_slot, jnp.zeros(()), (jnp.arange(jumps.mass.size), jumps.mass, jumps.opens))[1]


def followed(
    objective: Objective, predictors: Predictors, pieces: Pieces, solved: Heights
) -> tuple[PerSlot, PerSlot]:
    """The baseline, and the share of each slot's events that it explains, with their first derivatives."""
    jumps = objective.jumps
    own, x = pieces.place(jnp.stack([from_previous(solved.value, jumps.opens), solved.value]))

    @jax.checkpoint
    def add_piece(sums: Array, piece: Array) -> tuple[Array, None]:
        values, _ = _polynomial(_sums(objective, predictors, pieces, piece), x)
        return jnp.where(own == piece, values, sums), None

    before, after = jax.lax.scan(add_piece, jnp.zeros_like(x), jnp.arange(len(pieces.edges) - 1))[0]
    # Newton's step from a root has length 0, and the root's derivatives.
    lack, is_solved = jumps.mass - (after - before), jumps.active & ~solved.is_spent
    per_slope = is_solved / jnp.where(is_solved, solved.slope, 1.0)
    carried = jnp.where(jumps.active, solved.slope_before * per_slope, 1.0 * ~jumps.opens)
    change = discounted_sum((lack - jax.lax.stop_gradient(lack)) * per_slope, carried)
    explained = after - before - solved.slope_before * from_previous(change, jumps.opens)
    share = jnp.where(solved.is_spent, explained / jnp.where(jumps.active, jumps.mass, 1.0), 1.0)
    return pieces.baseline(solved.value + change), share


def _sums(objective: Objective, predictors: Predictors, pieces: Pieces, piece: Array) -> Array:
    """For each slot, the polynomial of its risk set's summed cumulative hazards."""
    rows, opens = objective.rows, objective.jumps.opens

    def at(baseline: Scalar) -> PerRow:
        return rows.weight * cumulative_hazards(objective, predictors, jnp.full(rows.weight.shape, baseline))

    values = jax.vmap(at, out_axes=1)(pieces.baseline(pieces.height(piece, jnp.asarray(_NODES))))
    return sum_onwards(jnp.zeros((opens.size, _NODES.size)).at[rows.reading].add(values), opens) @ _TO_POWERS


def _polynomial(coefficients: Float[Array, "*slots powers"], x: Array) -> tuple[Array, Array]:
    """Its value and its slope."""
    value = slope = jnp.zeros_like(x)
    for power in range(_NODES.size):
        value, slope = value * x + coefficients[..., power], slope * x + value
    return value, slope


def _crossing(coefficients: Array, target: Scalar, first: Scalar, is_wanted: Array) -> tuple[Scalar, Scalar]:
    """Where between ``first`` and 1 a polynomial reaches the target, and its slope there."""

    def step(state: Any) -> Any:
        x, low, high, _, steps = state
        value, slope = _polynomial(coefficients, x)
        low, high = jnp.where(value < target, x, low), jnp.where(value < target, high, x)
        newton = x + (target - value) / slope
        is_inside = (newton >= low) & (newton <= high)
        goes_on = ~(is_inside & (jnp.abs(newton - x) < _SETTLED)) & (steps < _MOST_STEPS)
        return jnp.where(is_inside, newton, (low + high) / 2), low, high, goes_on, steps + 1

    root = jax.lax.while_loop(lambda state: state[3], step, (first, first, jnp.ones(()), is_wanted, 0))[0]
    return root, _polynomial(coefficients, root)[1]
