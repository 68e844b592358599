"""Sums over all of a stratum's jumps, for every row, at a cost linear in rows and jumps.

Each term is ``kernel(predictor + log(Lambda))``, so the sum is a convolution. The terms are spread onto an
even grid of ``log(Lambda)``, summed for an even grid of predictors, and read off at the rows, each time by
local polynomials. No array has rows by grid points.
"""

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.likelihood.problem import PerRow

GridValues = Float[Array, "strata points"]

# Points in each polynomial, and the closest spacing, at which the error is about 1e-12.
_ORDER, _CLOSEST = 10, 1 / 16
_OFFSETS = np.arange(_ORDER) - (_ORDER - 1) / 2
# From the values at a cell's points to the coefficients of powers of the distance from its middle.
_TO_POWERS = np.linalg.inv(np.vander(_OFFSETS, increasing=True)).T
# A polynomial's largest error in its middle cell, over the next difference of the values.
_ERROR_PER_DIFFERENCE = comb(_ORDER, _ORDER // 2) / 4**_ORDER


@jax.custom_jvp
def _powers(distance: Float[Array, " places"]) -> Float[Array, "places order"]:
    """With a derivative of its own, since that of ten products, taken twice, doubles the time to compile."""
    return jnp.stack([distance**k for k in range(_ORDER)], axis=1)


@_powers.defjvp
def _powers_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    powers = _powers(*primals)
    return powers, jnp.roll(powers, 1, axis=1) * np.arange(_ORDER) * tangents[0][:, None]


class _Grid(NamedTuple):
    """Some places on an even grid."""

    origin: Float[Array, ""]
    stratum: Int[Array, " places"]
    cell: Int[Array, " places"]
    # Of the distance from the cell's middle.
    powers: Float[Array, "places order"]

    @classmethod
    def of(cls, places: Array, stratum: Int[Array, " places"], spacing: Array) -> "_Grid":
        # On whole multiples of the spacing, so that the polynomials stay the same while the places move.
        position = places / spacing
        whole = jnp.floor(jax.lax.stop_gradient(position))
        origin = (whole.min() - _ORDER // 2 + 1) * spacing
        return cls(origin, stratum, (whole - whole.min()).astype(jnp.int32), _powers(position - whole - 0.5))

    def read(self, table: GridValues) -> Float[Array, " places"]:
        points = np.arange(table.shape[1] - _ORDER + 1)[:, None] + np.arange(_ORDER)
        return ((table[:, points] @ _TO_POWERS)[self.stratum, self.cell] * self.powers).sum(axis=1)


class Convolution(NamedTuple):
    rows: _Grid
    jumps: _Grid
    counted: Bool[Array, " jumps"]
    # The kernel's argument at each sum of two places on the grids.
    arguments: Float[Array, " sums"]
    strata: int

    @classmethod
    def of(
        cls,
        predictor: PerRow,
        row_stratum: Int[Array, " rows"],
        cumulative: Float[Array, " jumps"],
        jump_stratum: Int[Array, " jumps"],
        strata: int,
        points: int,
    ) -> "Convolution":
        counted = cumulative > 0
        filler = jax.lax.stop_gradient(jnp.where(counted.any(), cumulative.max(), 1.0))
        logarithm = jnp.log(jnp.where(counted, cumulative, filler))
        span = jax.lax.stop_gradient(jnp.maximum(jnp.ptp(predictor), jnp.ptp(logarithm)))
        spacing = 2 ** (jnp.ceil(8 * jnp.log2(jnp.maximum(span / (points - _ORDER - 2), _CLOSEST))) / 8)
        rows, jumps = _Grid.of(predictor, row_stratum, spacing), _Grid.of(logarithm, jump_stratum, spacing)
        return cls(
            rows, jumps, counted, rows.origin + jumps.origin + spacing * jnp.arange(2 * points - 1), strata
        )

    def sum(self, kernel: Callable[[Array], Array], terms: Float[Array, " jumps"]) -> tuple[PerRow, PerRow]:
        """For each row, ``sum(terms * kernel(predictor + log(Lambda)))``, and an estimate of its error."""
        points = jnp.arange((self.arguments.size + 1) // 2)
        spread = jax.linear_transpose(self.jumps.read, jnp.zeros((self.strata, points.size)))
        table = (
            spread(jnp.where(self.counted, terms, 0.0))[0] @ kernel(self.arguments)[points[:, None] + points]
        )
        # Spreading errs about as much as reading does.
        error = 2 * _ERROR_PER_DIFFERENCE * jnp.abs(jnp.diff(jax.lax.stop_gradient(table), _ORDER))
        return self.rows.read(table), error[self.rows.stratum, self.rows.cell]
