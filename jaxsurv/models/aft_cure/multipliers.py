"""The variation of a rank estimating function, by normal multipliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...engine.likelihood.problem import PerRow
from ...engine.solvers.crossing import find_crossing
from ...engine.solvers.solution import Stopping
from .ranks import Axis, Slopes
from .search import Search


class Held(NamedTuple):
    """A fit whose chances of being susceptible stay as they are. The search starts at its slopes."""

    search: Search
    weight: PerRow
    susceptible: PerRow
    # The residuals at which the process is read.
    grid: Float[Array, " points"]

    def process(self, axis: Axis, weight: PerRow) -> Float[Array, "points terms"]:
        """Kor's equation 3.11a, without its factor."""
        differences, points = axis.terms(weight, self.susceptible).differences, self.grid.size
        return jax.ops.segment_sum(differences, jnp.searchsorted(self.grid, axis.time), points).cumsum(axis=0)


class Draw(NamedTuple):
    slopes: Slopes
    status: Int[Array, ""]
    path: Float[Array, "points terms"]


@jax.jit
def observed_process(held: Held) -> Float[Array, "points terms"]:
    return held.process(held.search.regression.axis(held.search.start), held.weight)


@jax.jit
def draw(held: Held, multipliers: PerRow, stopping: Stopping) -> Draw:
    """Solve equation 3.10e, and make the path of equation 3.12 that goes with its solution.

    The sums of multipliers times martingale residuals are derivatives in the weights. The solution must undo
    that push, as the estimate does the sample's, or the paths would be too wide.
    """
    search, regression = held.search, held.search.regression
    axis = regression.axis(search.start)

    def equations(axis: Axis, weight: PerRow) -> Slopes:
        return axis.equations(weight, held.susceptible, search.method)[0]

    (value, process), (push, pushed_process) = jax.jvp(
        lambda weight: (equations(axis, weight), held.process(axis, weight)), (held.weight,), (multipliers,)
    )
    end = find_crossing(
        lambda slopes, _: (equations(regression.axis(slopes), held.weight) - value + push, None),
        search.start,
        None,
        search.metric,
    )
    return Draw(
        end.place,
        end.status,
        pushed_process + held.process(regression.axis(end.place), held.weight) - process,
    )
