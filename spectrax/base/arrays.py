"""Whether an array is lazy, what a lazy one is made from, and the type of its results."""

from typing import Any

import numpy as np


def result_dtype(dtype: np.dtype) -> np.dtype:
    """float32 for whatever it holds exactly, float64 for the rest. Always in native byte order."""
    single = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if single else np.float64)


def is_lazy(data: Any) -> bool:
    """Whether `data` is a dask array, without importing dask."""
    return hasattr(data, "dask") and hasattr(data, "chunks")


def originals(data: Any) -> dict[str, Any]:
    """The objects that a dask array reads from, by the names of the layers that read them.

    dask keeps each in a layer of its own. Those names are private, but nothing public tells that a
    result still reads from the file that it is about to replace, so a test watches over them.
    """
    return {
        name.removeprefix("original-"): next(iter(layer.values()))
        for name, layer in _layers(data).items()
        if name.startswith("original-")
    }


def source_of(data: Any) -> Any:
    """The file's array that a dask array is, in any chunks, if it is one of ours. Else None."""
    work = [name for name in _layers(data) if not name.startswith(("original-", "rechunk-"))]
    source = originals(data).get(work[0]) if len(work) == 1 else None
    return source if hasattr(source, "in_whole_spectra") else None


def starts_in_memory(data: Any) -> bool:
    """Whether a dask array is made from arrays that are in memory anyway."""
    graph = data.dask
    starts = [graph.layers[name] for name, needs in graph.dependencies.items() if not needs]
    return all(isinstance(next(iter(layer.values()), None), np.ndarray) for layer in starts)


def _layers(data: Any) -> dict[str, Any]:
    return {str(name): layer for name, layer in getattr(data.dask, "layers", {}).items()}


def all_nan(values: np.ndarray) -> bool:
    """False for an empty array. A few values mostly settle it, so those are tried first."""
    flat = values.ravel(order="K")
    return bool(flat.size and np.isnan(flat[::1009]).all() and np.isnan(flat).all())
