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
