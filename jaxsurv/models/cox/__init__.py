"""Cox's model, for data censored on either side."""
