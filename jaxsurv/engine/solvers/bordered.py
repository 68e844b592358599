"""Solve with the information matrix in linear time.

In the cumulative values the baseline's information is tridiagonal: the rows give the diagonal, and each
``mass * log(jump)`` ties two neighbours like a spring. The coefficients add a dense border. Eliminating
the cumulative values from the last to the first leaves the coefficients' Schur complement.

The elimination is written out, where a library's tridiagonal solver could stand, because it
- never adds a spring's stiffness (of order n squared) to a row's curvature (of order 1), and so keeps
  its digits in large samples;
- takes a jump that a resample has emptied as a rigid link, with no re-indexing;
- shows its pivots, which tell whether the log-likelihood is concave;
- sweeps the border once, not twice.

Two baselines share one grid of slots. A row ties their values at its slot, so each number of the elimination
becomes a 2 x 2 matrix.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import Scalar
from ..likelihood.recurrences import accumulate, continued_fraction, from_next, from_previous, sum_onwards
from ..likelihood.rows import Derivatives, blocks_for, with_blocks
from ..likelihood.small_matrices import (
    Columns,
    Square,
    has_positive_eigenvalues,
    identity_like,
    inverse,
    times,
    transposed,
)
from ..likelihood.sparse import UnformedBorder
from ..programs.placement import traced_devices

# Curvatures below this, per unit weight of exact values, are rounding error.
CURVATURE_FLOOR = 1e-13
_LARGEST_DAMPING = 1e12
# An origin that jumps has no mass, and so no spring. This stands in for 0.
_SLACK = 1e-100
_COLUMNS_AT_ONCE = 8


class _Elimination(NamedTuple):
    damping: Scalar
    # Curvature in a slot's cumulative values once all later ones have adapted to them.
    curvature: Square
    # How far a log-jump yields to a force.
    give: Float[Array, "slots baselines 1"]
    # In units of the springs.
    pivot: Square


class _Swept(NamedTuple):
    """Each slot's border once all later slots have adapted."""

    border: Float[Array, "baselines slots terms"]

    def push(self, step: Float[Array, "terms *several"]) -> Columns:
        pushed = self._by_jump @ step
        return _by_slot(pushed.reshape(len(pushed), math.prod(step.shape[1:])), self.border.shape[1])

    def pull(self, forces: Columns) -> Float[Array, "terms columns"]:
        """The transpose of `push`."""
        by_jump = jnp.swapaxes(forces, 0, 1).reshape(len(self._by_jump), -1)
        # As a vector, or XLA would transpose the border first.
        return (
            (by_jump[:, 0] @ self._by_jump)[:, None] if by_jump.shape[1] == 1 else self._by_jump.T @ by_jump
        )

    @property
    def _by_jump(self) -> Float[Array, "jumps terms"]:
        baselines, slots, terms = self.border.shape
        return self.border.reshape(baselines * slots, terms)


class _SweptOnUse(NamedTuple):
    """The same for a sparse design. What the baseline absorbs costs rows times terms, not their square."""

    border: UnformedBorder
    carried: Square

    def push(self, step: Float[Array, "terms *several"]) -> Columns:
        pushed = self.border @ step.reshape(len(step), -1)
        return accumulate(_by_slot(pushed, len(self.carried)), self.carried, reverse=True)

    def pull(self, forces: Columns) -> Float[Array, "terms columns"]:
        return jax.vjp(self.push, jnp.zeros((self.border.terms, forces.shape[-1])))[1](forces)[0]

    def absorbed(self, compliance: Square) -> Float[Array, "terms terms"]:
        terms = self.border.terms
        units = jnp.eye(terms + -terms % _COLUMNS_AT_ONCE, terms).reshape(-1, _COLUMNS_AT_ONCE, terms)
        rows = jax.lax.map(lambda each: self.pull(times(compliance, self.push(each.T))).T, units)
        return rows.reshape(-1, terms)[:terms]


