"""Internal: running stages over tiles, threads and dask blocks."""
