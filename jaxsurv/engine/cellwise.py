"""Run a JAX function of numbers on each cell of some NumPy tables, without compiling for their shape.

A function of plain arithmetic is traced once, and NumPy carries out its steps. That compiles nothing, and
takes a step that depends on the row alone once for each row. Any other is compiled for one block of cells.
"""

import itertools
import math
import operator
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .programs.program import program
from .runtime import float64

_BLOCK, _TILE, _ALL = 8192, 32_768, slice(None)
# XLA simplifies, and takes a false flag times infinity for 0. What a user fitted must predict the same way.
USERS_SCOPE = "users_function"

# A longer function repays compiling, and could exhaust the stack.
_MOST_STEPS = 300
_NAMED_ALIKE = {
    np: ("exp", "log", "log1p", "expm1", "abs", "sign", "sqrt", "square"),
    operator: ("add", "sub", "mul", "neg", "eq", "ne", "lt", "le", "gt", "ge"),
}
_UFUNCS: dict[str, Any] = {
    **{name: getattr(module, name) for module, names in _NAMED_ALIKE.items() for name in names},
    **{"add_any": np.add, "div": np.divide, "max": np.maximum, "min": np.minimum, "is_finite": np.isfinite},
    **{"and": np.logical_and, "or": np.logical_or, "not": np.logical_not, "select_n": np.where},
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
}


def cellwise(
    function: Callable[..., Any], *inputs: Any, block: int = _BLOCK
) -> Float[np.ndarray, "results *cells"]:
    """``inputs`` are trees of arrays that broadcast. ``function`` takes their cells to one number or more."""
    leaves, structure = jax.tree.flatten(inputs)
    leaves = [each if each.dtype.kind == "b" else np.asarray(each, float) for each in map(np.asarray, leaves)]
    shape = np.broadcast_shapes(*{each.shape for each in leaves})
    count, steps = _traced(on_cell := _OnCell(function, structure, tuple(x.dtype == bool for x in leaves)))
    rows, columns, size = math.prod(shape[:-1]), math.prod(shape[-1:]), _TILE if steps else block
    if len(shape) > 2:
        leaves = [np.broadcast_to(each, shape).reshape(rows, columns) for each in leaves]
    tables, width = [np.array(each, ndmin=2, copy=None) for each in leaves], max(min(columns, size), 1)
    results, queued = np.empty((count, rows, columns)), []
    for row, column in itertools.product(range(0, rows, size // width), range(0, columns, width)):
        down, across = slice(row, row + size // width), slice(column, column + width)
        given = [
            each[down if len(each) > 1 else _ALL, across if each.shape[1] > 1 else _ALL] for each in tables
        ]
        found, known = results[:, down, across], dict(enumerate(given))
        if steps:
            with np.errstate(all="ignore"):
                for values, step in zip(found, steps, strict=True):
                    values[...] = _value(step, known)
            continue
        packed = np.zeros((len(given), size))
        for cells, values in zip(packed, given, strict=True):
            cells[: found[0].size].reshape(found[0].shape)[...] = values
        # The next block is packed while this one runs.
        with float64(), jax.core.eval_context():
            queued.append((found, _compiled(on_cell, packed)))
    for found, values in queued:
        found[...] = np.asarray(values)[:, : found[0].size].reshape(found.shape)
    return results.reshape(count, *shape)


@dataclass(frozen=True)
class _OnCell:
    function: Callable[..., Any]
    structure: Any
    flags: tuple[bool, ...]

    def __call__(self, *leaves: Array) -> list[Array]:
        return jax.tree.leaves(self.function(*jax.tree.unflatten(self.structure, leaves)))


@partial(program, static=("on_cell",))
def _compiled(on_cell: _OnCell, packed: Float[Array, "inputs block"]) -> Float[Array, "results block"]:
    leaves = (cells > 0 if is_flag else cells for cells, is_flag in zip(packed, on_cell.flags, strict=True))
    return jnp.stack(jax.vmap(on_cell)(*leaves))


@lru_cache(maxsize=256)
def _traced(on_cell: _OnCell) -> tuple[int, list[Any] | None]:
    """The number of results, and each as a step, unless NumPy lacks one."""
    with float64(), jax.core.eval_context():
        program = jax.make_jaxpr(on_cell)(*(np.zeros((), bool if each else float) for each in on_cell.flags))
    with suppress(KeyError):
        steps = _steps(program, range(len(on_cell.flags)), distinct := dict[Any, Any]())
        return len(steps), steps if len(distinct) <= _MOST_STEPS else None
    return len(program.out_avals), None


def _steps(program: Any, inputs: Iterable[Any], distinct: dict[Any, Any]) -> list[Any]:
    """A step is the number of an input, a constant, or a list of a function and the steps that it takes."""
    known = dict(zip(program.jaxpr.constvars, (np.asarray(each)[()] for each in program.consts), strict=True))
    known |= zip(program.jaxpr.invars, inputs, strict=True)

    def read(variables: Iterable[Any]) -> list[Any]:
        return [
            np.asarray(each.val, each.aval.dtype)[()] if hasattr(each, "val") else known[each]
            for each in variables
        ]

    def step(*parts: Any) -> list[Any]:
        key = tuple(id(each) if isinstance(each, list) else repr(each) for each in parts)
        return distinct.setdefault(key, list(parts))

    for equation in program.eqns:
        name, options, given = equation.primitive.name, equation.params, read(equation.invars)
        is_scalar = not any(each.aval.shape for each in (*equation.invars, *equation.outvars))
        if not (is_scalar and all(each.aval.dtype in (bool, float) for each in equation.outvars)):
            raise KeyError(name)
        if USERS_SCOPE in str(equation.source_info.name_stack):
            raise KeyError(name)
        if name in ("jit", "custom_jvp_call"):
            results = _steps(options.get("jaxpr") or options["call_jaxpr"], given, distinct)
        elif name == "convert_element_type":
            results = [step(np.asarray, *given, options["new_dtype"])]
        elif name == "integer_pow":
            results = [step(operator.pow, *given, float(options["y"]))]
        else:
            results = given if name in ("stop_gradient", "reduce_or") else [step(_UFUNCS[name], *given)]
        known |= zip(equation.outvars, results, strict=True)
    return read(program.jaxpr.outvars)


def _value(step: Any, known: dict[int, Any]) -> Any:
    """Only what is needed is computed, and that once."""
    if not isinstance(step, list):
        return known[step] if isinstance(step, int) else step
    if id(step) not in known:
        function, *given = step
        if function is np.where:
            is_second = _value(given[0], known)
            share = np.count_nonzero(is_second) / is_second.size
            if share in (0, 1):
                return _value(given[1 + int(share)], known)
            given = [is_second, given[2], given[1]]
        known[id(step)] = function(*(_value(each, known) for each in given))
    return known[id(step)]
