"""A regression for times that are seen with a known chance (Cho 2016, section 2).

A subject's chance of being in the sample is ``alpha = sum_j K_j * (S(t_j-) - S(t_j))``, where ``K_j`` is the
chance that a window holds time ``j``. It couples all the jumps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import PerRow, RowBaselines, Rows, Scalar, StepFunction
from ...engine.likelihood.recurrences import from_next
from ...engine.likelihood.transformations import Transformed
from .convolution import Convolution

# The data that holds K at each row's time.
SELECTION = "selection"
# The points of ever finer grids. The first spans hazards about exp(30) apart.
GRIDS = (256, 1024)
_LARGEST_LOG_HAZARD = 300.0


class _Sums(NamedTuple):
    convolution: Convolution
    # K at each slot that holds a row.
    selection: Float[Array, " slots"]
    stratum: Int[Array, " slots"]
    opens: Bool[Array, " slots"]
    # The function G.
    hazard: Callable[[Array], Array]

    def seen(self, selection: Float[Array, " slots"]) -> tuple[PerRow, PerRow]:
        """Summed by parts, which leaves one exponential in each term."""
        falls = selection - from_next(selection, self.opens)
        return self.convolution.sum(lambda logarithm: -jnp.expm1(-self.hazard(_exp(logarithm))), falls)


@dataclass(frozen=True)
class SelectionReader:
    """Makes the grouped row the chance of the row's time given that the row is seen."""

    points: int
    strata: int
    # None for Cox's model.
    law: Transformed | None = None

    arrays, has_costly_rows = 200, False

    def __call__(self, predictors: dict[str, PerRow], steps: StepFunction, rows: Rows) -> RowBaselines:
        assert rows.reading is not None
        (predictor,), (exact, is_last, data), present = (
            predictors.values(),
            rows.observation,
            rows.weight != 0,
        )
        slot = rows.reading + exact
        sums = self._sums(predictor, steps, rows._replace(reading=slot))
        at_last = _mean(data[SELECTION], present & is_last, sums.stratum[slot], self.strata)
        last = at_last[sums.stratum]
        beyond_last, error = sums.seen(sums.selection - last)
        alpha = jnp.where(present, last[slot] + beyond_last, 1.0)

        before = rows.read(steps.cumulative)
        return RowBaselines(before, jnp.ones_like(before), _worst(error / alpha, present), -jnp.log(alpha))

    def em_equations(self, objective: Objective, point: Point) -> tuple[Point, Scalar]:
        """What the thesis's EM algorithm brings to 0, and the relative error of its sums.

        Its E-step adds, for each row, the subjects that were lost: ``density_j * (1 - K_j) / alpha`` at time
        ``j``. The expected score is so Cox's, plus the slope of those densities with ``alpha`` held. The
        objective has no reader.
        """
        present = objective.rows.weight != 0

        def lost_subjects(at: Point) -> tuple[PerRow, Any]:
            (predictor,), steps = objective.predictors(at).values(), objective.steps(at)
            sums = self._sums(predictor, steps, objective.rows)
            share = steps.sizes / jnp.where(steps.cumulative > 0, steps.cumulative, 1.0)
            lost, error = sums.convolution.sum(lambda x: _exp(x - _exp(x)), (1 - sums.selection) * share)
            alpha, alpha_error = sums.seen(sums.selection)
            return lost, (alpha, alpha_error + error)

        _, pull, (alpha, error) = jax.vjp(lost_subjects, point, has_aux=True)
        alpha = jnp.where(present, alpha, 1.0)
        score = jax.tree.map(
            jnp.add, jax.grad(objective.loglik)(point), pull(objective.rows.weight / alpha)[0]
        )
        return score, _worst(error / alpha, present)

    def _sums(self, predictor: PerRow, steps: StepFunction, rows: Rows) -> _Sums:
        slot, opens = rows.reading, steps.opens
        assert slot is not None
        # Padding slots join the last stratum, in which they count for nothing.
        stratum = jnp.minimum(jnp.cumsum(opens) - 1, self.strata - 1)
        selection = _mean(rows.observation.data[SELECTION], rows.weight != 0, slot, opens.size)
        convolution = Convolution.of(
            predictor, stratum[slot], steps.cumulative, stratum, self.strata, self.points
        )
        return _Sums(convolution, selection, stratum, opens, partial(self._hazard, rows.observation.data))

    def _hazard(self, data: dict[str, Array], exposure: Array) -> Array:
        if self.law is None:
            return exposure
        return self.law.kernel.value(
            exposure, data[name][0] if (name := self.law.parameter) else jnp.zeros(())
        )


def _mean(values: PerRow, chosen: Bool[Array, " rows"], group: Int[Array, " rows"], groups: int) -> Array:
    total, count = (jnp.zeros(groups).at[group].add(jnp.where(chosen, each, 0.0)) for each in (values, 1.0))
    return total / jnp.maximum(count, 1.0)


def _exp(logarithm: Array) -> Array:
    return jnp.exp(jnp.minimum(logarithm, _LARGEST_LOG_HAZARD))


def _worst(errors: PerRow, present: Bool[Array, " rows"]) -> Scalar:
    return jnp.where(present, jnp.abs(errors), 0.0).max()
