"""Cure under dependent censoring."""
