"""From a user's ``penalty=`` to the engine's."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ..data.cells import listed
from ..engine.likelihood.networks import Packed
from ..engine.likelihood.penalties import Naming, OwnPenalty, RidgePenalty, modules_of
from ..engine.likelihood.pinned import Pinned
from .options import PenaltyFunction, Ridge
from .predictor import Predictor
from .specification import Specification, is_hidden


def naming_of(specification: Specification, parts: Mapping[str, Predictor]) -> Naming:
    shown = {name: each for name, each in parts.items() if not is_hidden(name)}
    to_user: Any = {name: each.to_user for name, each in shown.items()}
    return Naming(
        to_user, tuple((name, each.places) for name, each in shown.items()), specification.parameter_names
    )


def penalty_of(
    given: Ridge | PenaltyFunction | None,
    naming: Naming,
    scales: Callable[[str, bool], Any],
    networks: dict[str, Packed],
) -> Any:
    """``scales`` gives a part's standard deviations, or 1 unless it standardises; and 0 for an intercept."""
    if not isinstance(given, Ridge):
        return None if given is None else _own_penalty(given, naming, networks)
    parts = list(naming.to_user) if given.parts is None else given.parts
    if unknown := [part for part in parts if part not in naming.to_user]:
        raise ValueError(
            f"Ridge cannot penalise {listed(map(repr, unknown))}: the parts with a formula are "
            f"{listed(map(repr, naming.to_user))}."
        )
    scaled = {part: scales(part, given.standardize)[:, None] * naming.to_user[part] for part in parts}
    return RidgePenalty(given.strength * np.float64(1), scaled, networks)


def _own_penalty(function: PenaltyFunction, naming: Naming, networks: dict[str, Packed]) -> OwnPenalty:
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
