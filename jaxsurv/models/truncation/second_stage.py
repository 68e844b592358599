"""Cox's model under double truncation: the windows' law, then the coefficients with that law held."""

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Int

from ...engine.inference.estimator import Estimator, Influence, Statistic, following, total_slopes
from ...engine.likelihood.objective import Objective, Point
from ...engine.likelihood.problem import LARGEST_READING_ERROR, ParameterValues, PerRow, Problem
from ...engine.likelihood.room import Room, is_padded, padded_to, rounded_up
from ...engine.programs.program import array_module, busy_program, program
from ...engine.solvers.anchor import Anchor, Resampling
from ...engine.solvers.direction import inverse_information
from ...engine.solvers.equations import Jacobian, find_root
from ...engine.solvers.multistart import Maximiser
from ...engine.solvers.newton import maximise
from ...engine.solvers.quasi_newton import maximise_near
from ...engine.solvers.solution import (
    Solution,
    Solutions,
    Status,
    Stopping,
    first_status,
)
from .first_stage import LawEstimate, WindowLaw, estimate_law, through_law
from .selection import SELECTION


class SecondStage(eqx.Module):
    # That of the plain Cox model.
    problem: Problem
    start: ParameterValues
    method: str = eqx.field(static=True)
    reader: Any = eqx.field(static=True, default=None)
    # For replicates in batches, in place of the start.
    anchor: Anchor | None = None

    def problem_at(self, copies: PerRow, selection: PerRow) -> tuple[Problem, PerRow]:
        if self.method == "ipw":
            return self.problem, copies / selection
        problem = self.problem.but(data=self.problem.data | {SELECTION: selection})
        return problem if self.method == "em" else problem.but(reader=self.reader), copies

    # Traced once, for all of its derivatives.
    @jax.jit
    def equations(self, point: Point, inputs: tuple[PerRow, PerRow]) -> Point:
        objective = Objective.of(*self.problem_at(*inputs))
        if self.method == "em" and self.reader:
            return self.reader.em_equations(objective, point)[0]
        return jax.grad(objective.loglik)(point)

    def solve(
        self, copies: PerRow, selection: PerRow, stopping: Stopping, optax_solver: Maximiser | None = None
    ) -> Solution:
        if self.anchor is not None:
            return maximise_near(*self.problem_at(copies, selection), self.anchor)
        if self.method != "em":
            return (optax_solver or maximise)(*self.problem_at(copies, selection), self.start, stopping)
        return _solve_em(self, copies, selection, stopping)

    def influence(self, solution: Solution, copies: PerRow, selection: PerRow, statistic: Statistic) -> Any:
        """That of the copies with the law held, and that of the chances of being seen."""
        problem, counted = self.problem_at(copies, selection)
        room, own = Room.of(problem), slice(statistic.length(problem))
        wide = room.problem(counted)
        stage = SecondStage(wide, room.values(self.start), self.method, wide.reader or self.reader)
        arguments = (
            room.widened(solution),
            room.rows(copies),
            room.rows(selection, 1.0),
            room.widened(statistic),
        )
        return [np.asarray(each)[own] for each in room.own_rows(stage._influence(*arguments))]

    @program
    def _influence(
        self, solution: Solution, copies: PerRow, selection: PerRow, statistic: Statistic
    ) -> tuple[Influence, Influence]:
        inputs = copies, selection
        objective = Objective.of(*self.problem_at(*inputs))
        point = objective.point(solution.estimate)
        if self.method == "em":
            jacobian = Jacobian.at(partial(self.equations, inputs=inputs), objective, point)
            moves = following(self.equations, point, inputs, jacobian.solve, jacobian.transposed.solve)
        else:
            moves = following(self.equations, point, inputs, inverse_information(objective, point))
        return total_slopes(
            lambda at, inputs: statistic(Objective.of(*self.problem_at(*inputs)), at), point, inputs, moves
        )


