"""A solution's coefficients in the user's units: which have an estimate, and their covariance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..solvers.bordered import CURVATURE_FLOOR
from ..solvers.solution import FLAT_CURVATURE, Solution, Status

# On a plateau, a coefficient that has a limit moves by about the plateau's slope: far less than this.
_STILL_MOVING = 1e-6

Axes = tuple[Float[np.ndarray, " axes"], Float[np.ndarray, "terms axes"]]


def principal_axes(solution: Solution) -> Axes:
    """The information's eigenvalues, none below rounding, and its eigenvectors."""
    curvatures, axes = np.linalg.eigh(solution.information)
    return np.maximum(curvatures, CURVATURE_FLOOR * float(solution.mass)), axes


class Reported(NamedTuple):
    """Some of the user's coefficients, and their derivatives in the solver's parts that they depend on."""

    values: Float[np.ndarray, " terms"]
    slopes: dict[str, Float[np.ndarray, "terms _terms"]]

    def with_suffix(self, suffix: str) -> "Reported":
        return Reported(self.values, {part + suffix: slopes for part, slopes in self.slopes.items()})


@dataclass(frozen=True)
class Coefficients:
    """One stage's coefficients, each on a scale without bounds."""

    groups: Sequence[Reported]
    solution: Solution

    @property
    def values(self) -> Float[np.ndarray, " terms"]:
        return np.concatenate([np.zeros(0), *(group.values for group in self.groups)])

    @cached_property
    def matrix(self) -> Float[np.ndarray, "terms terms"]:
        """Their derivatives in the solver's coefficients, whose parts are in name order."""
        by_part = self.solution.estimate.coefficients
        widths = [len(by_part[part]) for part in sorted(by_part)]
        columns = dict(zip(sorted(by_part), np.cumsum(widths) - widths, strict=True))
        matrix, first = np.zeros((len(self.values),) * 2), 0
        for group in self.groups:
            for part, slopes in group.slopes.items():
                matrix[first : first + len(slopes), columns[part] : columns[part] + slopes.shape[1]] = slopes
            first += len(group.values)
        return matrix

    @property
    def status(self) -> Status:
        return Status(int(self.solution.status))

    @property
    def unit(self) -> Float[np.ndarray, " terms"]:
        """How far each coefficient moves when the linear predictor moves by 1 in root mean square."""
        return np.linalg.norm(self.matrix, axis=1)

    @property
    def estimates(self) -> Float[np.ndarray, " terms"]:
        """NaN for each coefficient that has no estimate."""
        if int(self.solution.status) == Status.CONVERGED:
            return self.values
        return np.where(self.unsettled | (self.status != Status.DIVERGED), np.nan, self.values)

    @cached_property
    def covariance(self) -> Float[np.ndarray, "terms terms"]:
        """The inverse of the observed information; NaN for each coefficient that has no estimate."""
        lost = np.isnan(self.estimates)
        if lost.all():
            return np.full(self.matrix.shape, np.nan)
        root = self.covariance_root
        return np.where(lost[:, None] | lost, np.nan, root @ root.T)

    @property
    def unsettled(self) -> Bool[np.ndarray, " terms"]:
        """Which coefficients were still moving at the end, or owe their variance to a flat direction."""
        solution = self.solution
        needed = solution.information, solution.last_step, self.matrix
        if not (all(np.isfinite(each).all() for each in needed) and solution.mass > 0):
            return np.ones(len(self.matrix), bool)
        root, flat = self.covariance_root, self.principal_axes[0] < FLAT_CURVATURE * solution.mass
        free = (root[:, flat] ** 2).sum(axis=1) > (root[:, ~flat] ** 2).sum(axis=1)
        return free | self.moving

    @property
    def moving(self) -> Bool[np.ndarray, " terms"]:
        return np.abs(self.matrix @ self.solution.last_step) > _STILL_MOVING * self.unit

    @cached_property
    def principal_axes(self) -> Axes:
        return principal_axes(self.solution)

    @property
    def covariance_root(self) -> Float[np.ndarray, "terms axes"]:
        curvatures, axes = self.principal_axes
        return self.matrix @ axes / np.sqrt(curvatures)
