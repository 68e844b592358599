"""Sums over jumps that depend on a row only through its risk, at a cost linear in rows and jumps.

Such a sum is tabulated at a few risks, and interpolated by a Chebyshev polynomial in
``log(1 + risk * reach)``, where ``reach`` is the largest cumulative hazard read. In that variable
``exp(-risk * Lambda)`` is smooth for every smaller ``Lambda``, and all small risks lie close together.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.likelihood.problem import PerRow, Scalar


class Interpolation(NamedTuple):
    risks: Float[Array, " nodes"]
    # Each row's Chebyshev polynomials.
    basis: Float[Array, "rows nodes"]
    slot: Int[Array, " rows"]
    # From values at the nodes to a polynomial's coefficients.
    transform: Float[np.ndarray, "nodes nodes"]

    @classmethod
    def of(
        cls,
        risk: PerRow,
        cumulative: Float[Array, " jumps"],
        slot: Int[Array, " rows"],
        wanted: Bool[Array, " rows"],
        nodes: int,
    ) -> "Interpolation":
        """It holds for the wanted rows only."""
        angles = np.pi * (np.arange(nodes) + 0.5) / nodes
        transform = 2 * np.cos(np.outer(angles, np.arange(nodes))) / nodes
        transform[:, 0] /= 2

        largest = jnp.where(wanted, cumulative[slot], 0.0).max()
        reach = jnp.exp(_rounded_up(jnp.log(jnp.where(largest > 0, largest, 1.0))))
        place = jnp.log1p(jnp.where(wanted, risk, 0.0) * reach)
        width = _rounded_up(jnp.maximum(place.max(), 1.0))
        risks = jnp.expm1(width * (1 + np.cos(angles)) / 2) / reach
        return cls(risks, _polynomials(2 * place / width - 1, nodes), slot, transform)

    def at_rows(self, table: Float[Array, "jumps nodes"]) -> PerRow:
        return (self.basis * (table @ self.transform)[self.slot]).sum(axis=1)

    def error(self, table: Float[Array, "jumps nodes"]) -> PerRow:
        """An estimate for each row: the size of its polynomial's last two coefficients."""
        return jnp.abs(table @ self.transform[:, -2:]).sum(axis=1)[self.slot]


def _rounded_up(value: Scalar) -> Scalar:
    """So that the nodes stand still near a maximum, and the derivatives are those of what is computed."""
    return jnp.ceil(4 * jax.lax.stop_gradient(value)) / 4


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _polynomials(place: PerRow, count: int) -> Float[Array, "rows nodes"]:
    def step(pair: tuple[Scalar, Scalar], _: None) -> tuple[tuple[Scalar, Scalar], Scalar]:
        return (pair[1], 2 * place * pair[1] - pair[0]), pair[0]

    return jax.lax.scan(step, (jnp.ones_like(place), place), length=count)[1].T


@_polynomials.defjvp
def _polynomials_jvp(count: int, places: tuple[PerRow], changes: tuple[PerRow]) -> tuple[Array, Array]:
    """Their slopes are sums of lower ones, which spares autodiff the recurrence."""
    basis = _polynomials(places[0], count)
    return basis, (basis[:, :-1] @ np.polynomial.chebyshev.chebder(np.eye(count))) * changes[0][:, None]
