"""Padded arrays to a log-likelihood and its derivatives. Pure JAX."""
