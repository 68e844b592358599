"""Pad arrays to sizes that recur, so that samples of similar size share a compiled fit."""

import math
from typing import Any

import numpy as np
from jaxtyping import Int

from ..engine.likelihood.problem import BLOCK_ROWS
from ..engine.likelihood.sparse import SparseDesign
from ..engine.programs.placement import sharing

# Sizes double from the smallest while compiling dwarfs fitting, then grow by 19%. None is near a round
# number, where samples of similar size would fall on both sides. Once fitting costs as much as compiling,
# and memory counts, they grow by 4%.
_SMALLEST_SIZE = 144
LARGEST_COARSE_SIZE = 4608
_SMALLEST_FINE_SIZE = 64 * LARGEST_COARSE_SIZE
_SMALLEST_BLOCKED_SIZE = 8 * BLOCK_ROWS
_ALIGNMENT = 64


def padded_size(size: int) -> int:
    per_doubling = 1 if size <= LARGEST_COARSE_SIZE else 4 if size <= _SMALLEST_FINE_SIZE else 16
    steps = math.ceil(per_doubling * math.log2(max(size, _SMALLEST_SIZE) / _SMALLEST_SIZE))
    padded = max(size, math.ceil(_SMALLEST_SIZE * 2 ** (steps / per_doubling)))
    multiple = sharing() * (1 if padded < _SMALLEST_BLOCKED_SIZE else BLOCK_ROWS)
    return multiple * math.ceil(padded / multiple)


def padded_slots(slots: int, rows: int, are_costly: bool = False) -> int:
    """Room for the slots. Short of huge samples it follows the rows', and so seldom forces a compilation."""
    if slots > rows or rows > (_SMALLEST_BLOCKED_SIZE if are_costly else _SMALLEST_FINE_SIZE):
        return padded_size(max(slots, rows // 32))
    if rows <= LARGEST_COARSE_SIZE:
        return rows
    shares = [rows // 32, rows // 4, rows * 2 // 3, rows]
    if rows >= 2 * _SMALLEST_BLOCKED_SIZE:
        shares[2:] = (rows // 8 * eighths for eighths in range(3, 9))
    room = next(room for room in shares if room >= slots)
    return room + -room % sharing()


def pad(values: Any, size: int, filler: object = 0) -> Any:
    return np.concatenate([values, np.full((size - len(values), *values.shape[1:]), filler, values.dtype)])


def gather(values: Any, source: Int[np.ndarray, " unpadded"], size: int) -> Any:
    if isinstance(values, SparseDesign):
        return values[pad(source, size)]
    padded = _aligned_zeros((size, *values.shape[1:]))
    # The default mode would fill a buffer first.
    np.take(values, source, axis=0, out=padded[: len(source)], mode="clip")
    return padded


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """On a CPU, JAX takes an array without a copy if it starts on such a boundary."""
    size = math.prod(shape)
    room = np.zeros(size + _ALIGNMENT // 8)
    first = -room.ctypes.data % _ALIGNMENT // 8
    return room[first : first + size].reshape(shape)
