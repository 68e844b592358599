"""Refit one problem under many weightings of its rows, with one compiled fit."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..likelihood.problem import Estimate, Problem
from ..solvers.newton import Stopping, maximise
from ..solvers.solution import Solution

# A replicate needs no standard errors, and its estimates are good to about the square of this.
_STOPPING = Stopping(tolerance=1e-5)
# What the chunks in flight may hold, and a fit's peak in float64 arrays of one value a row.
_MEMORY_BUDGET = 2**30
_ARRAYS_PER_TERM, _ARRAYS_BESIDES = 3, 30
_WIDEST_CHUNK = 256


def bootstrap_copies(
    copies: Float[np.ndarray, " rows"], seed: int, replicate: int
) -> Int[np.ndarray, " rows"]:
    """Draw the subjects with replacement. The draw depends on the seed and the replicate's number alone."""
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
    subjects = int(copies.sum())
    if subjects == len(copies):
        return np.bincount(generator.integers(subjects, size=subjects), minlength=subjects)
    return generator.multinomial(subjects, copies / subjects)


@jax.jit
def _maximise_chunk(
    problem: Problem, copies: Float[Array, "chunk rows"], start: Estimate, stopping: Stopping
) -> Solution:
    return jax.vmap(maximise, in_axes=(None, 0, None, None))(problem, copies, start, stopping)


def refit(
    problem: Problem,
    start: Estimate,
    copies_of: Callable[[int], Float[np.ndarray, " rows"]],
    replicates: int,
    chunk_size: int | None,
) -> Iterator[Solution]:
    """Yield each replicate's solution, in order."""
    width, workers = _plan(problem, replicates, chunk_size)
    with jax.enable_x64(True):
        problem, start = jax.device_put((problem, start))

    def solve(first: int) -> list[Solution]:
        numbers = range(first, min(first + width, replicates))
        # The setting is local to a thread.
        with jax.enable_x64(True):
            if width == 1:
                # Unbatched, this is the program that the fit itself has compiled.
                return [jax.device_get(maximise(problem, copies_of(first), start, _STOPPING))]
            # A short chunk is filled with empty samples, which stop at once.
            copies = np.zeros((width, len(problem.weight)))
            copies[: len(numbers)] = [copies_of(number) for number in numbers]
            chunk = jax.device_get(_maximise_chunk(problem, copies, start, _STOPPING))
        return [jax.tree.map(lambda values, i=i: values[i], chunk) for i in range(len(numbers))]

    # Only a few chunks are ever queued, which bounds memory and lets an interrupt take effect.
    with ThreadPoolExecutor(workers) as pool:
        queued: deque[Future[list[Solution]]] = deque()
        for first in range(0, replicates, width):
            queued.append(pool.submit(solve, first))
            if len(queued) > 2 * workers:
                yield from queued.popleft().result()
        for future in queued:
            yield from future.result()


def _plan(problem: Problem, replicates: int, chunk_size: int | None) -> tuple[int, int]:
    """The replicates in a chunk, and the chunks in flight.

    A chunk waits for its slowest replicate, and a CPU gains nothing from its width. So a CPU runs a
    replicate on each core, and an accelerator runs the widest chunk that fits the budget.
    """
    terms = sum(design.shape[1] for design in problem.designs.values())
    length = max(len(problem.weight), problem.efron_capacity or 0)
    affordable = max(1, _MEMORY_BUDGET // (8 * length * (_ARRAYS_PER_TERM * terms + _ARRAYS_BESIDES)))
    if jax.default_backend() != "cpu":
        return min(chunk_size or min(affordable, _WIDEST_CHUNK), replicates), 1
    width = min(chunk_size or 1, replicates)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return width, max(1, min(cores, affordable // width))
