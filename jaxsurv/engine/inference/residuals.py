"""Scores that show misfit: each row's, that of follow-up so far, and that of an effect which changes."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..likelihood.objective import Objective, Point
from ..likelihood.problem import (
    JUMP,
    RISE,
    SPANS,
    ParameterValues,
    PerRow,
    Problem,
    Scalar,
    StepFunction,
    each_baseline,
)
from ..likelihood.recurrences import sum_up_to
from ..likelihood.room import Room
from ..programs.program import program
from .estimator import Estimator


def predictor_scores(estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> dict[str, PerRow]:
    """The slope of the log-likelihood in each row's predictors, per unit weight.

    In a part that multiplies a hazard this is the event less its expectation, given all that was seen.
    """
    wide, room = estimator.in_room(copies)
    return room.own_rows(_predictor_scores(wide, room.values(estimate), room.rows(copies)))


@program
def _predictor_scores(estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> dict[str, PerRow]:
    objective, point = estimator.at(estimate, copies)
    weight = objective.rows.weight
    scores = jax.grad(lambda own: weight @ objective.row_logliks(point, own))(objective.predictors(point))
    return jax.tree.map(lambda each: jnp.where(weight != 0, each / jnp.abs(weight), 0.0), scores)


class ScoreSoFar(eqx.Module):
    """A statistic: the score of a part's coefficients, had every row been censored at some time."""

    # 1 at each slot of each baseline up to that time, and then 0.
    passed: Float[Array, " slots"]
    part: str = eqx.field(static=True)

    def __call__(self, objective: Objective, point: Point) -> Float[Array, " terms"]:
        rows, jumps, observation = objective.rows, objective.jumps, objective.observation(point)
        to_come = (jumps.active | objective.infinite) * (1 - self.passed)
        is_cut = sum_up_to(to_come, jumps.opens)[rows.last_read] > 0
        observation = observation._replace(
            exact=observation.exact & ~is_cut, in_tail=observation.in_tail & ~is_cut
        )
        baselines = rows.read(sum_up_to(objective.jump_sizes(point) * self.passed, jumps.opens))
        slopes = jax.vmap(jax.grad(objective.row))(objective.predictors(point), baselines, observation)
        scores = rows.weight * jnp.where(rows.weight != 0, slopes[self.part], 0.0)
        # As if the covariates were centred in each stratum, whatever the weights.
        stratum, weight = (
            jnp.cumsum(jumps.opens)[rows.last_read.reshape(len(scores), -1)[:, 0]],
            jnp.maximum(rows.weight, 0.0),
        )
        total, mass = (jnp.zeros(jumps.opens.size + 1).at[stratum].add(each) for each in (scores, weight))
        return (scores - weight * (total / jnp.where(mass > 0, mass, 1.0))[stratum]) @ rows.designs[self.part]

    def widened(self, room: Room) -> "ScoreSoFar":
        return ScoreSoFar(room.jumps(self.passed), self.part)

    def length(self, problem: Problem) -> int:
        return problem.designs[self.part].shape[1]

    def at(self, estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> Any:
        (wide, room), own = estimator.in_room(copies), slice(self.length(estimator.problems[0]))
        return np.asarray(self.widened(room)._at(wide, room.values(estimate), room.rows(copies)))[own]

    @program
    def _at(self, estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> Array:
        return self(*estimator.at(estimate, copies))


class Drift(eqx.Module):
    """A statistic: the score for adding ``drift * clock(t)`` to a part's coefficients, at no drift."""

    # At each slot of the part's baseline, and 0 at those of another.
    clock: Float[Array, " slots"]
    part: str = eqx.field(static=True)

    def __call__(self, objective: Objective, point: Point) -> Float[Array, " terms"]:
        return jax.grad(self._loglik)(self._none(objective), objective, point)

    def widened(self, room: Room) -> "Drift":
        return Drift(room.jumps(self.clock), self.part)

    def length(self, problem: Problem) -> int:
        return problem.designs[self.part].shape[1]

    def at(self, estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> tuple[Any, Any]:
        """The score, and its information were the estimate known."""
        (wide, room), own = estimator.in_room(copies), slice(self.length(estimator.problems[0]))
        score, information = self.widened(room)._at(wide, room.values(estimate), room.rows(copies))
        return np.asarray(score)[own], np.asarray(information)[own, own]

    @program
    def _at(self, estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> tuple[Array, Array]:
        objective, point = estimator.at(estimate, copies)
        return self(objective, point), -jax.hessian(self._loglik)(self._none(objective), objective, point)

    def by_slot(self, estimator: Estimator, estimate: ParameterValues, copies: PerRow) -> tuple[Any, Any]:
        """The score for each slot's own drift, and the weight that each row has in it."""
        wide, room = estimator.in_room(copies)
        scores, weight = self.widened(room)._by_slot(wide, room.values(estimate), room.rows(copies))
        own = np.asarray(scores)[: self.length(estimator.problems[0])]
        return np.array([room.jumps(each, narrow=True) for each in own]), np.asarray(room.own_rows(weight))

    @program
    def _by_slot(
        self, estimator: Estimator, estimate: ParameterValues, copies: PerRow
    ) -> tuple[Array, Array]:
        objective, point = estimator.at(estimate, copies)
        score, pull = jax.vjp(lambda clock: Drift(clock, self.part)(objective, point), self.clock)
        return jax.lax.map(pull, jnp.eye(score.size))[0], objective.rows.weight

    def _none(self, objective: Objective) -> Float[Array, " terms"]:
        return jnp.zeros(objective.rows.designs[self.part].shape[1])

    def _loglik(self, drift: Float[Array, " terms"], objective: Objective, point: Point) -> Scalar:
        """To second order in the drift. Each jump that a row reads is scaled by ``exp(shift * clock)``."""
        rows, jumps, clock = objective.rows, objective.jumps, objective.jumps.spread(self.clock)
        sizes, exact = objective.jump_sizes(point), rows.observation.exact
        scaled = [sizes * factor for factor in (1.0, clock, clock**2)]
        steps = [StepFunction(each, sum_up_to(each, jumps.opens), jumps.opens) for each in scaled]
        plain, first, second = (rows.read(jumps.readings(each.cumulative)) for each in steps)
        shift = each_baseline(rows.designs[self.part] @ drift, exact)
        baselines = plain + shift * first + shift**2 / 2 * second
        observation = rows.given(steps[0])
        for name in {JUMP, RISE} & observation.data.keys():
            plain, first, second = (rows.given(each).data[name] for each in steps)
            moves = (exact | observation.data.get(SPANS, False)) & (rows.weight != 0)
            observation.data[name] = plain + jnp.where(moves, shift * first + shift**2 / 2 * second, 0.0)
        if rows.crosses is None:
            own_jumps = jnp.where(exact, shift * rows.read(jumps.readings(clock)), 0.0)
        else:
            own_jumps = jnp.where(exact & rows.crosses, shift * clock[rows.last_read], 0.0)
        logliks = jax.vmap(objective.row)(objective.predictors(point), baselines, observation)
        return rows.weight @ (logliks + own_jumps.reshape(len(logliks), -1).sum(axis=1))
