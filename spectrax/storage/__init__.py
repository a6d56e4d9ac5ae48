"""Internal: writing files safely, and knowing where data came from."""
