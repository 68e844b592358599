"""What is taken from the log-likelihood, as a function of the solver's coefficients."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..bounds import Bounds
from .networks import Packed
from .pinned import Pinned
from .problem import ByPart, Scalar

# A term's name, and its place among its part's coefficients: one index, or a start and a stop.
Place = tuple[str, int | tuple[int, int]]


class Naming(eqx.Module):
    """From the solver's coefficients to the user's, by part and term."""

    to_user: dict[str, Float[Array, "_terms _terms"]]
    places: tuple[tuple[str, tuple[Place, ...]], ...] = eqx.field(static=True)
    # For each parameter: the solver's name for it, its part and term, its bounds, their kind, and its unit.
    parameters: tuple[tuple[str, str, str, Bounds, type, float], ...] = eqx.field(static=True)

    def __call__(self, coefficients: ByPart, xp: Any = jnp) -> dict[str, dict[str, Array]]:
        named: dict[str, dict[str, Array]] = {}
        for part, places in self.places:
            values = self.to_user[part] @ coefficients[part]
            named[part] = {term: values[at if isinstance(at, int) else slice(*at)] for term, at in places}
        for name, part, term, bounds, _, unit in self.parameters:
            if name in coefficients:
                named.setdefault(part, {})[term] = unit * bounds.smooth(coefficients[name][0], xp)
        return named


class RidgePenalty(eqx.Module):
    strength: Scalar
    # For each penalised part, from the solver's coefficients to those that are squared.
    scaled: dict[str, Float[Array, "_terms _terms"]]
    networks: dict[str, Packed]

    def __call__(self, coefficients: ByPart) -> Scalar:
        values = [matrix @ coefficients[part] for part, matrix in self.scaled.items()]
        weights = jax.tree.leaves(
            [each.weights for part, each in self.networks.items() if part in self.scaled]
        )
        values += [each for each in weights if each.ndim > 1]
        return self.strength / 2 * sum((each**2).sum() for each in values)


class OwnPenalty(eqx.Module):
    naming: Naming
    function: Pinned = eqx.field(static=True)
    networks: dict[str, Packed]

    def __call__(self, coefficients: ByPart) -> Scalar:
        return self.function(self.naming(coefficients) | modules_of(self.networks))


def modules_of(networks: dict[str, Packed]) -> dict[str, Any]:
    return {part: each.module for part, each in networks.items()}
