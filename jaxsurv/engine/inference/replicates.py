"""Refit one problem under many weightings of its rows, in batches, on all local devices."""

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
from ..programs.placement import is_on_cpu, on_mesh, placed, rows_mesh
from ..programs.program import program
from ..runtime import float64
from ..solvers.solution import Status, Stopping

# A replicate needs no standard errors, and its estimates are good to about the square of this.
_STOPPING = Stopping(tolerance=1e-5)
# A replicate's peak in float64 arrays of one value a row. Without a Hessian no term adds any.
_ARRAYS_PER_TERM, _ARRAYS_BESIDES = 3, 30
# On a CPU a wider batch leaves the cache, and waits longer for its slowest member.
_WIDEST_ON_CPU, _WIDEST_ELSEWHERE = 8, 256
# In rows times replicates. On a CPU a shorter job is over long before the batches' program is compiled.
_REPAYS_BATCHES = 500_000
# About so few are left to Newton's method, which sets the effort that its program is worth.
_LEFT_ONE_IN = 20
# Small replicates are handed to a thread in runs, which are short enough to share out and to interrupt.
_ROWS_IN_A_RUN, _LONGEST_RUN, _BATCHES_IN_A_RUN = 20_000, 16, 4
_AXIS = "replicates"
_EVERYWHERE, _SPLIT = PartitionSpec(), PartitionSpec(None, _AXIS)

# From the operands, the copies and the stopping rule to a result: for a fit, a solution for each stage.
Solve = Callable[[Any, PerRow, Stopping], Any]
Copies = Float[np.ndarray, "replicates rows"]
# From the numbers of some replicates.
CopiesOf = Callable[[range], Copies]


class Refit(NamedTuple):
    """A fit as a pure function of the copies of its rows."""

    solve: Solve
    operands: Any
    # Its stages' problems, which say how much memory it needs.
    problems: tuple[Problem, ...]
    # Operands to try first, in batches. A replicate that they leave running is solved with the others.
    anchored: Any = None


class Budget(NamedTuple):
    """What a run may use on each device."""

    chunk_size: int | None = None
    gigabytes: float = 1.0
    # By default one for each core.
    threads: int | None = None
    # Of the whole job, if a run is only part of it.
    replicates: int | None = None


def repays_batches(problem: Problem, replicates: int) -> bool:
    return not is_on_cpu() or len(problem.weight) * replicates >= _REPAYS_BATCHES


@partial(program, static=("solve", "mesh"), repays_full=2 * _REPAYS_BATCHES)
def solve_chunks(
    solve: Solve, mesh: Mesh | None, operands: Any, copies: Float[Array, "chunks width rows"]
) -> Any:
    """In turn. Each device of the mesh loops on its own share of a chunk, and waits for no other."""

    def run(operands: Any, copies: Array) -> Any:
        return jax.lax.map(jax.vmap(lambda each: solve(operands, each, _STOPPING)), copies)

    if mesh is not None:
        run = jax.shard_map(run, mesh=mesh, in_specs=(_EVERYWHERE, _SPLIT), out_specs=_SPLIT, check_vma=False)
    return run(operands, copies)


