"""What an estimator is, and how an estimate moves with the copies of its rows.

By the implicit function theorem each stage gives a linear map, from a change of its inputs to the change of
its estimate. Transposed, these maps give every row's influence at once.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, Int

from ..likelihood.objective import Linear, Objective, Point
from ..likelihood.problem import ParameterValues, PerRow, Problem
from ..likelihood.room import Room, padded_to, rounded_up
from ..solvers.anchor import Resampling
from ..solvers.solution import Solutions, Stopping

Influence = Float[Array, "values rows"]


class Statistic(Protocol):
    """A tree of arrays that gives some smooth functions of the weights and the estimate."""

    def __call__(self, objective: Objective, point: Point) -> Float[Array, " values"]: ...

    def widened(self, room: Room) -> "Statistic":
        """Any further values come after its own."""

    def length(self, problem: Problem) -> int: ...


class Readout(NamedTuple):
    """A statistic: combinations of the solver's coefficients, each plus multiples of cumulative values."""

    combinations: Float[Array, "values terms"]
    slot: Int[Array, "values *summed"]
    multiple: Float[Array, "values *summed"]

    def __call__(self, objective: Objective, point: Point) -> Float[Array, " values"]:
        cumulative = objective.jumps.readings(objective.steps(point).cumulative)
        read = (self.multiple * cumulative[self.slot]).reshape(len(self.slot), -1)
        return self.combinations @ point.coefficients + read.sum(axis=1)

    def widened(self, room: Room) -> "Readout":
        arrays = room.terms(self.combinations), room.jump_numbers(self.slot), self.multiple
        return Readout(*(padded_to(each, (rounded_up(len(each)), *each.shape[1:])) for each in arrays))

    def length(self, problem: Problem) -> int:
        return len(self.slot)


class Estimator(eqx.Module):
    """A whole fit, as a pure function of the copies of its rows. It starts at any finite estimate.

    Replicates need `solve`, and sandwiches need `influence`. One that is smooth in a baseline gives `at` and
    `influence_on` in place of the latter, and gets residuals and the errors of curves with them.
    """

    @property
    @abstractmethod
    def problems(self) -> tuple[Problem, ...]:
        """Those of its stages, which say how much memory it needs."""

    @abstractmethod
    def solve(self, copies: PerRow, stopping: Stopping) -> Solutions: ...

    def solve_coefficients(self, copies: PerRow, stopping: Stopping) -> Solutions:
        """Without the jumps, which are most of what a device would send back."""
        return tuple(each.without_jumps() for each in self.solve(copies, stopping))

    def influence(self, solutions: Solutions, copies: PerRow) -> Any:
        """How fast the solver's coefficients, stage by stage, move with each row's copies."""
        if not (terms := len(solutions[0].information)):
            return np.zeros((0, len(copies)))
        readout: Any = np.eye(terms), np.zeros(terms, int), np.zeros(terms)
        return self.influence_on(solutions, copies, Readout(*readout))

    def at(self, estimate: ParameterValues, copies: PerRow) -> tuple[Objective, Point]:
        """The rows as its criterion counts them, and the estimate."""
        raise TypeError(f"{type(self).__name__} has no one criterion.")

    def influence_on(self, solutions: Solutions, copies: PerRow, statistic: Statistic) -> Influence:
        """How fast each value moves with each row's copies, the estimate following."""
        raise TypeError(f"{type(self).__name__} is not smooth in one baseline.")

    def in_room(self, copies: PerRow) -> tuple["Estimator", Room]:
        """For a program that asks only for `at`."""
        return self, Room.none(self.problems[0])

    def anchored(self, solutions: Solutions, copies: PerRow, job: Resampling) -> "Estimator | None":
        """One that is faster under `jax.vmap`, and may leave a replicate running, for this one to solve."""
        return None

    def for_fractions(self, copies: PerRow) -> "Estimator":
        """For replicates whose copies are no whole numbers, given those of the fit."""
        return self


def following(
    equations: Callable[[Point, Any], Point],
    point: Point,
    inputs: Any,
    solve: Linear,
    transposed: Linear | None = None,
) -> Callable[[Any], Point]:
    """The map for a root of ``equations(point, inputs)``.

    ``solve`` multiplies by the inverse of their negated Jacobian. Unless that is symmetric, ``transposed``
    multiplies by the transpose of that inverse.
    """
    push = jax.linearize(partial(equations, point), inputs)[1]
    unravel = ravel_pytree(point)[1]

    def times(step: Point) -> Point:
        return jax.tree.map(jnp.negative, jax.jvp(lambda at: equations(at, inputs), (point,), (step,))[1])

    def flat(function: Linear) -> Callable[..., Array]:
        """JAX cannot transpose the solve of a tree that has an empty leaf."""
        return lambda *arguments: ravel_pytree(function(unravel(arguments[-1])))[0]

    def moved(change: Any) -> Point:
        score, solvers = ravel_pytree(push(change))[0], (flat(solve), flat(transposed or solve))
        return unravel(
            jax.lax.custom_linear_solve(flat(times), score, *solvers, symmetric=transposed is None)
        )

    return moved


def pulled(moves: Callable[[Any], Array], inputs: Any, outputs: Float[Array, "values outputs"]) -> Any:
    """Each row of ``outputs`` through the transpose of a linear map, in turn to save memory."""
    pull = jax.linear_transpose(moves, inputs)
    return jax.lax.map(lambda output: pull(output)[0], outputs)


def total_slopes(
    function: Callable[[Point, Any], Array], point: Point, inputs: Any, moves: Callable[[Any], Point]
) -> Any:
    """The derivatives of each value in the inputs, directly and through a point that ``moves`` with them."""
    values, push = jax.linearize(function, point, inputs)
    return pulled(lambda change: push(moves(change), change), inputs, jnp.eye(values.size))
