"""Two times of which the first is seen. A row is a slope of the copula, whose logarithm that gives."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.copulas.copula import Copula
from ...engine.likelihood.problem import Observation, Scalar
from ...engine.likelihood.transformations import Transformed
from ...fitting.other_maxima import ALL_APART

# The data that holds the copula's parameter.
THETA = "theta"


@dataclass(frozen=True)
class DependentRow:
    """``pi C_u f1`` (event), ``(pi C_v + 1 - pi) f2`` (competing event), or ``pi C + (1 - pi) v``."""

    margins: tuple[Transformed, ...]
    copula: type[Copula]

    def __call__(
        self, predictors: dict[str, Scalar], baselines: Float[Array, " 2"], observation: Observation
    ) -> Scalar:
        event, competing = observation.exact
        (hazard, log_rate), (other_hazard, other_log_rate) = (
            margin.hazard_and_log_rate(
                predictors, baselines[k], observation._replace(exact=observation.exact[k])
            )
            for k, margin in enumerate(self.margins)
        )
        logs = self.copula.logs(-hazard, -other_hazard, observation.data[THETA])
        # With f2 or v taken out of every row, what is left of a cured subject's chance is 1.
        own = jnp.where(
            competing, logs.given_v, jnp.where(event, logs.given_u - hazard, logs.cdf) + other_hazard
        )
        rest = log_rate + other_log_rate - other_hazard
        if "incidence" not in predictors:
            return own + rest
        susceptible, cured = jax.nn.sigmoid(predictors["incidence"]), jax.nn.sigmoid(-predictors["incidence"])
        is_cured = observation.in_tail[0] | (observation.data.get(ALL_APART, 0.0) > 0)
        still_to_come = susceptible * jnp.exp(jnp.where(event | is_cured, -jnp.inf, own))
        chance = jnp.where(event, susceptible, cured + still_to_come)
        return jnp.log(chance) + jnp.where(event, own, 0.0) + rest
