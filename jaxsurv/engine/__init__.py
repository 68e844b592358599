"""Likelihoods, solvers and inference on padded arrays, in JAX. It names no model."""
