"""The law of a time that some subjects never reach."""

from dataclasses import dataclass

import jax.numpy as jnp

from ...engine.likelihood.law import Law, Predictors
from ...engine.likelihood.problem import Observation, Scalar
from ...engine.special import chances, log_sigmoid


@dataclass(frozen=True)
class Cure(Law):
    """``P(T > t) = 1 - pi + pi * S(t)``, where the susceptible's ``S`` is 0 past the last event."""

    susceptible: Law
    has_cure = levels_off = True

    def log_odds(self, eta: Predictors) -> Scalar:
        """Of being susceptible."""
        return eta["incidence"]

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return self.log_seen(eta, baseline, row._replace(exact=jnp.array(False)))

    def log_seen(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        """An event has the susceptible's density, which keeps its digits where the curve has levelled off."""
        return self._mixed(eta, self.susceptible.log_seen(eta, baseline, row), row)

    def log_grouped(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        return self._mixed(eta, self.susceptible.log_grouped(eta, before, jump, row), row)

    def _mixed(self, eta: Predictors, own: Scalar, row: Observation) -> Scalar:
        susceptible, cured = chances(self.log_odds(eta))
        to_come = susceptible * jnp.where(row.in_tail, 0.0, jnp.exp(own))
        chance = jnp.where(row.exact, susceptible, cured + to_come)
        return jnp.log(chance) + jnp.where(row.exact, own, 0.0)

    def log_cdf(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        so_far = jnp.where(row.in_tail, 0.0, self.susceptible.log_cdf(eta, baseline, row))
        return log_sigmoid(self.log_odds(eta)) + so_far


class Susceptible(Cure):
    """The same law, for a subject who is known not to be cured."""

    def log_odds(self, eta: Predictors) -> Scalar:
        return jnp.array(jnp.inf)
