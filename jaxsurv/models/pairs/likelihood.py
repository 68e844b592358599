"""Two zero-inflated margins, joined by a cross ratio for the zeros and a copula for the rest.

A pair's log-likelihood (Grouwels 2015, section 4.1) is written as the sum of its margins' and of
`Dependence`: the log of the ratio between the pair's likelihood and the product of the margins'.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.bounds import Bounds
from ...engine.copulas.copula import Logs
from ...engine.copulas.rectangles import Side, log_joint
from ...engine.likelihood.law import capped
from ...engine.likelihood.problem import JUMP, Observation, RowLikelihood, Scalar
from ...engine.likelihood.smooth import SmoothRow
from ...engine.special import log_complement

SUFFIXES = ("_1", "_2")
# The log-odds of a zero in a margin that has no zero part.
NEVER = -100.0
# A smooth law can leave less than this below a limit. The non-detect is then a zero, even beside `NEVER`, and
# the derivatives of that chance's logarithm would overflow.
_LEAST_HAZARD = 1e-70


class Margin(NamedTuple):
    """All that the dependence needs of one margin's row."""

    zero_odds: Array
    # The cumulative hazard of the non-zero values at the value, or just below the limit. It can be 0.
    hazard: Array
    exact: Array
    # Under the grouped rule, how far the hazard rises from there at a detected value, and whether the value
    # or the limit is past an infinite jump.
    rise: Array | None = None
    in_tail: Array | None = None

    @classmethod
    def of(
        cls, row: RowLikelihood, predictors: dict[str, Array], steps: Array, observation: Observation
    ) -> "Margin":
        baseline = steps
        if isinstance(row, SmoothRow) and (form := row.forms[0]):
            baseline, _ = form.at(predictors, observation.exact, observation.data)
        exact, in_tail, data = observation
        risk = jnp.exp(capped(predictors["hazard"], ~exact | (JUMP in data)))
        hazard = jnp.where(~exact & (risk * baseline < _LEAST_HAZARD), 0.0, risk * baseline)
        own = cls(predictors.get("zero", jnp.full_like(risk, NEVER)), hazard, exact)
        return own._replace(rise=risk * data[JUMP], in_tail=in_tail) if JUMP in data else own

    @property
    def positive_chance(self) -> Array:
        """That of a censored row if it is no zero. It is 1 for a detected value, whose own is left out."""
        is_sure = self.exact if self.in_tail is None else self.exact | self.in_tail
        return jnp.where(is_sure, 1.0, -jnp.expm1(-self.hazard))

    @property
    def side(self) -> Side:
        """On the axis of the non-zero values' distribution function."""
        log_cdf = log_complement(-jnp.where(self.hazard > 0, self.hazard, 1.0))
        if self.rise is None or self.in_tail is None:
            return Side(log_cdf, self.exact)
        log_cdf = jnp.where(self.in_tail & ~self.exact, 0.0, log_cdf)
        share = jnp.where(self.in_tail, 1.0, -jnp.expm1(-self.rise))
        return Side(log_cdf, self.exact, self.hazard, share)

    @property
    def is_possible(self) -> Array:
        """Whether the row could be no zero."""
        return self.hazard > 0 if self.in_tail is None else (self.hazard > 0) | self.exact | self.in_tail


class ZeroTable(NamedTuple):
    """The chances that both values are zero, the first only, the second only, and neither."""

    both: Any
    first_only: Any
    second_only: Any
    neither: Any


