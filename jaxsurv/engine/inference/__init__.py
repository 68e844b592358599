"""Covariances and replicates, on arrays."""
