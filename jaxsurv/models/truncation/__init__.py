"""Doubly truncated times."""
