"""Refit one problem under many weightings of its rows, with one compiled fit, on all local devices."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float

from ..likelihood.problem import PerRow, Problem
from ..programs.effort import expecting
from ..programs.program import program
from ..runtime import float64
from ..solvers.solution import Stopping

# A replicate needs no standard errors, and its estimates are good to about the square of this.
_STOPPING = Stopping(tolerance=1e-5)
# A fit's peak in float64 arrays of one value a row.
_ARRAYS_PER_TERM, _ARRAYS_BESIDES = 3, 30
_WIDEST_CHUNK = 256
# Small replicates are handed to a thread in runs, which are short enough to share out and to interrupt.
_ROWS_IN_A_RUN, _LONGEST_RUN = 20_000, 16
_EVERYWHERE, _SPLIT = PartitionSpec(), PartitionSpec("replicates")

# From the operands, the copies and the stopping rule to a result: for a fit, a solution for each stage.
Solve = Callable[[Any, PerRow, Stopping], Any]


class Refit(NamedTuple):
    """A fit as a pure function of the copies of its rows."""

    solve: Solve
    operands: Any
    # Its stages' problems, which say how much memory it needs.
    problems: tuple[Problem, ...]


class Budget(NamedTuple):
    """What a run may use on each device."""

    chunk_size: int | None = None
    gigabytes: float = 1.0
    # By default one for each core.
    threads: int | None = None
    # Of the whole job, if a run is only part of it.
    replicates: int | None = None


@partial(program, static=("solve", "mesh"))
def solve_chunk(solve: Solve, mesh: Mesh | None, operands: Any, copies: Float[Array, "chunk rows"]) -> Any:
    """Each device of the mesh loops on its own share, and waits for no other."""
    batch = jax.vmap(lambda operands, each: solve(operands, each, _STOPPING), (None, 0))
    if mesh is not None:
        batch = jax.shard_map(
            batch, mesh=mesh, in_specs=(_EVERYWHERE, _SPLIT), out_specs=_SPLIT, check_vma=False
        )
    return batch(operands, copies)


def replicate(
    refit: Refit, copies_of: Callable[[int], Float[np.ndarray, " rows"]], numbers: range, budget: Budget
) -> Iterator[Any]:
    """Yield each replicate's result, in order."""
    devices = jax.local_devices()
    mesh = Mesh(np.array(devices), tuple(_SPLIT)) if len(devices) > 1 else None
    width, workers = plan(refit.problems, len(numbers), budget, len(devices))
    run = min(_ROWS_IN_A_RUN // len(refit.problems[0].weight), len(numbers) // (4 * workers), _LONGEST_RUN)
    stride = max(run, 1) if width == 1 else width
    with float64():
        operands = jax.device_put(refit.operands, None if mesh is None else NamedSharding(mesh, _EVERYWHERE))

    def solve(chunk: range) -> list[Any]:
        copies = np.array([copies_of(number) for number in chunk])
        # The settings are local to a thread.
        with float64(), expecting(budget.replicates or len(numbers)):
            if width == 1:
                # Unbatched, these are the fit's own programs. Those of a large sample are all queued before
                # any is read, so that the core need not wait for Python between them.
                return jax.tree.map(np.asarray, [refit.solve(operands, each, _STOPPING) for each in copies])
            # A short chunk is filled with empty samples, which stop at once.
            filled = np.pad(copies, ((0, width - len(copies)), (0, 0)))
            results = jax.device_get(solve_chunk(refit.solve, mesh, operands, filled))
        return [jax.tree.map(lambda values, i=i: values[i], results) for i in range(len(copies))]

    # Only a few chunks are ever queued, which bounds memory and lets an interrupt take effect.
    with ThreadPoolExecutor(workers) as pool:
        queued: deque[Future[list[Any]]] = deque()
        for first in range(0, len(numbers), stride):
            queued.append(pool.submit(solve, numbers[first : first + stride]))
            if len(queued) > 2 * workers:
                yield from queued.popleft().result()
        for future in queued:
            yield from future.result()


def plan(problems: tuple[Problem, ...], replicates: int, budget: Budget, devices: int) -> tuple[int, int]:
    """The replicates in a chunk over all devices, and the chunks in flight.

    A chunk waits for its slowest replicate, and a CPU gains nothing from its width. So a CPU runs a
    replicate on each core, and an accelerator runs the widest chunk that fits the budget.
    """
    affordable = max(1, int(budget.gigabytes * 2**30) // sum(map(_peak_bytes, problems)))
    on_cpu = jax.default_backend() == "cpu"
    width = min(budget.chunk_size or (1 if on_cpu else _WIDEST_CHUNK), affordable, -(-replicates // devices))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(budget.threads or cores // devices, affordable // width) if on_cpu else 1
    return width * devices, max(1, workers)


def _peak_bytes(problem: Problem) -> int:
    terms = sum(design.shape[1] for design in problem.designs.values())
    arrays = _ARRAYS_PER_TERM * terms + _ARRAYS_BESIDES + (problem.reader.arrays if problem.reader else 0)
    arrays *= problem.exact[0].size
    return 8 * max(len(problem.weight), problem.efron_capacity or 0) * arrays
