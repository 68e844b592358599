"""Any optax optimizer, on the coefficients, the log-jumps and the weights of any networks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from ..likelihood.networks import NO_NETWORKS, Networks
from ..likelihood.objective import Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem, Scalar
from ..programs.program import busy_program
from .loop import Progress, run_and_check
from .multistart import maximiser_of
from .solution import Solution, Stopping, solving_in_room

_STEPS_PER_CHECK = 10
_MOST_STEPS, _MOST_STEPS_BEFORE_NEWTON = 10_000, 1_000
# Per unit weight of exact values.
_PLATEAU_SLOPE = 1e-12

# The way from the start, and the networks' weights.
_Values = tuple[Point, dict[str, Any]]


@dataclass(frozen=True)
class OptaxSolver:
    """It is called as `maximise` is. The rule of stopping that it is given is that of the Newton finish."""

    optimizer: Any
    max_steps: int | None
    tolerance: float
    newton_finish: bool

    def __call__(
        self, problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping
    ) -> Solution:
        # No optimizer takes a jump to exactly 0.
        finish = self.newton_finish or problem.loose_jumps is not None
        solution = _descend(problem, copies, start, self._stopping(finish), self.optimizer)
        return maximiser_of(problem)(problem, copies, solution.estimate, stopping) if finish else solution

    def train(
        self, problem: Problem, copies: PerRow, start: ParameterValues, networks: Networks
    ) -> tuple[ParameterValues, dict[str, Any]]:
        """Where the rest had got to, and the networks' weights."""
        return _train(problem, copies, start, networks, self.training_steps, self.optimizer)

    @property
    def training_steps(self) -> int:
        return self._stopping(finish=True).max_evaluations

    def _stopping(self, finish: bool) -> Stopping:
        return Stopping(
            self.tolerance, self.max_steps or (_MOST_STEPS_BEFORE_NEWTON if finish else _MOST_STEPS)
        )


@contextmanager
def _naming_the_optimizer() -> Iterator[None]:
    try:
        yield
    except (TypeError, AttributeError, ValueError, KeyError) as problem:
        raise ValueError(
            f"solver= cannot take this optimizer ({(str(problem).splitlines() or [''])[0]}). It is given "
            "plain parameters, their gradient, and value=, grad= and value_fn=, and optax.lookahead and "
            "optax.contrib.sophia need more. Use another, such as optax.lbfgs() or optax.adam(0.05)."
        ) from problem


class _Stepper:
    """The loss has a curvature near 1 in a coefficient, and near its share of the mass in a log-jump.

    An optimizer that searches along lines gets log-jumps in units that even this out. Any other takes steps
    of the size of its learning rate, so it keeps their units, and gets a gradient that is evened out.
    """

    def __init__(
        self, objective: Objective, start: ParameterValues, networks: Networks, optimizer: Any
    ) -> None:
        # It takes a while to import, and most fits do without it.
        import optax

        self.objective, self.networks, self.origin = objective, networks, objective.point(start)
        self.optimizer = optax.with_extra_args_support(optimizer)
        values = jax.tree.map(jnp.zeros_like, self.origin), networks.weights
        with _naming_the_optimizer():
            self.first = values, self.optimizer.init(values)
        kinds = (
            optax.ScaleByLBFGSState,
            optax.ScaleByZoomLinesearchState,
            optax.ScaleByBacktrackingLinesearchState,
        )
        states = jax.tree.leaves(self.first[1], is_leaf=lambda each: isinstance(each, kinds))
        jumps = objective.jumps
        softness = jnp.where(jumps.mass > 0, objective.mass / jumps.mass, jumps.active.sum())
        searches = any(isinstance(each, kinds) for each in states)
        self.unit: Any = jnp.sqrt(softness) if searches else 1.0
        self.boost: Any = 1.0 if searches else softness

    def point(self, values: _Values) -> Point:
        (coefficients, log_jumps), _ = values
        return Point(self.origin.coefficients + coefficients, self.origin.log_jumps + self.unit * log_jumps)

    def loss(self, values: _Values) -> Scalar:
        objective = self.networks.with_weights(values[1]).in_objective(self.objective)
        return -objective.loglik(self.point(values)) / objective.mass

    def steps(self, carried: tuple[_Values, Any], count: Int[Array, ""]) -> tuple[_Values, Any]:
        def step(_: Array, carried: tuple[_Values, Any]) -> tuple[_Values, Any]:
            values, state = carried
            loss, (own, of_weights) = jax.value_and_grad(self.loss)(values)
            gradient = own._replace(log_jumps=self.boost * own.log_jumps), of_weights
            with _naming_the_optimizer():
                updates, state = self.optimizer.update(
                    gradient, state, values, value=loss, grad=gradient, value_fn=self.loss
                )
            return jax.tree.map(jnp.add, values, updates), state

        return jax.lax.fori_loop(0, count, step, carried)


@solving_in_room
@partial(busy_program, static=("optimizer",))
def _descend(
    problem: Problem, copies: PerRow, start: ParameterValues, stopping: Stopping, optimizer: Any
) -> Solution:
    objective = Objective.of(problem, copies)
    stepper = _Stepper(objective, start, NO_NETWORKS, optimizer)

    def run(state: Progress, count: Int[Array, ""]) -> Progress:
        carried = stepper.steps(state.own, count)
        return state._replace(point=stepper.point(carried[0]), own=carried)

    first = Progress.first(stepper.origin, objective.mass, stepper.first)
    return run_and_check(objective, run, first, stopping, _STEPS_PER_CHECK, _PLATEAU_SLOPE)


@partial(busy_program, static=("optimizer",))
def _train(
    problem: Problem, copies: PerRow, start: ParameterValues, networks: Networks, steps: Any, optimizer: Any
) -> tuple[ParameterValues, dict[str, Any]]:
    objective = Objective.of(problem, copies)
    stepper = _Stepper(objective, start, networks, optimizer)
    values, _ = stepper.steps(stepper.first, steps)
    return objective.estimate(stepper.point(values)), values[1]
