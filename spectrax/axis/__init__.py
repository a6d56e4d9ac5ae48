"""Internal: the spectral axis, its units, and matching one to another."""
