"""The models: each a likelihood, a starting point and a survival function."""
