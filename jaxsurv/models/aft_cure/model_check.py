"""Normal multipliers on a rank estimating function: pivotal resampling, and the check of the model."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ...engine.inference.draws import generator_of
from ...engine.inference.replicates import Budget, Refit, replicate
from ...engine.inference.workers import collect
from ...engine.likelihood.problem import PerRow
from ...engine.programs.program import program
from ...engine.runtime import float64
from ...engine.solvers.crossing import find_crossing
from ...engine.solvers.solution import Status, Stopping
from ...errors import ConvergenceWarning, require_count, warn
from ...results.replicates import Replicates, tabulate, warn_of_failures
from ..cure.processes import ModelCheck
from .estimator import FittedRanks
from .ranks import Axis, Slopes
from .search import Search

_POINTS = 256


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


@program
def observed_process(held: Held) -> Float[Array, "points terms"]:
    return held.process(held.search.regression.axis(held.search.start), held.weight)


@program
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


def run_pivotal(fitted: FittedRanks, n: int, seed: int, progress: bool | None) -> Replicates:
    latency, outcomes = fitted.on_baseline, {}
    for number, each in _draws(fitted, _held(fitted), n, seed, progress).items():
        status = Status(int(each.status))
        slopes = latency.whitening.to_user @ np.asarray(each.slopes)
        outcomes[number] = np.where(status == Status.CONVERGED, slopes, np.nan), status.label
    result = Replicates(seed, fitted, *tabulate(outcomes, fitted.terms[-len(latency.terms) :]))
    warn_of_failures(result)
    return result


def run_check(fitted: FittedRanks, n: int, seed: int, progress: bool | None) -> ModelCheck:
    held, whitening = _held(fitted), fitted.on_baseline.whitening
    draws = _draws(fitted, held, n, seed, progress).values()
    n, paths = len(draws), [each.path for each in draws if each.status == Status.CONVERGED]
    if not paths:
        raise ValueError(
            f"None of the {n:,} paths could be simulated: there are too few events for this check."
        )
    if len(paths) < n:
        warn(
            f"{n - len(paths):,} of {n:,} paths could not be simulated, and are left out.", ConvergenceWarning
        )
    with float64():
        observed = np.asarray(observed_process(held))
    grid, points = np.unique(held.grid, return_index=True)
    to_user = np.linalg.inv(whitening.basis) / np.sqrt(fitted.census.total_weight)
    residuals = grid - fitted.on_baseline.at_centre(fitted.coefficients).mean()
    return ModelCheck(
        seed,
        pd.Index(residuals, name="residual"),
        pd.Index(fitted.on_baseline.encoding.terms, name="term"),
        observed[points] @ to_user,
        np.array(paths)[:, points] @ to_user,
        whitening.basis,
    )


def _held(fitted: FittedRanks) -> Held:
    """The grid holds each event's residual, or evenly spaced ones by rank if there are many."""
    if fitted.status > Status.DIVERGED:
        raise ValueError(f"This fit did not converge ({fitted.status.label}), so it has no residuals.")
    time = fitted.layout.slot_time
    time = np.sort(time[np.asarray(fitted.solution.jumps)[: len(time)] > 0])
    # Just above the residuals, so that no rounding puts an event past its own point.
    grid: Any = time[np.linspace(0, len(time) - 1, _POINTS).round().astype(int)] + fitted.rounding
    weight = fitted.layout.problem.weight * fitted.layout.arrange(fitted.copies)
    return Held(fitted.search, weight, fitted.ranks.susceptible, grid)


def _draws(fitted: FittedRanks, held: Held, n: int, seed: int, progress: bool | None) -> dict[int, Draw]:
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    layout, units = fitted.layout, fitted.units

    def multipliers(run: range) -> Float[np.ndarray, "replicates rows"]:
        # Those of a unit's copies add up to one normal variable.
        normals = [generator_of(seed, number).normal(0.0, np.sqrt(units.copies)) for number in run]
        return fitted.arranged(np.array(normals)) * np.asarray(layout.problem.weight)

    def runs(numbers: range) -> Iterator[Draw]:
        return replicate(Refit(draw, held, (layout.problem,)), multipliers, numbers, Budget())

    return collect(runs, n, n, None, "resampling", progress)
