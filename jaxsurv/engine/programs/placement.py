"""Where a program will run, which decides its algorithm, and which devices share a sample's rows."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

Result = TypeVar("Result")

_ROWS = "rows"
# A shorter axis holds terms, or values that are read out.
_SHORTEST_SPLIT = 128


class _Target(NamedTuple):
    # None under a trace of the user's, which may be lowered for any platform.
    is_cpu: bool | None = None
    mesh: Mesh | None = None


# JAX keys its caches of traced functions by this.
_target = jax.make_user_context(_Target())
_thread = threading.local()


def default_device() -> Any:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def is_on_cpu() -> bool:
    return bool(default_device().platform == "cpu")


def by_platform(on_cpu: Callable[[], Result], elsewhere: Callable[[], Result]) -> Result:
    """By the platform that the program is lowered for. Where that is known, only its form is traced."""
    if (is_cpu := _target.value.is_cpu) is None:
        return jax.lax.platform_dependent(cpu=on_cpu, default=elsewhere)
    return on_cpu() if is_cpu else elsewhere()


def tracing_to_run_here() -> AbstractContextManager[None]:
    """No loop along the rows can be split, so several CPU devices take the accelerator's form."""
    return _target(_Target(is_on_cpu() and sharing() == 1, rows_mesh()))


def traced_devices() -> int:
    return 1 if (mesh := _target.value.mesh) is None else mesh.size


def associative_scan(compose: Callable[[Any, Any], Any], steps: Any, reverse: bool) -> Any:
    """JAX's. Each device that shares the rows scans its own part, and then joins on those before it."""
    scan, devices = partial(jax.lax.associative_scan, compose, reverse=reverse), traced_devices()
    if devices == 1 or len(steps[0]) % devices:
        return scan(steps)

    def of_part(steps: Any) -> Any:
        own, place = scan(steps), jax.lax.axis_index(_ROWS)
        ends = scan(jax.lax.all_gather(tuple(each[0 if reverse else -1] for each in own), _ROWS))
        previous = place + 1 if reverse else place - 1
        joined = compose(tuple(each[previous][None] for each in ends), own)
        return jax.tree.map(partial(jax.numpy.where, (previous >= 0) & (previous < devices)), joined, own)

    by_rows = PartitionSpec(_ROWS)
    return jax.shard_map(of_part, mesh=_target.value.mesh, in_specs=by_rows, out_specs=by_rows)(steps)


@contextmanager
def split_rows(devices: Sequence[Any] | None = None) -> Iterator[None]:
    """Split the rows of each sample over several devices, for whatever this thread computes in the block.

    Parameters
    ----------
    devices : list of jax.Device, optional
        By default all of ``jax.local_devices()``.
    """
    devices = jax.local_devices() if devices is None else list(devices)
    if (
        not devices
        or not all(isinstance(each, jax.Device) for each in devices)
        or len(set(devices)) < len(devices)
    ):
        raise ValueError(f"devices must be distinct ones from jax.local_devices(); found {devices!r}.")
    with on_mesh(Mesh(np.array(devices), (_ROWS,))):
        yield


@contextmanager
def on_mesh(mesh: Mesh | None) -> Iterator[None]:
    before, _thread.mesh = rows_mesh(), mesh
    try:
        yield
    finally:
        _thread.mesh = before


def rows_mesh() -> Mesh | None:
    return getattr(_thread, "mesh", None)


def sharing() -> int:
    """How many devices share the rows."""
    return 1 if (mesh := rows_mesh()) is None else mesh.size


def placed(tree: Any) -> Any:
    """On the device, or with each array cut along its longest axis."""
    if (mesh := rows_mesh()) is None:
        return jax.device_put(tree)

    def sharding(shape: tuple[int, ...]) -> NamedSharding:
        longest = max(shape, default=0)
        is_cut = longest >= _SHORTEST_SPLIT and longest % mesh.size == 0
        return NamedSharding(
            mesh, PartitionSpec(*([None] * shape.index(longest) + [_ROWS] if is_cut else []))
        )

    return jax.device_put(tree, jax.tree.map(lambda each: sharding(np.shape(each)), tree))
