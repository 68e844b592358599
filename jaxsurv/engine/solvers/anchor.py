"""What a fit lends its replicates: its estimate, and its information, factored once."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem
from ..programs.program import program
from .bordered import Factors, springs

# If so many units stand behind every combination of the coefficients, no resample loses them all.
_STURDY_UNITS = 30
# A unit with less leverage than this counts only in part.
_SLIGHT_LEVERAGE = 0.01


class Resampling(NamedTuple):
    """What an anchor must know of the job."""

    # The number of the unit that each row is drawn with.
    unit: Int[Any, " rows"]
    # A replicate has settled when a step moves no coefficient by more than this.
    tolerance: float


class Anchor(eqx.Module):
    """Its arrays leave out most of the problem's padding, which a long job would pay for at every step."""

    rows: int = eqx.field(static=True)
    slots: int = eqx.field(static=True)
    estimate: ParameterValues
    factors: Factors
    active: Bool[Array, " jumps"]
    mass: Float[Array, " jumps"]
    # How far a log-jump alone yields to its score. 0 if it has no mass.
    give: Float[Array, " jumps"]
    # Whether a resample could lose all that is known of some combination of the coefficients.
    may_be_flat: Bool[Array, ""]
    tolerance: float

    @classmethod
    def at(cls, problem: Problem, copies: Any, estimate: ParameterValues, job: Resampling) -> "Anchor":
        rows, slots = len(problem.weight), len(problem.opens)
        # A reader is made for its rows.
        if problem.reader is None:
            rows = min(rows, _snug(1 + np.flatnonzero(problem.weight)[-1]))
            slots = min(slots, _snug(1 + np.max(problem.slot)))
        log_rates: Any = np.reshape(estimate.log_rates, (-1, len(problem.opens)))[:, :slots].ravel()
        own = estimate._replace(log_rates=log_rates), job._replace(unit=job.unit[:rows])
        return jax.device_get(_anchor(problem.taking(slice(rows), slots), copies[:rows], *own))


def _snug(size: Any) -> int:
    """At most an eighth more, so that similar samples share a program."""
    step = 1 << max(int(size).bit_length() - 4, 0)
    return step * -(-int(size) // step)


@program
def _anchor(problem: Problem, copies: PerRow, estimate: ParameterValues, job: Resampling) -> Anchor:
    # Efron's jumps move with the copies, and the slots do not.
    objective = Objective.of(problem.but(efron_capacity=None), copies)
    point, jumps = objective.point(estimate), objective.jumps
    derivatives, level = objective.evaluate(point)[1], jax.tree.map(jnp.zeros_like, point)
    give = jnp.where(jumps.mass > 0, 1 / springs(derivatives, level, objective, point), 0.0)
    factors = Factors.of(derivatives, level, objective, point)

    along = jax.linearize(objective.row_logliks, point)[1]

    def efficient_scores(path: Point) -> PerRow:
        own_jumps = jnp.where(problem.exact, path.log_jumps[problem.jump], 0.0).reshape(len(copies), -1)
        by_row = objective.rows.weight * (along(path) + own_jumps.sum(axis=1))
        return jax.ops.segment_sum(by_row, job.unit, len(copies))

    paths = factors.follow(factors.axes / jnp.sqrt(jnp.abs(factors.curvatures)))
    scores = jax.lax.map(efficient_scores, jax.tree.map(jnp.transpose, paths))
    # Each unit adds at most 1 along any direction.
    behind = scores / jnp.maximum((scores**2).sum(axis=0), _SLIGHT_LEVERAGE) @ scores.T
    is_sturdy = (jnp.linalg.eigvalsh(behind) >= _STURDY_UNITS).all() if behind.size else jnp.array(True)
    sizes = len(copies), len(problem.opens)
    return Anchor(*sizes, estimate, factors, jumps.active, jumps.mass, give, ~is_sturdy, job.tolerance)
