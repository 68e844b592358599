"""The mean of a group's curves, with the band that `standardize` gives it."""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from ..errors import keeping_warnings
from ..results.averages import Averages, Population
from ..results.bands import Coverage, Linearised, root_of
from .grids import Times, thinned
from .internals import PlottedOutcome


def mean_band(
    own: PlottedOutcome,
    population: Population,
    kind: str,
    cause: str,
    times: Times,
    rough: Float[np.ndarray, " times"],
    coverage: Coverage,
) -> Float[np.ndarray, "3 times"]:
    """The curve and its ends. In a large sample they are interpolated around the ``rough`` curve."""
    fit, fitted, some = own.of_outcome, own.fitted, thinned(times, max(own.fit.n_obs, len(population.shares)))
    quantity: Any = fit._quantity(kind, some, cause)
    errors = fit._errors_of(quantity, coverage)
    # Within one of Turnbull's intervals the band holds the curve at both of its ends.
    late = (
        np.max([errors.latest(each, some) for each in range(len(fitted.strata))], axis=0)
        if errors.has_gaps
        else some
    )
    asked, place = np.unique([some, late], return_inverse=True)
    averages = Averages(fitted, fit._curves_type, replace(quantity, times=asked), 1, errors)
    # The curves that are drawn give the same warnings.
    with keeping_warnings():
        averages.add(population)
    (estimate,), root = averages.estimates, root_of(averages.covariance())
    spread = Linearised(estimate[None], {0: 1.0}, {0: root[None]}, coverage.normals(len(root)))
    reach = (coverage.multiple(coverage.largest(spread, 1)) * spread.error)[0]
    (lower, upper), (own_place, late_place) = quantity.ends(fitted, estimate, reach), place.reshape(2, -1)
    middle = estimate[own_place]
    ends = np.minimum(lower[own_place], lower[late_place]), np.maximum(upper[own_place], upper[late_place])
    return around(np.array([middle, *ends]), some, times, rough)


def around(band: Any, some: Times, times: Times, rough: Any) -> Float[np.ndarray, "3 times"]:
    """From a band at some of the times to one at all."""
    if len(some) == len(times):
        return band
    return np.clip([rough + np.interp(times, some, each - band[0]) for each in band], 0.0, 1.0)
