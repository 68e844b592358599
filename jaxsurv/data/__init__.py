"""From a data frame to checked, padded arrays."""
