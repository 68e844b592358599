"""Fits that are pure JAX functions of arrays."""
