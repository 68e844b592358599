"""Mixture cure models under a transformation."""