def replicate(refit: Refit, copies_of: CopiesOf, numbers: range, budget: Budget) -> Iterator[Any]:
    """Yield each replicate's result, in order."""
    chosen, total = jax.config.values["jax_default_device"], budget.replicates or len(numbers)
    # Devices that share the rows take one run at a time.
    if (by_rows := rows_mesh()) is not None:
        budget = budget._replace(threads=1)
    devices = jax.local_devices()[: None if chosen is None and by_rows is None else 1]
    mesh = Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None
    width, workers = plan(refit.problems, total, budget, len(devices), refit.anchored is not None)
    run, newton_width, newton_calls = _ROWS_IN_A_RUN // len(refit.problems[0].weight), width, total
    if refit.anchored is None:
        chunks = max(min(run, len(numbers) // (4 * workers), _LONGEST_RUN), 1) if width == 1 else 1
    else:
        chunks, share = (
            min(max(run, 1), _BATCHES_IN_A_RUN),
            budget._replace(gigabytes=budget.gigabytes / workers),
        )
        newton_width, newton_calls = (
            plan(refit.problems, total, share, len(devices))[0],
            total // _LEFT_ONE_IN + 2,
        )
    with float64():
        both = refit.operands, refit.anchored
        operands, anchored = jax.device_put(both, NamedSharding(mesh, _EVERYWHERE)) if mesh else placed(both)

    def by_newton(copies: Copies) -> list[Any]:
        with expecting(newton_calls):
            if newton_width > 1:
                return _in_chunks(refit.solve, mesh, operands, copies, 1, newton_width)
            # These are the fit's own programs. All are queued before any is read, so that the core need not
            # wait for Python between them.
            return jax.tree.map(np.asarray, [refit.solve(operands, each, _STOPPING) for each in copies])

    def solve(run: range) -> list[Any]:
        copies = copies_of(run)
        # The settings are local to a thread.
        with float64(), jax.default_device(chosen), on_mesh(by_rows):
            if anchored is None:
                return by_newton(copies)
            with expecting(total):
                results = _in_chunks(refit.solve, mesh, anchored, copies, chunks, width)
            left = [k for k, each in enumerate(results) if _is_running(each)]
            for k, each in zip(left, by_newton(copies[left]), strict=True):
                results[k] = each
        return results

    stride = chunks * width
    # Only a few chunks are ever queued, which bounds memory and lets an interrupt take effect.
    with ThreadPoolExecutor(workers) as pool:
        queued: deque[Future[list[Any]]] = deque()
        for first in range(0, len(numbers), stride):
            queued.append(pool.submit(solve, numbers[first : first + stride]))
            if len(queued) > 2 * workers:
                yield from queued.popleft().result()
        for future in queued:
            yield from future.result()


def _in_chunks(
    solve: Solve, mesh: Mesh | None, operands: Any, copies: Copies, chunks: int, width: int
) -> list[Any]:
    results: list[Any] = []
    for first in range(0, len(copies), size := chunks * width):
        own = copies[first : first + size]
        # A short run is filled with empty samples, which stop at once.
        filled = own if len(own) == size else np.pad(own, ((0, size - len(own)), (0, 0)))
        leaves, structure = jax.tree.flatten(
            solve_chunks(solve, mesh, operands, filled.reshape(chunks, width, -1))
        )
        by_replicate = (np.asarray(each).reshape(size, *each.shape[2:])[: len(own)] for each in leaves)
        results += (jax.tree.unflatten(structure, each) for each in zip(*by_replicate, strict=True))
    return results


def _is_running(solutions: Any) -> bool:
    return any(int(each.status) == Status.RUNNING for each in solutions)


def plan(
    problems: tuple[Problem, ...], replicates: int, budget: Budget, devices: int, is_anchored: bool = False
) -> tuple[int, int]:
    """The replicates in a chunk over all devices, and the chunks in flight.

    Newton's method gains nothing from a chunk's width on a CPU. An accelerator gets two chunks, so that it
    solves one while the host draws the next.
    """
    each = sum(_peak_bytes(problem, is_anchored) for problem in problems)
    affordable = max(1, int(budget.gigabytes * 2**30) // each)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = max(1, min(budget.threads or (cores // devices if is_on_cpu() else 2), affordable))
    usual = min(
        (_WIDEST_ON_CPU if is_anchored else 1) if is_on_cpu() else _WIDEST_ELSEWHERE, affordable // workers
    )
    width = min(budget.chunk_size or usual, affordable, -(-replicates // devices))
    return width * devices, min(workers, affordable // width)


def _peak_bytes(problem: Problem, is_anchored: bool) -> int:
    terms = 0 if is_anchored else sum(design.shape[1] for design in problem.designs.values())
    arrays = _ARRAYS_PER_TERM * terms + _ARRAYS_BESIDES + (problem.reader.arrays if problem.reader else 0)
    arrays *= problem.exact[0].size
    return 8 * max(len(problem.weight), problem.efron_capacity or 0) * arrays
