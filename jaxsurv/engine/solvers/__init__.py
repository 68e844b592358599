"""Maximisers of a log-likelihood. Pure JAX; no model is known here by name."""
