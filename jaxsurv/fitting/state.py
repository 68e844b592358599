"""What a fit has learnt, by name, so that a saved fit is rebuilt from its rows without a solver."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class FitState:
    """What a fit learnt from its rows. A fit that is given it learns none of that again."""

    # By part: what its formula found in the data.
    encodings: dict[str, Any] = field(default_factory=dict)
    # Those of all networks, as JAX lists them.
    weights: list[np.ndarray] | None = None
    # The units, starts and floors that were found for a user's likelihood.
    adjustments: dict[str, Any] | None = None
    # What the estimator's solvers reached, in their own units and under names of its choosing.
    solved: dict[str, Any] = field(default_factory=dict)
