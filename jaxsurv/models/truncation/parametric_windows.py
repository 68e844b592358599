"""Truncation windows whose position has a parametric law (Cho 2016, section 2.2).

A window's width is independent of its position, and has a law of its own on a few knots. The likelihood is
that of a row's window given its time, which does not involve the lifetimes' law.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ...engine.likelihood.problem import PerRow, Scalar

# A distribution function, from a value and parameters without bounds.
Distribution = Callable[[Array, Float[Array, " parameters"]], Array]
Free = Float[Array, " free"]


class ParametricWindows(eqx.Module):
    """Its free parameters are the law's, and then for each knot the log of its mass over its rows' share."""

    time: PerRow
    # The bound that follows the law.
    bound: PerRow
    # That bound lets a time be seen if it is between ``time - back`` and ``time + forward``.
    back: Float[Array, " knots"]
    forward: Scalar
    # A row's width is shared between a knot and the next.
    knot: Int[Array, " rows"]
    to_next: PerRow
    # None for the uniform law, whose ends are those of the bounds.
    distribution: Distribution | None = eqx.field(static=True)

    def ends(self, weight: PerRow) -> tuple[Scalar, Scalar]:
        bounds = jnp.where(weight > 0, self.bound, jnp.nan)
        return jnp.nanmin(bounds), jnp.nanmax(bounds)

    def selection(self, free: Free, weight: PerRow, up_to: Scalar | None = None) -> PerRow:
        """The chance that a window holds each row's time, and perhaps that its bound is at most ``up_to``."""
        masses = self._shares(weight) * jnp.exp(free[-self.back.size :])
        cdf, high, low = self._cdf(free, weight), self.time + self.forward, self.time[:, None] - self.back
        if up_to is not None:
            high, low = jnp.minimum(high, up_to), jnp.minimum(low, up_to)
        return (cdf(high)[:, None] - cdf(low)) @ masses / masses.sum()

    def residuals(self, free: Free, weight: PerRow, value: Scalar) -> PerRow:
        """Whether each row's bound is below the value, less the chance of that given its time."""
        seen = jnp.where(weight > 0, self.selection(free, weight), 1.0)
        return (self.bound < value) - self.selection(free, weight, value) / seen

    def log_density(self, free: Free, weight: PerRow) -> PerRow:
        if self.distribution is None:
            return jnp.full_like(self.bound, -jnp.log(jnp.diff(jnp.stack(self.ends(weight)))[0]))
        return jnp.log(jax.jvp(self._cdf(free, weight), (self.bound,), (jnp.ones_like(self.bound),))[1])

    def loglik(self, free: Free, weight: PerRow) -> Scalar:
        """A penalty, 0 at the maximum, fixes the masses' free factor and the knots that no row is near."""
        shares, tilts, total = self._shares(weight), free[-self.back.size :], weight.sum()
        selection = jnp.where(weight > 0, self.selection(free, weight), 1.0)
        positions = weight @ (self.log_density(free, weight) - jnp.log(selection))
        level = shares @ tilts
        penalty = level**2 + jnp.where(shares > 0, 0.0, tilts**2).sum()
        return positions + total * (level - jnp.log(shares @ jnp.exp(tilts)) - penalty / 2)

    def _shares(self, weight: PerRow) -> Float[Array, " knots"]:
        shares = jnp.zeros(self.back.size).at[self.knot].add(weight * (1 - self.to_next))
        return shares.at[self.knot + 1].add(weight * self.to_next, mode="drop") / weight.sum()

    def _cdf(self, free: Free, weight: PerRow) -> Callable[[Array], Array]:
        def cdf(values: Array) -> Array:
            if self.distribution is None:
                low, high = self.ends(weight)
                return jnp.clip((values - low) / (high - low), 0.0, 1.0)
            # No law need take an infinite value.
            finite = self.distribution(
                jnp.where(jnp.isinf(values), self.bound[0], values), free[: -self.back.size]
            )
            return jnp.where(jnp.isinf(values), values > 0, finite)

        return cdf