def zero_cells(first_odds: Array, second_odds: Array, log_psi: Array) -> ZeroTable:
    """Plackett's table for these log-odds of a zero and this cross ratio. Small cells keep their digits."""
    zero, positive = jax.nn.sigmoid(first_odds), jax.nn.sigmoid(-first_odds)
    other_zero, other_positive = jax.nn.sigmoid(second_odds), jax.nn.sigmoid(-second_odds)
    psi = jnp.exp(log_psi)
    # The cells under independence. Their differences are those of the chances, with all their digits.
    free = ZeroTable(
        zero * other_zero, zero * other_positive, positive * other_zero, positive * other_positive
    )
    agree, differ = free.both + free.neither, free.first_only + free.second_only
    root = jnp.sqrt(
        jnp.where(
            psi >= 1,
            1 + 2 * (psi - 1) * differ + ((psi - 1) * (free.first_only - free.second_only)) ** 2,
            psi**2 + 2 * psi * (1 - psi) * agree + ((1 - psi) * (free.both - free.neither)) ** 2,
        )
    )

    def cell(
        own: Array, across: Array, beside: Array, odds: Array | float, other_odds: Array | float
    ) -> Array:
        # The root of a quadratic, in whichever form adds terms of one sign.
        middle = other_odds * (across - own) + odds * (2 * own + beside)
        adds = middle >= 0
        return jnp.where(adds, 2 * odds * own, root - middle) / jnp.where(
            adds, root + middle, 2 * (other_odds - odds)
        )

    return ZeroTable(
        cell(free.both, free.neither, differ, psi, 1.0),
        cell(free.first_only, free.second_only, agree, 1.0, psi),
        cell(free.second_only, free.first_only, agree, 1.0, psi),
        cell(free.neither, free.both, differ, psi, 1.0),
    )


@dataclass(frozen=True)
class Dependence:
    """Its predictors are on free scales. A held ``theta``, or the log of a held ``psi``, is in the data."""

    logs: Callable[[Array, Array, Array], Logs]
    # None if theta is held.
    theta_bounds: Bounds | None

    def __call__(self, predictors: dict[str, Scalar], unused: Scalar, observation: Observation) -> Scalar:
        """The row of the second stage, whose data holds the margins."""
        first, second = (Margin(**by_margin(observation.data, suffix)) for suffix in SUFFIXES)
        return self.log_ratio(first, second, predictors, observation.data)

    def log_ratio(
        self, first: Margin, second: Margin, predictors: dict[str, Array], data: dict[str, Array]
    ) -> Array:
        cells, log_joined = self.terms(first, second, predictors, data)
        # Only the product of two exact values' terms can underflow, and it stands alone.
        both_exact = first.exact & second.exact
        total = sum(cells[:-1]) + cells.neither * jnp.exp(jnp.where(both_exact, 0.0, log_joined))
        return jnp.log(total / _alone(first) / _alone(second)) + jnp.where(both_exact, log_joined, 0.0)

    def terms(
        self, first: Margin, second: Margin, predictors: dict[str, Array], data: dict[str, Array]
    ) -> tuple[ZeroTable, Array]:
        """Each cell's term of the likelihood, without densities, and the log of the last's copula factor."""
        theta = (
            data["theta"]
            if self.theta_bounds is None
            else self.theta_bounds.constrain(predictors["theta"], jnp)
        )
        cells = zero_cells(first.zero_odds, second.zero_odds, predictors["psi"] + data["psi"])
        log_joined = log_joint(self.logs, first.side, second.side, theta)
        return ZeroTable(
            jnp.where(first.exact | second.exact, 0.0, cells.both),
            jnp.where(first.exact, 0.0, cells.first_only * second.positive_chance),
            jnp.where(second.exact, 0.0, cells.second_only * first.positive_chance),
            cells.neither,
        ), jnp.where(first.is_possible & second.is_possible, log_joined, -jnp.inf)


def by_margin(named: dict[str, Any], suffix: str) -> dict[str, Any]:
    return {name.removesuffix(suffix): value for name, value in named.items() if name.endswith(suffix)}


def with_suffixes(*margins: dict[str, Any]) -> dict[str, Any]:
    """The inverse of `by_margin`."""
    pairs = zip(margins, SUFFIXES, strict=True)
    return {name + suffix: value for named, suffix in pairs for name, value in named.items()}


def _alone(margin: Margin) -> Array:
    zero = jnp.where(margin.exact, 0.0, jax.nn.sigmoid(margin.zero_odds))
    return zero + jax.nn.sigmoid(-margin.zero_odds) * margin.positive_chance
