"""The first stage under truncation: the windows' law, and from it the chance that each time is seen."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...engine.inference.estimator import Influence, following, pulled
from ...engine.likelihood.objective import Linear, Point
from ...engine.likelihood.problem import PerRow, Scalar
from ...engine.likelihood.rows import Loglik
from ...engine.programs.program import program
from ...engine.solvers.conjugate import System, dot
from ...engine.solvers.dense import inverse_of, maximise_dense
from ...engine.solvers.direction import Direction
from ...engine.solvers.loop import Progress
from ...engine.solvers.newton import climb
from ...engine.solvers.solution import Status, Stopping, first_status
from .nonparametric_windows import PerTime, Windows
from .parametric_windows import Free, ParametricWindows


class LawEstimate(NamedTuple):
    point: Point
    loglik: Scalar
    information: Float[Array, "free free"]
    status: Int[Array, ""]
    # 1 in a row without weight.
    selection: PerRow
    # What makes the law start at this estimate.
    start: Array


class NonparametricLaw(NamedTuple):
    """Newton's method, where the classical iteration can need thousands of turns. A pass costs the same."""

    windows: Windows
    # The log of each time's mass per unit weight of its rows.
    start: PerTime

    def solve(self, weight: PerRow, stopping: Stopping) -> Progress:
        counts, nothing = self.windows.counts(weight), jnp.zeros(0)
        linked = self.windows.linked(weight, jnp.argmax(counts > 0))
        exists = (linked == (counts > 0)).all()

        def evaluate(point: Point) -> tuple[Loglik, None]:
            value = self.loglik(point, weight)
            return Loglik(value, jnp.abs(value)), None

        def direction_at(point: Point, _: None) -> Direction:
            score, system = self._system(point, weight)
            step, slope, concave = system.step(score)
            return Direction.of(None, point, step, slope, jnp.zeros((0, 0)), nothing, ~concave)

        log_masses = jnp.where(counts > 0, self.start + jnp.log(counts), 0.0)
        start = Point(nothing, log_masses - (counts > 0) * (counts @ log_masses) / weight.sum())
        # With no mass the solver does not set out.
        mass = jnp.where(exists, weight.sum(), 0.0)
        end = climb(evaluate, direction_at, Progress.first(start, mass), mass, stopping)
        return end._replace(status=first_status((~exists, Status.NO_TRUNCATION_LAW), otherwise=end.status))

    def start_at(self, point: Point, weight: PerRow) -> PerTime:
        counts = self.windows.counts(weight)
        return jnp.where(counts > 0, point.log_jumps - jnp.log(counts), 0.0)

    def loglik(self, point: Point, weight: PerRow) -> Scalar:
        return self.windows.loglik(point.log_jumps, weight)

    def selection(self, point: Point, weight: PerRow) -> PerRow:
        return self.windows.selection(point.log_jumps, weight)

    def inverse_information(self, end: LawEstimate, weight: PerRow) -> Linear:
        return self._system(end.point, weight)[1].solve

    def _system(self, point: Point, weight: PerRow) -> tuple[Point, System]:
        score, bent = jax.linearize(jax.grad(lambda at: self.loglik(at, weight)), point)
        counts = self.windows.counts(weight)
        diagonal = jnp.where(counts > 0, counts + jnp.maximum(-score.log_jumps, 0.0), 1.0)

        def precondition(residual: Point) -> tuple[Point, Scalar]:
            step = residual._replace(log_jumps=residual.log_jumps / diagonal)
            return step, dot(step, residual)

        return score, System(lambda step: jax.tree.map(jnp.negative, bent(step)), precondition)


class ParametricLaw(NamedTuple):
    windows: ParametricWindows
    start: Free

    def solve(self, weight: PerRow, stopping: Stopping) -> Progress:
        return maximise_dense(partial(self.windows.loglik, weight=weight), self.start, weight.sum(), stopping)

    def start_at(self, point: Point, weight: PerRow) -> Free:
        return point.coefficients

    def loglik(self, point: Point, weight: PerRow) -> Scalar:
        return self.windows.loglik(point.coefficients, weight)

    def selection(self, point: Point, weight: PerRow) -> PerRow:
        return self.windows.selection(point.coefficients, weight)

    def inverse_information(self, end: LawEstimate, weight: PerRow) -> Linear:
        return inverse_of(end.information, weight.sum())


WindowLaw = NonparametricLaw | ParametricLaw


@program
def estimate_law(law: WindowLaw, weight: PerRow, stopping: Stopping) -> LawEstimate:
    end = law.solve(weight, stopping)
    selection, start = _selection(law, end.point, weight), law.start_at(end.point, weight)
    return LawEstimate(end.point, end.loglik.value, end.direction.information, end.status, selection, start)


@program
def law_at(law: WindowLaw, end: LawEstimate, weight: PerRow) -> tuple[Scalar, PerRow]:
    """Its log-likelihood, and the rows' chances of being seen."""
    return law.loglik(end.point, weight), _selection(law, end.point, weight)


@program
def through_law(law: WindowLaw, end: LawEstimate, weight: PerRow, of_selection: Influence) -> Influence:
    """From how something moves with the rows' chances of being seen, to how it moves with their weights."""
    moves = following(jax.grad(law.loglik), end.point, weight, law.inverse_information(end, weight))
    onwards = jax.linearize(partial(_selection, law), end.point, weight)[1]
    return pulled(lambda change: onwards(moves(change), change), weight, of_selection)


def _selection(law: WindowLaw, point: Point, weight: PerRow) -> PerRow:
    return jnp.where(weight > 0, law.selection(point, weight), 1.0)
