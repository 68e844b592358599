"""Run the blocks of a job here, or on the workers of a client, and keep what an interrupt leaves."""

import concurrent.futures
import sys
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from typing import Any, TypeVar

from tqdm import tqdm

from ...errors import ignoring_warnings, is_watched, warn
from ...turns import out_of_turn
from ..runtime import SPAWN

Result = TypeVar("Result")
# From some numbers to a result for each, in their order. A result depends on its number alone.
Job = Callable[[range], Iterable[Result]]

_SECONDS_BEFORE_PROGRESS = 2.0


def collect(
    job: Job[Result],
    n: int,
    block: int,
    client: Any,
    title: str,
    progress: bool | None,
    finish: Callable[[int, Result], Result] | None = None,
) -> dict[int, Result]:
    """The results by their numbers, in order: all ``n``, or after an interrupt those that have finished.

    Each goes through ``finish`` as it comes, in this thread.
    """
    blocks = [range(first, min(first + block, n)) for first in range(0, n, block)]
    if client is None:
        runs = _here(job, n)
    elif isinstance(client, concurrent.futures.Executor):
        runs = _on_executor(job, blocks, client)
    elif hasattr(client, "scheduler_info"):
        runs = _on_dask(job, blocks, client)
    else:
        raise TypeError(f"client= must be a Dask client or a concurrent.futures executor; found {client!r}.")
    results, delay = {}, 0.0 if progress else _SECONDS_BEFORE_PROGRESS
    try:
        with out_of_turn(), closing(runs):
            for number, result in tqdm(
                runs, title, n, unit=" fits", delay=delay, disable=not _shows(progress)
            ):
                results[number] = result if finish is None else finish(number, result)
    except KeyboardInterrupt:
        if not results:
            raise
        warn(
            f"The {title} was interrupted. The result holds the {len(results):,} of {n:,} that had finished."
        )
    return dict(sorted(results.items()))


def _shows(progress: bool | None) -> bool:
    return is_watched() if progress is None else sys.stderr is not None and bool(progress)


def _here(job: Job[Result], n: int) -> Generator[tuple[int, Result], None, None]:
    yield from enumerate(job(range(n)))


def _on_executor(
    job: Job[Result], blocks: list[range], executor: concurrent.futures.Executor
) -> Generator[tuple[int, Result], None, None]:
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise RuntimeError(f"This executor forks its workers, and JAX would hang in them. {SPAWN}")
    futures = {executor.submit(_run_block, job, block) for block in blocks}
    try:
        for future in concurrent.futures.as_completed(futures):
            futures.remove(future)
            yield from future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_dask(job: Job[Result], blocks: list[range], client: Any) -> Generator[tuple[int, Result], None, None]:
    from distributed import as_completed

    # The job travels in the graph on purpose: scattered data would be lost with its worker.
    with ignoring_warnings("Sending large graph"):
        shared = client.submit(_Parcel(job), pure=False)
    futures = [client.submit(_run_block, shared, block, pure=False) for block in blocks]
    try:
        for future in as_completed(futures, loop=client.loop):
            yield from future.result()
    finally:
        client.cancel([*futures, shared])


class _Parcel:
    """Hides a job from Dask, which would take its dataclasses apart."""

    def __init__(self, job: Job[Any]) -> None:
        self.job = job

    def __call__(self) -> Job[Any]:
        return self.job


def _run_block(job: Job[Result], block: range) -> list[tuple[int, Result]]:
    return list(zip(block, job(block), strict=True))
