"""Computing lazy arrays into a file and its chunks, on any dask scheduler, in bounded memory."""

import math
import os
import secrets
import shutil
from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import SPECTRAL_NAMES
from spectrax.base.errors import FileError
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.engine.threads import thread_count
from spectrax.io.block_source import BLOCK_BYTES, Key, plan_chunks
from spectrax.io.hdf5 import keeping_files_open

# What the blocks in flight may take. A thread holds up to five, counting those that wait.
_WORKING_BYTES = 256 * 2**20
_BLOCKS_PER_THREAD = 5
NOT_SHARED = "Every worker must see the output folder under the same path, on shared storage."


def bounded_threads(block_bytes: int = BLOCK_BYTES) -> int:
    """As many threads as keep memory bounded, unless dask's `num_workers` says otherwise."""
    import dask

    if dask.config.get("num_workers", None):
        return thread_count()
    return min(thread_count(), max(2, _WORKING_BYTES // (_BLOCKS_PER_THREAD * max(1, block_bytes))))


def compute_writes(writes: Any, arrays: Sequence[Any]) -> None:
    """Compute `writes`, which store `arrays`. No local thread still writes when this returns."""
    import dask

    if not _runs_in_this_process(arrays):
        dask.compute(writes)
        return
    largest = max((math.prod(array.chunksize) * array.itemsize for array in arrays), default=0)
    with keeping_files_open(), ThreadPoolExecutor(bounded_threads(largest)) as pool:
        dask.compute(writes, pool=pool)


def write_blocks(arrays: Sequence[Any], targets: Sequence[Any], output: Path) -> None:
    """Do ``target[key] = block`` in this process for every block of each dask array.

    Other processes never touch the output, so a worker that dies cannot damage it. They leave
    their blocks in a folder beside it, from which this process copies them. A target that has a
    function ``pack(key, block)`` gets the array that this returns. It runs where the block was
    computed, so it must be fit to send there.
    """
    from dask.array.core import slices_from_chunks

    packers = [getattr(target, "pack", None) for target in targets]
    if _runs_in_this_process(arrays):
        _store(arrays, targets, packers)
        return
    folder = output.with_suffix(".blocks.partial")
    folder.mkdir()
    try:
        parcels = [_Parcels(folder, index) for index in range(len(arrays))]
        _store(arrays, parcels, packers)
        for array, target, parcel in zip(arrays, targets, parcels, strict=True):
            for key in slices_from_chunks(array.chunks):
                if all(part.stop > part.start for part in key):
                    target[key] = parcel.take(key)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _store(arrays: Sequence[Any], targets: Sequence[Any], packers: Sequence[Any]) -> None:
    import dask.array

    opaque: Any = list(map(_Opaque, targets, packers))
    compute_writes(dask.array.store(list(arrays), opaque, lock=False, compute=False), arrays)


def _runs_in_this_process(arrays: Sequence[Any]) -> bool:
    import dask.local
    import dask.threaded
    from dask.base import get_scheduler

    return get_scheduler(collections=list(arrays)) in (None, dask.threaded.get, dask.local.get_sync)


class _Opaque:
    """Keeps dask from pickling a target to name it, and from merging two that look alike."""

    def __init__(self, target: Any, pack: Any) -> None:
        self._target, self._pack, self._token = target, pack, secrets.token_hex(16)

    def __dask_tokenize__(self) -> str:
        return self._token

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        self._target[key] = self._pack(key, block) if self._pack else block


class _Parcels:
    """The blocks of one array, a file each. Writing one twice does no harm."""

    def __init__(self, folder: Path, index: int) -> None:
        self._folder, self._index = folder, index

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        if not self._folder.is_dir():
            raise FileError(f"A worker cannot see {self._folder.parent}. {NOT_SHARED}")
        unfinished = self._folder / secrets.token_hex(8)
        with unfinished.open("wb") as file:
            np.save(file, np.ascontiguousarray(block), allow_pickle=False)
        os.replace(unfinished, self._path(key))

    def take(self, key: Key) -> np.ndarray:
        block = np.load(self._path(key))
        self._path(key).unlink()
        return block

    def _path(self, key: Key) -> Path:
        return self._folder / "-".join(map(str, [self._index, *(part.start for part in key)]))


def regular_chunks(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[Hashable, tuple[int, ...]]]:
    """A chunk shape for each numeric variable, and the Dataset with its dask chunks equal to them.

    Each chunk on disk is then written once, by one task.
    """
    dataset, shapes = dataset.copy(), {}
    for name, variable in dataset.variables.items():
        if not variable.ndim or not variable.size:
            continue
        if variable.chunks is None:
            if variable.dtype.kind in "iufb":
                shapes[name] = planned_chunks(variable)
            continue
        shape = tuple(max(sizes) for sizes in variable.chunks)
        if math.prod(shape) * variable.dtype.itemsize > 4 * CHUNK_BYTES:
            shape = planned_chunks(variable)
        variable.data = variable.data.rechunk(shape)
        if variable.dtype.kind in "iufb":
            shapes[name] = shape
    return dataset, shapes


def planned_chunks(variable: xr.Variable) -> tuple[int, ...]:
    spectral = [i for i, dim in enumerate(variable.dims) if str(dim).lower() in SPECTRAL_NAMES]
    return plan_chunks(variable.shape, variable.dtype, whole=spectral[0] if spectral else None)
