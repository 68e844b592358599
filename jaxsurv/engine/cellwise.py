"""Run a JAX function on each cell of some NumPy tables. One program serves tables of every shape."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .runtime import float64

# A larger block makes small tables slow, and a smaller one large tables.
BLOCK = 8192


def cellwise(
    function: Callable[..., Any], *inputs: Any, block: int = BLOCK
) -> Float[np.ndarray, "results *cells"]:
    """``inputs`` are trees of arrays that broadcast. ``function`` takes vectors of cells to one or more."""
    leaves, structure = jax.tree.flatten(inputs)
    leaves = list(map(np.asarray, leaves))
    shape, flags = (
        np.broadcast_shapes(*(each.shape for each in leaves)),
        tuple(each.dtype == bool for each in leaves),
    )
    rows, columns = math.prod(shape[:-1]), math.prod(shape[-1:])
    width = max(min(columns, block), 1)
    packed, results, tables = np.empty((len(leaves), block)), None, []
    for cells, each in zip(packed, leaves, strict=True):
        cells[:] = each.flat[0] if each.size else 0.0
        if each.size != 1:
            tables.append((cells, np.broadcast_to(each, shape).reshape(rows, columns)))
    with float64(), jax.core.eval_context():
        for row, column in itertools.product(
            range(0, max(rows, 1), block // width), range(0, max(columns, 1), width)
        ):
            tile = np.s_[row : row + block // width, column : column + width]
            for cells, table in tables:
                cells[: table[tile].size].reshape(table[tile].shape)[...] = table[tile]
            found = np.asarray(_on_block(function, structure, flags, packed))
            results = np.empty((len(found), rows, columns)) if results is None else results
            part = results[:, *tile]
            part[...] = found[:, : part[0].size].reshape(part.shape)
    assert results is not None
    return results.reshape(len(results), *shape)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _on_block(function: Callable[..., Any], structure: Any, flags: tuple[bool, ...], packed: Array) -> Array:
    leaves = [cells > 0 if is_flag else cells for cells, is_flag in zip(packed, flags, strict=True)]
    return jnp.stack(jax.tree.leaves(function(*jax.tree.unflatten(structure, leaves))))
