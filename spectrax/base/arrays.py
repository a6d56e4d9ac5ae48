"""Whether an array is lazy, and the type of its results."""

from typing import Any

import numpy as np


def result_dtype(dtype: np.dtype) -> np.dtype:
    """float32 for whatever it holds exactly, float64 for the rest. Always in native byte order."""
    single = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if single else np.float64)


def is_lazy(data: Any) -> bool:
    """Whether `data` is a dask array, without importing dask."""
    return hasattr(data, "dask") and hasattr(data, "chunks")


def all_nan(values: np.ndarray) -> bool:
    """False for an empty array. A few values mostly settle it, so those are tried first."""
    flat = values.ravel(order="K")
    return bool(flat.size and np.isnan(flat[::1009]).all() and np.isnan(flat).all())
