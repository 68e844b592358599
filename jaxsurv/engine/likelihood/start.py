"""Baselines to start from: Nelson and Aalen's, each with its own idea of who is at risk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..programs.program import program
from ..special import logrel
from .problem import PerRow, Problem
from .recurrences import sum_onwards, sum_up_to
from .room import in_room
from .transformations import START_PARAMETER, IdentityKernel, Transformed

PerSlot = Float[Array, " slots"]
# The log of each slot's jump per unit weight of exact values, from a problem and the copies of its rows.
Start = Callable[[Problem, PerRow], PerSlot]
_MOST_SPENT = 0.95


@in_room(lambda values, room: room.jumps(values, narrow=True))
@partial(program, static=("start",))
def log_rates_by(problem: Problem, copies: PerRow, start: Start) -> PerSlot:
    return start(problem, copies) if problem.stepped else jnp.zeros(1)


def among_all(problem: Problem, copies: PerRow) -> PerSlot:
    return _log_rates(problem, *_mass_and_risk(problem, problem.weight * copies))


def among_exact(problem: Problem, copies: PerRow) -> PerSlot:
    weight = problem.weight * copies
    mass, at_risk = _mass_and_risk(problem, jnp.where(problem.exact, weight, 0.0))
    # An origin that jumps starts by holding the censored share, or a little if nothing is censored.
    origin = jnp.log(jnp.maximum(jnp.log(weight.sum() / mass.sum()), 0.01))
    return jnp.where(problem.opens, origin, _log_rates(problem, mass, at_risk))


def among_susceptible(problem: Problem, copies: PerRow) -> PerSlot:
    """Of those at risk, the susceptible are the share that the population's curve has yet to lose."""
    mass, at_risk = _mass_and_risk(problem, problem.weight * copies)
    to_come = sum_onwards(mass / jnp.where(mass > 0, at_risk, 1.0), problem.opens)
    return _log_rates(problem, mass, jnp.maximum(-at_risk * jnp.expm1(-to_come), mass))


def plain_start(step_functions: int, left_censored: bool, is_mixture: bool) -> Start:
    if step_functions == 2:
        return TransformedStart((among_all,) * 2, (Transformed("", IdentityKernel()),) * 2)
    return among_exact if left_censored else among_susceptible if is_mixture else among_all


@dataclass(frozen=True)
class TransformedStart:
    """For each baseline, the one that its function G turns into the cumulative hazard of a plain start."""

    plain: tuple[Start, ...]
    transforms: tuple[Transformed, ...]

    def __call__(self, problem: Problem, copies: PerRow) -> PerSlot:
        baselines, flags = [], problem.exact.reshape(len(copies), -1).T
        for plain, transform, exact in zip(self.plain, self.transforms, flags, strict=True):
            alone, kernel = problem.but(exact=exact), transform.kernel
            log_rates, (mass, _) = plain(alone, copies), _mass_and_risk(alone, problem.weight * copies)
            held = problem.data.get(transform.parameter or "")
            parameter = jnp.array(START_PARAMETER) if held is None else held[0]
            hazard = sum_up_to(mass * jnp.exp(log_rates), problem.opens)
            exposure = kernel.rough_inverse(jnp.where(hazard > 0, hazard, 1.0), parameter)
            baselines.append(log_rates - kernel.log_slope(exposure, parameter))
        return jnp.concatenate(baselines)


def _mass_and_risk(problem: Problem, weight: PerRow) -> tuple[PerSlot, PerSlot]:
    mass, leaving = (
        jax.ops.segment_sum(each, problem.slot, problem.opens.size)
        for each in (jnp.where(problem.exact, weight, 0.0), weight)
    )
    return mass, jnp.maximum(sum_onwards(leaving, problem.opens), mass)


def _log_rates(problem: Problem, mass: PerSlot, at_risk: PerSlot) -> PerSlot:
    at_risk = jnp.where(problem.opens | (at_risk == 0), 1.0, at_risk)
    if problem.grouping is None:
        return -jnp.log(at_risk)
    # Kaplan and Meier's jump, unless that is infinite.
    spent = jnp.minimum(mass / at_risk, _MOST_SPENT) * ~problem.gives_densities
    return jnp.log(logrel(-spent) / at_risk)
