"""Compile each piece of a fit once, no better than it repays, and keep it for other processes."""
