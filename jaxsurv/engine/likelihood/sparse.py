"""A design whose columns were mostly zeros before they were whitened, as a large factor's are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .jumps import Jumps
from .problem import PerRow, each_baseline


class SparseDesign(eqx.Module):
    """The dense columns and the sparse ones, side by side, times ``basis``. That product is not formed."""

    dense: Float[Any, "rows dense"]
    # Each row's entries in the sparse columns.
    columns: Int[Any, "rows entries"]
    values: Float[Any, "rows entries"]
    basis: Float[Any, "raw terms"]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.dense), self.basis.shape[1]

    def __getitem__(self, rows: Any) -> "SparseDesign":
        return SparseDesign(self.dense[rows], self.columns[rows], self.values[rows], self.basis)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self @ np.eye(self.shape[1]), dtype)

    def __matmul__(self, coefficients: Float[Any, "terms *several"]) -> Float[Any, "rows *several"]:
        raw, first = self.basis @ coefficients, self.dense.shape[1]
        total = self.dense @ raw[:first]
        for columns, values in zip(self.columns.T, self.values.T, strict=True):
            total += values.reshape(-1, *[1] * (raw.ndim - 1)) * raw[first:][columns]
        return total

    def __rmatmul__(self, per_row: PerRow) -> Float[Array, " terms"]:
        return self._summed(per_row[:, None])[:, 0] @ self.basis

    def _summed(self, per_row: Float[Array, "rows others"]) -> Float[Array, "raw others"]:
        """The raw columns' products with these."""
        sums = jnp.zeros((len(self.basis) - self.dense.shape[1], per_row.shape[1]))
        for columns, values in zip(self.columns.T, self.values.T, strict=True):
            sums = sums.at[columns].add(values[:, None] * per_row)
        return jnp.concatenate([self.dense.T @ per_row, sums])


def rotated(design: Any, matrix: Float[np.ndarray, "terms terms"]) -> Any:
    """``design @ matrix``, and as sparse as it was."""
    return (
        replace(design, basis=design.basis @ matrix) if isinstance(design, SparseDesign) else design @ matrix
    )


def weighted_product(left: Any, weight: PerRow, right: Any) -> Float[Array, "left right"]:
    """``left.T @ diag(weight) @ right``, of designs of either kind."""
    if not isinstance(left, SparseDesign):
        if isinstance(right, SparseDesign):
            return weighted_product(right, weight, left).T
        return left.T @ (weight[:, None] * right)
    if not isinstance(right, SparseDesign):
        return left.basis.T @ left._summed(weight[:, None] * right)
    with_dense = left._summed(weight[:, None] * right.dense)
    dense_with_sparse = right._summed(weight[:, None] * left.dense)[right.dense.shape[1] :].T
    products = weight[:, None, None] * left.values[:, :, None] * right.values[:, None]
    both_sparse = jnp.zeros((len(left.basis) - left.dense.shape[1], dense_with_sparse.shape[1]))
    both_sparse = both_sparse.at[left.columns[:, :, None], right.columns[:, None]].add(products)
    raw = jnp.concatenate([with_dense, jnp.concatenate([dense_with_sparse, both_sparse])], axis=1)
    return left.basis.T @ raw @ right.basis


class UnformedBorder(eqx.Module):
    """The information between the jumps' cumulative values and the coefficients, which only multiplies.

    Beside a sparse design it would be by far the largest array.
    """

    designs: Sequence[Any]
    # For each value that a row reads: its place, and the row's information between it and each predictor.
    readings: Sequence[tuple[Int[Array, " rows"], Sequence[PerRow]]]
    values: int = eqx.field(static=True)
    jumps: Jumps | None = None

    @property
    def terms(self) -> int:
        return sum(design.shape[1] for design in self.designs)

    def __matmul__(self, step: Float[Array, "terms *several"]) -> Float[Array, "jumps *several"]:
        parts = jnp.split(step, np.cumsum([design.shape[1] for design in self.designs])[:-1])
        moves = [design @ part for design, part in zip(self.designs, parts, strict=True)]
        total = jnp.zeros((self.values, *step.shape[1:]))
        for place, ties in self.readings:
            total = total.at[place].add(
                sum(each_baseline(a, b) * b for a, b in zip(ties, moves, strict=True))
            )
        return total if self.jumps is None else self.jumps.collect(total)

    def __rmatmul__(self, per_jump: Float[Array, " jumps"]) -> Float[Array, " terms"]:
        return jax.linear_transpose(self.__matmul__, jnp.zeros(self.terms))(per_jump)[0]
