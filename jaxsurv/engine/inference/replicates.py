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
from ..programs.placement import (
    default_device,
    device_bytes,
    is_on_cpu,
    named_device,
    on_cpu_if,
    on_mesh,
    placed,
    rows_mesh,
    suits_cpu,
)
from ..programs.program import program
from ..runtime import float64
from ..solvers.solution import Status, Stopping

# A replicate needs no standard errors, and its estimates are good to about the square of this.
_STOPPING = Stopping(tolerance=1e-5)
# A replicate's peak in float64 arrays of one value a row. Without a Hessian no term adds any.
_ARRAYS_PER_TERM, _ARRAYS_BESIDES = 3, 30
# On a CPU a wider batch leaves the cache, and waits longer for its slowest member.
_WIDEST_ON_CPU, _WIDEST_ELSEWHERE = 8, 256
# In rows times replicates. An accelerator's batch is no narrower, so that short jobs share one program.
_FILLS_ACCELERATOR = 2**22
# Fewer do not repay a program beside the fit's own.
_FEWEST_VMAPPED = 16
# By default: a CPU's bytes, and the share of an accelerator's.
_USUAL_BYTES, _USUAL_SHARE = 2**30, 0.5
# In rows times replicates. A shorter job is over long before the batches' program is compiled.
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
    gigabytes: float | None = None
    # By default one for each core.
    threads: int | None = None
    # Of the whole job, if a run is only part of it.
    replicates: int | None = None


def repays_batches(problem: Problem, replicates: int) -> bool:
    """The same on every device: in a resample with two maxima, a batch and Newton's method can part."""
    return len(problem.weight) * replicates >= _REPAYS_BATCHES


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
    total, by_rows = budget.replicates or len(numbers), rows_mesh()
    # Devices that share the rows take one run at a time.
    if by_rows is not None:
        budget = budget._replace(threads=1)
    with float64(), on_cpu_if(suits_cpu(refit.problems) and not repays_batches(refit.problems[0], total)):
        named, device, is_anchored = named_device(), default_device(), refit.anchored is not None
        devices = jax.local_devices()[: None if named is None and by_rows is None else 1]
        mesh = Mesh(np.array(devices), (_AXIS,)) if len(devices) > 1 else None
        width, workers = plan(refit.problems, total, budget, len(devices), is_anchored)
        chunks = _ROWS_IN_A_RUN // len(refit.problems[0].weight) if is_on_cpu() else 1
        longest = min(len(numbers) // (4 * workers), _LONGEST_RUN) if width == 1 else 1
        chunks = max(min(chunks, _BATCHES_IN_A_RUN if is_anchored else longest), 1)
        is_batched, operands = is_anchored or width > 1, refit.anchored or refit.operands
        with jax.default_device(device if is_batched else named):
            operands = (
                jax.device_put(operands, NamedSharding(mesh, _EVERYWHERE)) if mesh else placed(operands)
            )

    def one_by_one(operands: Any, copies: Copies, calls: int) -> list[Any]:
        """By the fit's own programs, on their device. All are queued first, so as not to wait for Python."""
        with expecting(calls), jax.default_device(named):
            return jax.tree.map(np.asarray, [refit.solve(operands, each, _STOPPING) for each in copies])

    def solve(run: range) -> list[Any]:
        copies = copies_of(run)
        # The settings are local to a thread.
        with float64(), on_mesh(by_rows):
            if not is_batched:
                return one_by_one(operands, copies, total)
            with expecting(total), jax.default_device(device):
                results = _in_chunks(refit.solve, mesh, operands, copies, chunks, width)
            left = [k for k, each in enumerate(results) if is_anchored and _is_running(each)]
            # These are few, so their operands are not kept on a device.
            solved = one_by_one(refit.operands, copies[left], total // _LEFT_ONE_IN + 2)
            for k, each in zip(left, solved, strict=True):
                results[k] = each
        return results

    stride = chunks * width
    try:
        # Only a few chunks are ever queued, which bounds memory and lets an interrupt take effect.
        with ThreadPoolExecutor(workers) as pool:
            queued: deque[Future[list[Any]]] = deque()
            for first in range(0, len(numbers), stride):
                queued.append(pool.submit(solve, numbers[first : first + stride]))
                if len(queued) > 2 * workers:
                    yield from queued.popleft().result()
            for future in queued:
                yield from future.result()
    finally:
        # An error that is kept holds this frame, which must not hold the device's memory.
        operands = None


def _in_chunks(
    solve: Solve, mesh: Mesh | None, operands: Any, copies: Copies, chunks: int, width: int
) -> list[Any]:
    # A short run is filled with empty samples, which stop at once.
    size, count = chunks * width, len(copies)
    filled = copies if count == size else np.pad(copies, ((0, size - count), (0, 0)))
    leaves, structure = jax.tree.flatten(
        solve_chunks(solve, mesh, operands, filled.reshape(chunks, width, -1))
    )
    by_replicate = (each.reshape(size, *each.shape[2:])[:count] for each in jax.device_get(leaves))
    return [jax.tree.unflatten(structure, each) for each in zip(*by_replicate, strict=True)]


def _is_running(solutions: Any) -> bool:
    return any(int(each.status) == Status.RUNNING for each in solutions)


def plan(
    problems: tuple[Problem, ...], replicates: int, budget: Budget, devices: int, is_anchored: bool = False
) -> tuple[int, int]:
    """The replicates in a chunk over all devices, and the chunks in flight.

    Newton's method gains nothing from a chunk's width on a CPU. An accelerator gets two chunks, so that it
    solves one while the host draws the next.
    """
    usual_bytes = _USUAL_SHARE * limit if (limit := device_bytes()) else _USUAL_BYTES
    allowed = usual_bytes if budget.gigabytes is None else budget.gigabytes * 2**30
    affordable = max(1, int(allowed) // sum(_peak_bytes(problem, is_anchored) for problem in problems))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = max(1, min(budget.threads or (cores // devices if is_on_cpu() else 2), affordable))
    needed, widest = -(-replicates // devices), affordable // workers
    if is_on_cpu() or (replicates < _FEWEST_VMAPPED and not is_anchored):
        usual = min(_WIDEST_ON_CPU if is_anchored else 1, widest)
    else:
        # Each width is a program to compile, so they are powers of 2.
        needed = 1 << (max(needed, _FILLS_ACCELERATOR // len(problems[0].weight)) - 1).bit_length()
        usual = min(_WIDEST_ELSEWHERE, 1 << widest.bit_length() - 1)
    width = min(budget.chunk_size or usual, affordable, needed)
    return width * devices, min(workers, affordable // width)


def _peak_bytes(problem: Problem, is_anchored: bool) -> int:
    terms = 0 if is_anchored else sum(design.shape[1] for design in problem.designs.values())
    arrays = _ARRAYS_PER_TERM * terms + _ARRAYS_BESIDES + (problem.reader.arrays if problem.reader else 0)
    arrays *= problem.exact[0].size
    return 8 * max(len(problem.weight), problem.efron_capacity or 0) * arrays
