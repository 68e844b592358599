"""A model is its survival function. Its likelihood, its curves and their slopes all follow by autodiff."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..special import log_mean_decay, mean_slope
from .problem import DENSITY, JUMP, RISE, SPANS, Observation, RowLikelihood, Scalar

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
    # Whether some mass outlasts even an infinite baseline, as those subjects' does.
    levels_off = False

    @abstractmethod
    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar: ...

    def log_seen(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        """For an exact value the log of how fast the survival falls with the baseline. Else the log survival.

        This and the other methods need an override only where a closed form keeps more digits, or is faster.
        """
        value, slope = jax.jvp(
            lambda at: self.log_survival(eta, at, row), (baseline,), (jnp.ones_like(baseline),)
        )
        # Written so that a constant slope takes no logarithm in any row.
        log_rate = jnp.where(-slope > _LEAST_RATE, jnp.log(jnp.maximum(-slope, _LEAST_RATE)), -jnp.inf)
        return value + jnp.where(row.exact, log_rate, 0.0)

    def log_grouped(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        """`log_seen` under the grouped rule: ``log((S(before) - S(before + jump)) / jump)``.

        An exact value in the tail has the log of all that is left, and a law that levels off must say what.
        """
        crosses = row.exact & ~row.in_tail
        # The other rows get numbers at which no law overflows.
        jump = jnp.where(crosses, jump, 1.0)
        rate = self.mean_rate(eta, jnp.where(crosses, before, 1.0), jump, row)
        falls = jnp.log(rate) + log_mean_decay(rate * jump)
        return self.log_survival(eta, before, row) + jnp.where(crosses, falls, 0.0)

    def mean_rate(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        """How fast the log survival falls with the baseline, on average over a jump."""
        rate = -mean_slope(lambda at: self.log_survival(eta, at, row), before, jump)
        return jnp.where(row.exact & ~row.in_tail, rate, 1.0)

    def log_fallen(self, eta: Predictors, baseline: Scalar, log_survival: Scalar) -> Scalar:
        """A left-censored row's log chance, from the log survival that is at hand."""
        return jnp.log(-jnp.expm1(log_survival))

    def log_cdf(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return jnp.log(-jnp.expm1(self.log_survival(eta, baseline, row)))


@dataclass(frozen=True)
class ProportionalHazards(Law):
    part: str
    is_linear = True

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return -jnp.exp(eta[self.part]) * baseline

    def mean_rate(self, eta: Predictors, before: Scalar, jump: Scalar, row: Observation) -> Scalar:
        return jnp.exp(eta[self.part])


@dataclass(frozen=True)
class CensoredRow(Law):
    """The law in a row likelihood: a censored row's chance. Under left-censoring its axis is mirrored."""

    row: RowLikelihood

    def log_survival(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        value = self.row(eta, baseline, row)
        return jnp.where(value > 0, 0.0, value)


@dataclass(frozen=True)
class LawRow:
    """A law's row likelihood: the chance of one side of a censored value, or the density of an exact one.

    Given a jump, it is the exact value's probability. A row that spans an interval has its probability too.
    """

    law: Law
    # A part whose exponential is known to multiply the baseline. An exact row then needs no log of it.
    scaled_by: str | None
    # Which side of its time a censored row is on: "right", "left" or "either".
    side: str

    def __call__(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        if DENSITY in row.data:
            return self._by_either_rule(eta, baseline, row)
        if (spans := row.data.get(SPANS)) is None:
            return self._at_one_value(eta, baseline, row)
        # An interval is a grouped value, whose jump is the baseline's whole rise. A law of the time
        # itself has no baseline, and reads both ends.
        is_grouped = JUMP in row.data
        rise = row.data.get(JUMP if is_grouped else RISE, jnp.ones(()))
        grouped = row._replace(exact=spans | (row.exact & is_grouped)).having({JUMP: rise})
        value = self._at_one_value(eta, baseline, grouped) + jnp.log(
            jnp.where(spans & ~row.in_tail, rise, 1.0)
        )
        return value if is_grouped else jnp.where(spans, value, self._at_one_value(eta, baseline, row))

    def _by_either_rule(self, eta: Predictors, before: Scalar, row: Observation) -> Scalar:
        def by_rule(is_used: Array, baseline: Scalar, own: Observation) -> Scalar:
            # No NaN of the rule that is not used may reach the derivatives.
            guarded: Any = partial(jnp.where, is_used)
            own = own.having({JUMP: guarded(own.data[JUMP], 1.0)} if JUMP in own.data else {})
            predictors = {part: guarded(each, 0.0) for part, each in eta.items()}
            return guarded(self._at_one_value(predictors, guarded(baseline, 1.0), own), 0.0)

        data, is_density = dict(row.data), row.data[DENSITY]
        after = before + jnp.where(row.exact, data.pop(JUMP), 0.0)
        return by_rule(is_density, after, row._replace(data=data)) + by_rule(~is_density, before, row)

    def _at_one_value(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        jump = row.data.get(JUMP)
        has_rate = row.exact if jump is None else row.exact & ~row.in_tail
        if self.scaled_by is not None:
            # A probability stays finite however great the risk, and a density does not.
            log_risk = capped(eta[self.scaled_by], ~row.exact | (jump is not None))
            eta, baseline = eta | {self.scaled_by: jnp.zeros(())}, jnp.exp(log_risk) * baseline
            jump = None if jump is None else jnp.exp(log_risk) * jump
        if jump is None:
            value = self.law.log_seen(eta, baseline, row)
        else:
            value = self.law.log_grouped(eta, baseline, jump, row)
        if self.side != "right":
            left = ~row.exact if self.side == "left" else row.left
            if jump is not None and not self.law.levels_off:
                # Every value lies below a limit that is past an infinite jump.
                value, left = jnp.where(left & row.in_tail, 0.0, value), left & ~row.in_tail
            fallen = self.law.log_fallen(eta, jnp.where(left, baseline, 1.0), jnp.where(left, value, -1.0))
            value = jnp.where(left, fallen, value)
        return value if self.scaled_by is None else value + jnp.where(has_rate, log_risk, 0.0)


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


class LogSurvival(Curve):
    """It keeps its digits where the curve has underflowed."""

    def at(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return (self.law.log_cdf if self.mirrored else self.law.log_survival)(eta, baseline, row)


class CumulativeHazard(Curve):
    def at(self, eta: Predictors, baseline: Scalar, row: Observation) -> Scalar:
        return jnp.where(jnp.isinf(baseline), jnp.inf, -self.law.log_survival(eta, baseline, row))


def cumulative_hazard(predictor: Scalar, baseline: Scalar, observation: Observation) -> Scalar:
    return jnp.exp(capped(predictor, ~observation.exact)) * baseline


def capped(log_risk: Scalar, is_chance: Array) -> Scalar:
    """A row with a wild covariate can have a finite chance while its risk overflows.

    The cap is far beyond where it could change a digit.
    """
    return jnp.where(is_chance & (log_risk > _LARGEST_LOG_RISK), _LARGEST_LOG_RISK, log_risk)
