"""Left-censored values of which some are true zeros."""
