"""The design of Cho (2016, section 3): times seen only within a window."""

import numpy as np
import pandas as pd

from ..models.cure.transforms import Transform
from .cure import exposure_of
from .seeds import generator_for

# A design that keeps fewer of its draws than this is refused.
_LEAST_KEPT = 1e-3
_SMALLEST_BATCH = 10_000


def doubly_truncated(
    n: int,
    width: float | tuple[float, float] = 9.0,
    *,
    effects: tuple[float, float] = (-2.0, -3.0),
    rate: float = 0.25,
    resolution: float = 0.0,
    transform: Transform = "ph",
    seed: int = 0,
) -> pd.DataFrame:
    """For `DoublyTruncatedCox`: ``n`` subjects whose time fell within their window.

    The cumulative baseline hazard is ``exp(t) - 1``, and ``effects`` are those of a binary ``z1`` and of
    ``z2``, uniform on 1 to 4. A window opens at an exponential time with this ``rate``. ``width`` may be
    infinite, or a pair between which it is uniform. A ``resolution`` rounds the time and both bounds up to
    its multiples before the subject is kept or lost, which makes ties. Under another ``transform``,
    ``exp(t) - 1`` is the baseline within ``G``.

    The columns are ``time``, ``lower``, ``upper``, ``z1`` and ``z2``.
    """
    generator, widths = generator_for(n, seed), np.atleast_1d(width)
    if widths.shape not in ((1,), (2,)) or not 0 < widths[0] <= widths[-1] or np.isinf(widths[1:]).any():
        raise ValueError(
            f"width must be a positive number, or two finite ones in rising order; found {width!r}."
        )
    if not (0 < rate < np.inf and 0 <= resolution < np.inf):
        raise ValueError(
            f"rate must be positive and resolution not negative; found {rate!r} and {resolution!r}."
        )
    if np.shape(effects) != (2,) or not np.isfinite(effects).all():
        raise ValueError(f"effects must be two numbers; found {effects!r}.")
    size, batches = max(n, _SMALLEST_BATCH), list[pd.DataFrame]()
    while sum(map(len, batches)) < n:
        z1, z2 = generator.integers(2, size=size), generator.integers(1, 5, size=size)
        hazard = generator.exponential(size=size)
        exposure = hazard if transform == "ph" else exposure_of(transform, hazard)
        time = np.logaddexp(0, np.log(exposure) - effects[0] * z1 - effects[1] * z2)
        lower = generator.exponential(1 / rate, size)
        upper = lower + (widths[0] if len(widths) == 1 else generator.uniform(widths[0], widths[1], size))
        if resolution:
            time, lower, upper = resolution * np.ceil(np.array([time, lower, upper]) / resolution)
        drawn = pd.DataFrame({"time": time, "lower": lower, "upper": upper, "z1": z1, "z2": z2})
        batches.append(drawn[(lower <= time) & (time <= upper)])
        if len(batches[0]) < _LEAST_KEPT * size:
            raise ValueError(
                "Hardly any time falls within its window. Widen the windows, or change the rate."
            )
    return pd.concat(batches, ignore_index=True).head(n)
