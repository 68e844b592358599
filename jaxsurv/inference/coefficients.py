"""A solution's coefficients in the user's units: which have an estimate, and their covariance."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from ..solvers.bordered import CURVATURE_FLOOR
from ..solvers.solution import FLAT_CURVATURE, Solution, Status

# On a plateau, a coefficient that has a limit moves by about the plateau's slope: far less than this.
_STILL_MOVING = 1e-6


@dataclass(frozen=True)
class Scale:
    """The map from the solver's coefficients, with parts in name order, to the user's, in the model's."""

    matrix: Float[np.ndarray, "terms terms"]

    @classmethod
    def of(cls, to_user: dict[str, Float[np.ndarray, "_terms _terms"]]) -> "Scale":
        widths = [len(block) for block in to_user.values()]
        by_name = np.argsort(np.repeat(list(to_user), widths), kind="stable")
        return cls(scipy.linalg.block_diag(*to_user.values())[:, by_name])

    @property
    def unit(self) -> Float[np.ndarray, " terms"]:
        """How far each coefficient moves when the linear predictor moves by 1 in root mean square."""
        return np.linalg.norm(self.matrix, axis=1)

    def estimates(self, solution: Solution) -> Float[np.ndarray, " terms"]:
        """NaN for each coefficient that has no estimate."""
        by_part = solution.estimate.coefficients
        values = self.matrix @ np.concatenate([by_part[part] for part in sorted(by_part)])
        if solution.status == Status.CONVERGED:
            return values
        return np.where(self.unsettled(solution) | (solution.status != Status.DIVERGED), np.nan, values)

    def covariance(self, solution: Solution) -> Float[np.ndarray, "terms terms"]:
        """The inverse of the observed information; NaN for each coefficient that has no estimate."""
        lost = np.isnan(self.estimates(solution))
        if lost.all():
            return np.full(self.matrix.shape, np.nan)
        root = self._covariance_root(solution)[0]
        return np.where(lost[:, None] | lost, np.nan, root @ root.T)

    def unsettled(self, solution: Solution) -> Bool[np.ndarray, " terms"]:
        """Which coefficients were still moving at the end, or owe their variance to a flat direction."""
        step = np.asarray(solution.last_step)
        if not (np.isfinite(solution.information).all() and np.isfinite(step).all() and solution.mass > 0):
            return np.ones(len(self.matrix), bool)
        root, flat = self._covariance_root(solution)
        free = (root[:, flat] ** 2).sum(axis=1) > (root[:, ~flat] ** 2).sum(axis=1)
        return free | (np.abs(self.matrix @ step) > _STILL_MOVING * self.unit)

    def _covariance_root(
        self, solution: Solution
    ) -> tuple[Float[np.ndarray, "terms axes"], Bool[np.ndarray, " axes"]]:
        mass = float(solution.mass)
        curvatures, axes = np.linalg.eigh(solution.information)
        root = self.matrix @ axes / np.sqrt(np.maximum(curvatures, CURVATURE_FLOOR * mass))
        return root, curvatures < FLAT_CURVATURE * mass
