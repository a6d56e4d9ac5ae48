"""The arithmetic of the models that are not linear, on plain tables."""
