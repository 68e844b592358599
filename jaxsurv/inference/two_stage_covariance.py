"""The covariance of a two-stage estimate: Theorem 6 of Grouwels (2015), with the jumps as parameters too.

It is the sum of outer products of each row's influence. The dependence's influence is its own score's, and
what reaches that score through each margin. As in the theorem, a margin keeps its observed information.
"""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ..likelihood.objective import Point
from ..solvers.solution import Status
from .coefficients import Coefficients
from .information import influence
from .two_stage import Stages, second_stage_slopes

_NEGLIGIBLE_VARIANCE = 1e-12


def two_stage_covariance(
    operands: Stages, stages: list[Coefficients], copies: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms terms"]:
    lost = np.isnan(np.concatenate([stage.estimates for stage in stages]))
    covariance = np.full((len(lost), len(lost)), np.nan)
    if all(stage.status <= Status.DIVERGED for stage in stages):
        weight = np.asarray(operands.problem.weight) * copies
        influences = np.concatenate(_influences(operands, stages, copies, weight))
        covariance = (influences * weight) @ influences.T
    first = 0
    for margin in stages[:-1]:
        own = slice(first, first + len(margin.values))
        covariance[own, own], first = margin.covariance, own.stop
    return np.where(lost[:, None] | lost, np.nan, covariance)


def _influences(
    operands: Stages,
    stages: list[Coefficients],
    copies: Float[np.ndarray, " rows"],
    weight: Float[np.ndarray, " rows"],
) -> list[Float[np.ndarray, "_terms rows"]]:
    influences = []
    with jax.enable_x64(True):
        scores, pulls = jax.device_get(
            second_stage_slopes(operands, tuple(s.solution for s in stages), copies)
        )
        for margin, stage, pull in zip(operands.margins, stages, pulls, strict=False):
            # In these directions the margin's own covariance is the identity.
            curvatures, axes = stage.principal_axes
            directions, no_jumps = (
                (axes * np.sqrt(curvatures)).T,
                np.zeros((len(axes), pull.log_jumps.shape[1])),
            )
            gradients: Any = (
                np.concatenate([directions, pull.coefficients]),
                np.concatenate([no_jumps, pull.log_jumps]),
            )
            moves = influence(
                margin.problem, copies[margin.source], stage.solution.estimate, Point(*gradients)
            )
            own, passed_on = np.split(
                np.where(weight > 0, np.asarray(moves)[:, margin.position], 0.0), [len(axes)]
            )
            influences.append(stage.covariance_root @ _standardising(own, weight) @ own)
            scores = scores + passed_on
    curvatures, axes = stages[-1].principal_axes
    return [*influences, stages[-1].matrix @ (axes / curvatures) @ axes.T @ scores]


def _standardising(
    influences: Float[np.ndarray, "terms rows"], weight: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "terms terms"]:
    """The map that gives them the identity as covariance, so that the whole matrix stays positive."""
    variances, axes = np.linalg.eigh((influences * weight) @ influences.T)
    return axes / np.sqrt(np.maximum(variances, _NEGLIGIBLE_VARIANCE)) @ axes.T
