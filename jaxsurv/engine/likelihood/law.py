"""A model is its survival function. Its likelihood, its curves and their slopes all follow by autodiff."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from .problem import Observation, RowLikelihood, Scalar

# A row's linear predictors and parameters, by name.
Predictors = dict[str, Scalar]
_LARGEST_LOG_RISK, _LEAST_RATE = 300.0, 1e-150
# A user's function need not take infinity.
HUGE = 1e300


@dataclass(frozen=True)
class Law(ABC):
    """The law of a time, given a row's predictors and the cumulative baseline at that time.

    Equal laws share compiled programs. On a mirrored axis the time runs from large values down.
    """

    # Whether the log survival is linear in the baseline, so that its information is positive everywhere.
    is_linear = False
    # Whether some subjects never have the event.
    has_cure = False

    @abstractmethod
    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar: ...

    def log_seen(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        """For an exact value the log of how fast the survival falls with the baseline. Else the log survival.

        This and `log_cdf` need an override only where a closed form keeps more digits, or is faster.
        """
        value, slope = jax.jvp(
            lambda at: self.log_survival(eta, at, row), (baseline,), (jnp.ones_like(baseline),)
        )
        # Written so that a constant slope takes no logarithm in any row.
        log_rate = jnp.where(-slope > _LEAST_RATE, jnp.log(jnp.maximum(-slope, _LEAST_RATE)), -jnp.inf)
        return value + jnp.where(row.exact, log_rate, 0.0)

    def log_cdf(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return jnp.log(-jnp.expm1(self.log_survival(eta, baseline, row)))


@dataclass(frozen=True)
class ProportionalHazards(Law):
    part: str
    is_linear = True

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return -jnp.exp(eta[self.part]) * baseline


@dataclass(frozen=True)
class CensoredRow(Law):
    """The law in a row likelihood: a censored row's chance. Under left-censoring its axis is mirrored."""

    row: RowLikelihood

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        value = self.row(eta, baseline, row)
        return jnp.where(value > 0, 0.0, value)


@dataclass(frozen=True)
class LawRow:
    """A law's row likelihood: the density of an exact value, or the chance of one side of a censored one."""

    law: Law
    # A part whose exponential is known to multiply the baseline. An exact row then needs no log of it.
    scaled_by: str | None
    # Which side of its time a censored row is on: "right", "left" or "either".
    side: str

    def __call__(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        if self.scaled_by is not None:
            log_risk, baseline = eta[self.scaled_by], cumulative_hazard(eta[self.scaled_by], baseline, row)
            eta = eta | {self.scaled_by: jnp.zeros(())}
        value = self.law.log_seen(eta, baseline, row)
        if self.side != "right":
            left = ~row.exact if self.side == "left" else row.left
            value = jnp.where(left, jnp.log(-jnp.expm1(jnp.where(left, value, -1.0))), value)
        return value if self.scaled_by is None else value + jnp.where(row.exact, log_risk, 0.0)


@dataclass(frozen=True)
class Curve:
    """A law as predictions read it, from the logarithm of the baseline: ``P(Y > t)``."""

    law: Law
    # For each baseline a part that multiplies it, or none if the law is given them as they are.
    scaling: tuple[str, ...] = ()
    mirrored: bool = False

    def __call__(self, eta: Predictors, log_baseline: Scalar, row: Observation) -> Scalar:
        is_unknown = jnp.isnan(log_baseline).any()
        if risks := [eta[part] for part in self.scaling]:
            # A sum of logarithms, since a risk far from the data can overflow where the product does not.
            log_baseline += jnp.stack(risks) if log_baseline.ndim else risks[0]
            eta = eta | dict.fromkeys(self.scaling, jnp.zeros(()))
        return jnp.where(is_unknown, jnp.nan, self.at(eta, jnp.exp(log_baseline), row))

    def at(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        logarithm = self.law.log_cdf if self.mirrored else self.law.log_survival
        return jnp.exp(logarithm(eta, jnp.minimum(baseline, HUGE), row))


class CumulativeHazard(Curve):
    def at(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return jnp.where(jnp.isinf(baseline), jnp.inf, -self.law.log_survival(eta, baseline, row))


def cumulative_hazard(predictor: Scalar, baseline: Scalar, observation: Observation) -> Scalar:
    """``exp(predictor) * baseline``.

    A censored row with a wild covariate can have a finite likelihood while its risk overflows, so its
    risk is capped, far beyond where the cap could change a digit.
    """
    capped = ~observation.exact & (predictor > _LARGEST_LOG_RISK)
    return jnp.exp(jnp.where(capped, _LARGEST_LOG_RISK, predictor)) * baseline