@busy_program
def _solve_em(stage: SecondStage, copies: PerRow, selection: PerRow, stopping: Stopping) -> Solution:
    assert stage.reader is not None
    objective = Objective.of(*stage.problem_at(copies, selection))
    equations = partial(stage.equations, inputs=(copies, selection))
    end = find_root(equations, objective, objective.point(stage.start), stopping)
    imprecise = stage.reader.em_equations(objective, end.point)[1] > LARGEST_READING_ERROR
    status = first_status((imprecise, Status.IMPRECISE), otherwise=end.status)
    return end._replace(status=status).solution(objective)


class TruncatedEstimator(Estimator):
    """Its one solution is the second stage's. Each stage is a program of its own, so other fits share it."""

    # It starts at the estimate of the fit itself, which follows.
    law: WindowLaw
    fitted_law: LawEstimate
    second: SecondStage
    # For the other two methods, the weighted fit: it tells whether a covariate orders the times.
    weighted: SecondStage | None = None

    @property
    def problems(self) -> tuple[Problem, ...]:
        return (self.second.problem.but(reader=self.second.reader),)

    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions:
        law = estimate_law(self.law, self.second.problem.weight * copies, stopping)
        copies, selection = _unless_failed(law.status, copies, law.selection)
        solution = self.second.solve(copies, selection, stopping)
        if self.weighted is not None:
            solution = unless_separated(solution, self.weighted.solve(copies, selection, stopping))
        return (_marked(law.status, solution),)

    def anchored(self, solutions: Solutions, copies: PerRow, job: Resampling) -> Estimator | None:
        def near(stage: SecondStage) -> SecondStage:
            return replace(
                stage,
                anchor=Anchor.at(*stage.problem_at(copies, self.fitted_law.selection), stage.start, job),
            )

        if self.second.method == "em":
            return None
        return replace(self, second=near(self.second), weighted=self.weighted and near(self.weighted))

    def at(self, estimate: ParameterValues, copies: PerRow) -> tuple[Objective, Point]:
        objective = Objective.of(*self.second.problem_at(copies, self.fitted_law.selection))
        return objective, objective.point(estimate)

    def influence_on(self, solutions: Solutions, copies: PerRow, statistic: Statistic) -> Any:
        law, weight = self.fitted_law, self.second.problem.weight
        direct, of_selection = self.second.influence(solutions[0], copies, law.selection, statistic)
        values = rounded_up(len(direct)) if is_padded(self.second.problem) else len(direct)
        passed_on = through_law(
            self.law, law, weight * copies, padded_to(of_selection, (values, len(weight)))
        )
        return direct + weight * np.asarray(passed_on)[: len(direct)]


def _unless_failed(law: Int[Array, ""], copies: PerRow, selection: PerRow) -> tuple[PerRow, PerRow]:
    """An empty sample stops the second stage at once."""
    xp = array_module()
    failed = xp.asarray(law) != Status.CONVERGED
    return xp.where(failed, 0.0, copies), xp.where(failed, 1.0, selection)


def _marked(law: Int[Array, ""], solution: Solution) -> Solution:
    xp = array_module()
    failed = xp.asarray(law) != Status.CONVERGED
    return solution._replace(status=xp.where(failed, np.int32(Status.NO_TRUNCATION_LAW), solution.status))


def unless_separated(solution: Solution, weighted: Solution) -> Solution:
    """Where Cox's fit runs off, the interpolation's rounding can fake a maximum, and EM can have a root."""
    xp = array_module()
    status = xp.asarray(weighted.status)
    # One that a batch has left running may yet prove to be.
    separated = ((status == Status.DIVERGED) | (status == Status.RUNNING)) & (
        xp.asarray(solution.status) <= Status.DIVERGED
    )
    verdict = solution._replace(
        status=weighted.status,
        information=weighted.information,
        last_step=weighted.last_step,
        mass=weighted.mass,
    )
    return jax.tree.map(partial(xp.where, separated), verdict, solution)