class Factors(NamedTuple):
    """The information, factored. Where the log-likelihood is not concave, a positive stand-in for it."""

    opens: Bool[Array, " slots"]
    sizes: Float[Array, "slots baselines 1"]
    elimination: _Elimination
    # How much of a push each slot passes on to its neighbour.
    passed_on: Square
    border: "_Swept | _SweptOnUse"
    # The coefficients' information with the baseline profiled out, and its eigenvalues and eigenvectors.
    information: Float[Array, "terms terms"]
    curvatures: Float[Array, " terms"]
    axes: Float[Array, "terms terms"]
    floor: Scalar

    @classmethod
    def of(cls, derivatives: Derivatives, score: Point, objective: Objective, point: Point) -> "Factors":
        jumps, baselines = objective.jumps, derivatives.baseline_information.shape[1]
        opens = jumps.opens[: jumps.opens.size // baselines]
        sizes, spring = objective.jump_sizes(point), springs(derivatives, score, objective, point)
        sizes, spring = (_by_slot(each[:, None], opens.size) for each in (sizes, spring))
        elimination = _eliminate(_by_slot(derivatives.baseline_information, opens.size), spring, sizes, opens)
        passed_on = inverse(elimination.pivot)
        carried, compliance = from_next(passed_on, opens), sizes * elimination.give * passed_on
        if isinstance(derivatives.border, UnformedBorder):
            border: Any = _SweptOnUse(derivatives.border, carried)
            absorbed = border.absorbed(compliance)
        else:
            border, absorbed = with_blocks(partial(_sweep, derivatives.border, carried, compliance))
        information = derivatives.information - absorbed
        curvatures, axes = jnp.linalg.eigh(information) if information.size else (jnp.zeros(0), information)
        floor = CURVATURE_FLOOR * objective.mass
        return cls(opens, sizes, elimination, passed_on, border, information, curvatures, axes, floor)

    def solve(self, score: Point, *, hold_coefficients: bool = False) -> tuple[Point, Scalar]:
        """The step for a score in the coefficients and log-jumps, and the score's slope along it.

        Here and in `follow`, a last axis may hold several.
        """
        opens, several = self.opens, score.log_jumps.shape[1:]
        coefficient_score, jump_score = (each.reshape(len(each), math.prod(several)) for each in score)
        jump_score = _by_slot(jump_score, opens.size) * (1 / jnp.where(self.sizes > 0, self.sizes, 1.0))
        baseline_score = accumulate(
            jump_score - from_next(jump_score, opens), from_next(self.passed_on, opens), reverse=True
        )
        yielded = self.sizes * self._log_step(baseline_score)
        profiled = coefficient_score - self.border.pull(yielded)
        # With each curvature's magnitude, the step leaves a saddle instead of seeking it.
        step = self.axes @ (
            self.axes.T @ profiled / jnp.maximum(jnp.abs(self.curvatures), self.floor)[:, None]
        )
        if hold_coefficients:
            step = jnp.zeros_like(step)
        slope = (profiled * step).sum(0) + (
            yielded.ravel() @ baseline_score.ravel()
            if not several
            else (yielded * baseline_score).sum((0, 1))
        )
        return self.follow(step.reshape(score.coefficients.shape), baseline_score), slope.reshape(several)

    def follow(self, step: Float[Array, "terms *several"], baseline_score: Columns | float = 0.0) -> Point:
        """A step of the coefficients, with the baseline's best answer to it."""
        several = step.shape[1:]
        remaining = baseline_score - self.border.push(step)
        forwards = jnp.where(self.opens[:, None, None], 0.0, transposed(self.passed_on))
        cumulative_step = accumulate(self.sizes * self._log_step(remaining), forwards)
        unbalanced = remaining - times(self.elimination.curvature, from_previous(cumulative_step, self.opens))
        return Point(step, jnp.swapaxes(self._log_step(unbalanced), 0, 1).reshape(-1, *several))

    def _log_step(self, force: Columns) -> Columns:
        """Of each slot's jumps, with the earlier slots held."""
        return self.elimination.give * times(self.passed_on, force)


def springs(
    derivatives: Derivatives, score: Point, objective: Objective, point: Point
) -> Float[Array, " jumps"]:
    """The information in each log-jump alone.

    A jump's mass less its score is the mass that the rows expect of it. The two agree at the maximum, so
    convergence stays quadratic. Away from it the larger one keeps the step of a log-jump near or below 1, and
    makes Cox's likelihood concave.
    """
    spring = objective.jumps.mass
    if derivatives.jump_information is not None:
        # A probability rises more slowly than a density with its jump, but never undoes the spring.
        own = objective.jump_sizes(point) ** 2 * derivatives.jump_information
        spring = jnp.maximum(spring + own, CURVATURE_FLOOR * spring)
    return jnp.where(objective.jumps.active, spring + jnp.maximum(-score.log_jumps, _SLACK), 1.0)


def score_of(derivatives: Derivatives, objective: Objective, point: Point) -> Point:
    """The score in the coefficients and log-jumps."""
    onwards = sum_onwards(derivatives.baseline_score, objective.jumps.opens)
    return Point(derivatives.score, objective.jumps.mass + objective.jump_sizes(point) * onwards)


def _eliminate(
    diagonal: Square, spring: Columns, sizes: Columns, opens: Bool[Array, " slots"]
) -> _Elimination:
    """Factor the tridiagonal block, stiffening the springs until every pivot is positive.

    A spring enters by its compliance, which is finite at size 0.
    """
    linked, identity = from_next(jnp.ones(opens.size), opens), identity_like(diagonal)

    def attempt(failed: _Elimination) -> _Elimination:
        damping = jnp.where(failed.damping < 0, 0.0, jnp.maximum(4 * failed.damping, 0.25))
        give = sizes / (spring * (1 + damping))
        compliance = sizes * give * identity
        curvature = continued_fraction(diagonal, linked, from_next(compliance, opens))
        return _Elimination(damping, curvature, give, identity + curvature * transposed(sizes * give))

    def must_retry(tried: _Elimination) -> Bool[Array, ""]:
        return ~has_positive_eigenvalues(tried.pivot) & (tried.damping < _LARGEST_DAMPING)

    zeros = jnp.zeros_like(diagonal)
    return jax.lax.while_loop(must_retry, attempt, _Elimination(jnp.array(-1.0), zeros, sizes, zeros))


def _sweep(
    border: Float[Array, "jumps terms"], carried: Square, compliance: Square, most_cells: int
) -> tuple[_Swept, Float[Array, "terms terms"]]:
    """The swept border, and the information that the baseline absorbs.

    The border is the largest array of a fit. It is swept in its place, block by block.
    """
    (slots, baselines, _), terms = carried.shape, border.shape[1]

    def swept(block: Columns, carried: Square, compliance: Square) -> tuple[Columns, Array]:
        block = accumulate(block, carried, reverse=True)
        return block, _inner(block, times(compliance, block))

    count = math.gcd(slots, blocks_for(border.size, most_cells))
    if count <= 2 or traced_devices() > 1:
        whole, absorbed = swept(_by_slot(border, slots), carried, compliance)
        return _Swept(jnp.swapaxes(whole, 0, 1)), absorbed

    def step(before: tuple[Array, Array], here: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        (blocks, after), (number, carried, compliance) = before, here
        block = jnp.swapaxes(blocks[:, number], 0, 1).at[-1].add(times(carried[-1], after))
        block, absorbed = swept(block, carried, compliance)
        return (blocks.at[:, number].set(jnp.swapaxes(block, 0, 1)), block[0]), absorbed

    first = border.reshape(baselines, count, slots // count, terms), jnp.zeros((baselines, terms))
    squares = (each.reshape(count, -1, baselines, baselines) for each in (carried, compliance))
    (blocks, _), absorbed = jax.lax.scan(step, first, (jnp.arange(count), *squares), reverse=True)
    return _Swept(blocks.reshape(baselines, slots, terms)), absorbed.sum(0)


def _by_slot(per_jump: Float[Array, "jumps columns"], slots: int) -> Columns:
    """The jumps run through one baseline's slots and then through the other's."""
    return jnp.swapaxes(per_jump.reshape(len(per_jump) // slots, slots, per_jump.shape[1]), 0, 1)


def _inner(one: Columns, other: Columns) -> Float[Array, "columns columns"]:
    jumps = one.shape[0] * one.shape[1]
    return one.reshape(jumps, one.shape[2]).T @ other.reshape(jumps, other.shape[2])
