"""Pieces that the proportional-hazards row likelihoods share."""

import jax.numpy as jnp

from .problem import Observation, Scalar

_LARGEST_LOG_RISK = 300.0


def cumulative_hazard(predictor: Scalar, baseline: Scalar, observation: Observation) -> Scalar:
    """``exp(predictor) * baseline``.

    A censored row with a wild covariate can have a finite likelihood while its risk overflows, so its
    risk is capped, far beyond where the cap could change a digit.
    """
    capped = ~observation.exact & (predictor > _LARGEST_LOG_RISK)
    return jnp.exp(jnp.where(capped, _LARGEST_LOG_RISK, predictor)) * baseline
