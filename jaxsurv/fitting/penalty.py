"""From a user's ``penalty=`` to the engine's."""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from jaxtyping import Float

from ..data.cells import listed
from ..engine.likelihood.networks import Packed
from ..engine.likelihood.penalties import Naming, OwnPenalty, Place, RidgePenalty, modules_of
from ..engine.likelihood.pinned import Pinned
from .options import PenaltyFunction, Ridge
from .specification import Specification, is_hidden


class Columns(Protocol):
    """One part's."""

    @property
    def to_user(self) -> Float[np.ndarray, "terms terms"]: ...

    @property
    def places(self) -> tuple[Place, ...]: ...


def naming_of(specification: Specification, parts: Mapping[str, Columns]) -> Naming:
    shown = {name: each for name, each in parts.items() if not is_hidden(name)}
    to_user: Any = {name: each.to_user for name, each in shown.items()}
    return Naming(
        to_user, tuple((name, each.places) for name, each in shown.items()), specification.parameter_names
    )


def ridge_penalty(
    ridge: Ridge, naming: Naming, scales: dict[str, Any], networks: dict[str, Packed]
) -> RidgePenalty:
    """``scales`` holds each column's standard deviation, or 1, and 0 for an intercept."""
    parts = list(naming.to_user) if ridge.parts is None else ridge.parts
    if unknown := [part for part in parts if part not in naming.to_user]:
        raise ValueError(
            f"Ridge cannot penalise {listed(map(repr, unknown))}: the parts with a formula are "
            f"{listed(map(repr, naming.to_user))}."
        )
    scaled = {part: scales[part][:, None] * naming.to_user[part] for part in parts}
    return RidgePenalty(ridge.strength * np.float64(1), scaled, networks)


def own_penalty(function: PenaltyFunction, naming: Naming, networks: dict[str, Packed]) -> OwnPenalty:
    example: dict[str, Any] = {
        part: {term: np.zeros(() if isinstance(at, int) else at[1] - at[0]) for term, at in places}
        for part, places in naming.places
    }
    for _, part, term, *_ in naming.parameters:
        example.setdefault(part, {})[term] = np.zeros(())
    return OwnPenalty(naming, Pinned.of(function, "The penalty", example | modules_of(networks)), networks)


def spread_of(design: Float[Any, "terms rows"], frequency: Float[Any, " rows"]) -> Any:
    """Each column's standard deviation, as if each row were there so many times."""
    total = frequency.sum()
    return ((design - (design @ frequency / total)[:, None]) ** 2 @ frequency / (total - (total > 1))) ** 0.5
