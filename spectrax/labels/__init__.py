"""Internal: attributes, a Dataset's variables, and values for each spectrum."""
