"""Take a checked sample through the stages: design matrices, padded arrays, solver, covariance."""
