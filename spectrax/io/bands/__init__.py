"""Finding the bands in a table, whichever format it came from."""
