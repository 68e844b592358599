"""The arguments that every simulator takes."""

import numpy as np

from ..errors import require_count


def generator_for(n: int, seed: int) -> np.random.Generator:
    require_count("n", n, 1)
    require_count("seed", seed, 0)
    return np.random.default_rng(seed)
