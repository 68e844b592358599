"""Truncation windows with no law assumed: the likelihood of Efron and Petrosian (1999).

Every sum over the times in a window, or over the windows around a time, is a difference of running sums.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ...engine.likelihood.problem import PerRow, Scalar
from ...engine.likelihood.recurrences import sum_up_to

PerTime = Float[Array, " times"]
Times = Bool[Array, " times"]


class Windows(NamedTuple):
    """Places among the distinct times of the whole sample. There is room for as many times as rows."""

    own: Int[Array, " rows"]
    # The first and the last time in each row's window.
    first: Int[Array, " rows"]
    last: Int[Array, " rows"]

    def counts(self, weight: PerRow) -> PerTime:
        return jnp.zeros_like(weight).at[self.own].add(weight)

    def inside(self, per_time: PerTime) -> PerRow:
        """For each row, the sum over the times in its window."""
        running = _running(per_time)
        # With a minus sign outside, the derivative would scatter a negated value, which is slow on a GPU.
        return running[self.last] + (per_time - running)[self.first]

    def around(self, per_row: PerRow) -> PerTime:
        """For each time, the sum over the rows whose windows hold it."""
        opening = jnp.zeros_like(per_row).at[self.first].add(per_row)
        return _running(opening - jnp.zeros_like(per_row).at[self.last + 1].add(per_row, mode="drop"))

    def masses(self, log_masses: PerTime, weight: PerRow) -> tuple[PerTime, PerRow]:
        """The lifetime law and the windows' law, each up to a factor."""
        lifetime = jnp.where(self.counts(weight) > 0, jnp.exp(log_masses), 0.0)
        return lifetime, weight / jnp.where(weight > 0, self.inside(lifetime), 1.0)

    def loglik(self, log_masses: PerTime, weight: PerRow) -> Scalar:
        """Of the times given their windows. A penalty, 0 at the maximum, fixes the masses' free factor."""
        counts = self.counts(weight)
        inside = self.inside(jnp.where(counts > 0, jnp.exp(log_masses), 0.0))
        level = counts @ log_masses
        return level - weight @ jnp.log(jnp.where(weight > 0, inside, 1.0)) - level**2 / (2 * weight.sum())

    def selection(self, log_masses: PerTime, weight: PerRow) -> PerRow:
        """The chance that a window holds each row's time."""
        windows = self.masses(log_masses, weight)[1]
        return self.around(windows / windows.sum())[self.own]

    def linked(self, weight: PerRow, root: Int[Array, ""]) -> Times:
        """The times that lead to the root and back, where a row's time leads to each time in its window.

        The maximum exists, and is unique, only if these are all the times.
        """
        present = (weight > 0).astype(float)
        seen = self.counts(present) > 0

        def closure(step: Callable[[PerTime], PerTime]) -> Times:
            def grow(state: tuple[Times, Bool[Array, ""]]) -> tuple[Times, Bool[Array, ""]]:
                reached = seen & (step(state[0].astype(float)) > 0)
                return reached, (reached != state[0]).any()

            start = jnp.arange(seen.size) == root, jnp.array(True)
            return jax.lax.while_loop(lambda state: state[1], grow, start)[0]

        onwards = closure(lambda reached: self.around(present * reached[self.own]))
        return onwards & closure(lambda reached: self.counts(present * self.inside(reached)))


def _running(values: PerTime) -> PerTime:
    return sum_up_to(values, jnp.arange(values.size) == 0)
