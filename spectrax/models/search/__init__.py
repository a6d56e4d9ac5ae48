"""`calibrate`: trying recipes and kinds of model, and averaging the best."""
