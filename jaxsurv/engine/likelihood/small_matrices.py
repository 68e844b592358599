"""Stacks of matrices with one or two rows, one for each baseline.

The products are written out, so that they fuse with their neighbours. A library call for each tiny matrix
would cost far more than its arithmetic.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Square = Float[Array, "*stack baselines baselines"]
Columns = Float[Array, "*stack baselines columns"]


def times(left: Square, right: Columns) -> Columns:
    product = left[..., :, :1] * right[..., :1, :]
    return product if left.shape[-1] == 1 else product + left[..., :, 1:] * right[..., 1:, :]


def transposed(matrix: Square) -> Square:
    return jnp.swapaxes(matrix, -1, -2)


def identity_like(matrix: Square) -> Square:
    return jnp.broadcast_to(jnp.eye(matrix.shape[-1]), matrix.shape)


def inverse(matrix: Square) -> Square:
    if matrix.shape[-1] == 1:
        return 1 / matrix
    adjugate = _trace(matrix) * identity_like(matrix) - matrix
    return adjugate / _determinant(matrix)


def has_positive_eigenvalues(matrix: Square) -> Bool[Array, ""]:
    """For matrices whose eigenvalues are real."""
    if matrix.shape[-1] == 1:
        return jnp.where(matrix > 0, 0.0, 1.0).sum() == 0
    return jnp.all((_trace(matrix) > 0) & (_determinant(matrix) > 0))


def _trace(matrix: Square) -> Float[Array, "*stack 1 1"]:
    return matrix[..., :1, :1] + matrix[..., 1:, 1:]


def _determinant(matrix: Square) -> Float[Array, "*stack 1 1"]:
    return matrix[..., :1, :1] * matrix[..., 1:, 1:] - matrix[..., :1, 1:] * matrix[..., 1:, :1]
