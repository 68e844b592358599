"""How often each replicate holds each unit. A draw depends on the seed and the replicate's number alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

PerUnit = Float[np.ndarray, " units"]


def generator_of(seed: int, replicate: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))


@dataclass(frozen=True)
class Draws:
    """Each keeps the total of every stratum."""

    copies: PerUnit
    # Numbered from 0. Without strata all are 0.
    stratum: Int[np.ndarray, " units"]
    seed: int

    def ordinary(self, replicate: int) -> PerUnit:
        """With replacement."""
        generator, drawn = generator_of(self.seed, replicate), np.zeros(len(self.copies))
        for members, total in self._members:
            if total == len(members):
                drawn[members] = np.bincount(generator.integers(total, size=total), minlength=total)
            else:
                drawn[members] = generator.multinomial(total, self.copies[members] / total)
        return drawn

    def bayesian(self, replicate: int) -> PerUnit:
        """An exponential weight for each copy."""
        weights = generator_of(self.seed, replicate).standard_gamma(self.copies)
        return weights / self._per_copy(weights)

    def multipliers(self, replicate: int) -> PerUnit:
        """A standard normal variable for each copy, less their mean."""
        normals = generator_of(self.seed, replicate).normal(0.0, np.sqrt(self.copies))
        return normals - self.copies * self._per_copy(normals)

    def centred(self, values: Float[np.ndarray, "values units"]) -> Float[np.ndarray, "values units"]:
        return values - np.reshape([self._per_copy(self.copies * each) for each in values], values.shape)

    def _per_copy(self, totals: PerUnit) -> PerUnit:
        """The mean in each unit's stratum."""
        return (np.bincount(self.stratum, totals) / np.bincount(self.stratum, self.copies))[self.stratum]

    @cached_property
    def _members(self) -> list[tuple[Int[np.ndarray, " members"], int]]:
        """Of each stratum, and their copies."""
        strata = np.split(np.argsort(self.stratum, kind="stable"), np.cumsum(np.bincount(self.stratum))[:-1])
        return [(members, int(self.copies[members].sum())) for members in strata]


@dataclass(frozen=True)
class Deletions:
    """The jackknife: replicate ``i`` leaves out one copy of unit ``i``, or the copies in group ``i``."""

    copies: PerUnit
    groups: int | None
    seed: int

    def __call__(self, replicate: int) -> PerUnit:
        left_out = [replicate] if self.groups is None else self._shuffled[replicate :: self.groups]
        return self.copies - np.bincount(left_out, minlength=len(self.copies))

    @cached_property
    def _shuffled(self) -> Int[np.ndarray, " copies"]:
        each_copy = np.repeat(np.arange(len(self.copies)), self.copies.astype(int))
        return np.random.default_rng(self.seed).permutation(each_copy)
