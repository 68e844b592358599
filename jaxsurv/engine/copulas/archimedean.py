"""A family from its generator alone."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from math import inf

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..bounds import Bounds
from ..cellwise import cellwise
from .copula import Copula, Logs

Generator = Callable[[Array, Array], Array]

# Where a fit starts, on the free scale. Many generators are 0 / 0 at 0.
FREE_START = 0.3
_HIGHEST_LOG = -1e-15
# The inverse is sought by bisection on the logit scale, from about 1e-300 to 1.
_MIDDLE_LOGIT, _HALF_WIDTH, _BISECTIONS = -325.0, 365.0, 64


class Archimedean(Copula):
    """The base of a family of your own: ``generator(C(u, v)) = generator(u) + generator(v)``.

    Give the range of ``theta`` and the generator, written in ``jax.numpy``. Its inverse is found by
    bisection, its derivatives by autodiff, and Kendall's tau by quadrature::

        class AliMikhailHaq(js.Archimedean):
            bounds = (-1, 1)

            @staticmethod
            def generator(t, theta):
                return jnp.log((1 - theta * (1 - t)) / t)
    """

    def __init__(self, theta: float | None = None, *, tau: float | None = None) -> None:
        name = type(self).__name__
        if not (hasattr(self, "bounds") and self.bounds[0] < self.bounds[1]):
            raise ValueError(f"{name} must set bounds = (lower, upper), the range of theta.")
        super().__init__(theta, tau=tau)
        probe = Bounds(*self.bounds).constrain(FREE_START) if self.theta is None else self.theta
        (values,) = cellwise(self.generator, np.linspace(0.5, 1, 11), probe, block=11)
        falls = -np.diff(values)
        if not (
            abs(values[-1]) < 1e-12 and (falls > 0).all() and (falls[1:] <= falls[:-1] * (1 + 1e-9)).all()
        ):
            raise ValueError(f"At theta={probe:g}, {name}.generator must be convex, and fall to 0 at t=1.")

    @staticmethod
    @abstractmethod
    def generator(t: Array, theta: Array) -> Array: ...

    @classmethod
    def _logs(cls, log_u: Array, log_v: Array, theta: Array) -> Logs:
        generator, slope = cls.generator, _slope(cls.generator)
        u, v = (jnp.exp(jnp.minimum(each, _HIGHEST_LOG)) for each in (log_u, log_v))
        total = generator(u, theta) + generator(v, theta)
        # A generator that is finite at 0 leaves a corner of the square without mass.
        outside = total >= generator(jnp.zeros_like(u), theta)
        cdf = _inverse(generator, jnp.where(outside, generator(u, theta), total), theta)
        at_u, at_v, at_cdf = (jnp.log(-slope(each, theta)) for each in (u, v, cdf))
        density = jnp.log(_slope(slope)(cdf, theta)) + at_u + at_v - 3 * at_cdf
        logs = jnp.log(cdf), at_u - at_cdf, at_v - at_cdf, density
        return Logs(*(jnp.where(outside, -inf, each) for each in logs))

    @classmethod
    def _tau(cls, theta: Array) -> Array:
        """``1 + 4 * integral(generator / slope)``, with nodes that crowd at both ends."""
        nodes, weights = np.polynomial.legendre.leggauss(128)
        angles = np.pi * (1 + nodes) / 4
        t, thetas = jnp.broadcast_arrays(np.sin(angles) ** 2, theta[..., None])
        # The ratio tends to 0 at both ends, where its terms may overflow or vanish.
        ratio = jnp.nan_to_num(
            cls.generator(t, thetas) / _slope(cls.generator)(t, thetas), posinf=0, neginf=0
        )
        return 1 + np.pi * ratio @ (weights * np.sin(2 * angles))


def _slope(function: Generator) -> Generator:
    return lambda t, theta: jax.jvp(lambda t: function(t, theta), (t,), (jnp.ones_like(t),))[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _inverse(generator: Generator, value: Array, theta: Array) -> Array:
    def halve(round_: Array, logit: Array) -> Array:
        too_high = generator(jax.nn.sigmoid(logit), theta) < value
        return logit + jnp.where(too_high, -0.5, 0.5) * _HALF_WIDTH * 0.5**round_

    return jax.nn.sigmoid(jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.full_like(value, _MIDDLE_LOGIT)))


@_inverse.defjvp
def _inverse_jvp(
    generator: Generator, inputs: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array]:
    t, theta = _inverse(generator, *inputs), inputs[1]
    by_theta = jax.jvp(lambda theta: generator(t, theta), (theta,), (changes[1],))[1]
    return t, (changes[0] - by_theta) / _slope(generator)(t, theta)
