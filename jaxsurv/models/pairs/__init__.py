"""Pairs of zero-inflated values, joined by a copula."""
