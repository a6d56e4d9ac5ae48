"""Filling the large variables of a new NetCDF-4 file from many threads at once.

The NetCDF library lays out the file and closes it. h5py, which has an HDF5 of its own, then takes
chunks that are compressed already. Contiguous variables are written as plain bytes.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.arrays import is_lazy
from spectrax.engine.threads import thread_map
from spectrax.io.block_source import Key, overlapping_chunks
from spectrax.io.block_writing import bounded_threads, write_blocks
from spectrax.io.cf.container import qualified
from spectrax.io.flat_binary import write_flat
from spectrax.io.hdf5_chunks import deflated, netcdf_dataset
from spectrax.io.netcdf_handles import library_lock, write_errors

# A block that lies in more separate runs of the file than this is quicker through the library.
_MOST_RUNS = 4096


class Direct(NamedTuple):
    """A variable that is still to be written. `chunks` is None if it is contiguous."""

    name: str
    values: Any
    chunks: tuple[int, ...] | None
    level: int


def plan_direct(values: Any, variable: Any) -> Direct | None:
    """How to write a netCDF4 variable, or None to leave it to the library."""
    is_plain = isinstance(variable.datatype, np.dtype) and variable.dtype == values.dtype
    if not (is_plain and values.dtype.kind in "iuf" and values.size):
        return None
    name = qualified(variable.group().path, variable.name)
    chunking, level = variable.chunking(), variable.filters()["complevel"]
    if level:
        return Direct(name, values, tuple(chunking), level)
    if chunking != "contiguous" or not is_lazy(values):
        return None
    last_cut = max((axis for axis, count in enumerate(values.numblocks) if count > 1), default=0)
    if math.prod(values.chunksize[:last_cut]) > _MOST_RUNS:
        return None
    variable[(0,) * values.ndim or ...] = 0  # the first value makes the library set aside the room
    return Direct(name, values if values.ndim else values[None], None, 0)


def write_directly(variables: Sequence[Direct], path: Path) -> None:
    import h5py

    with write_errors(), library_lock():
        # No lock on the file: it is ours alone, and a forked child may still hold the library's.
        file = h5py.File(path, "r+", locking=False)
    try:
        with write_errors(), library_lock():
            targets = [
                (_Compressed if variable.chunks else _Contiguous)(file, variable)
                for variable in variables
            ]
        lazy = []
        for variable, target in zip(variables, targets, strict=True):
            if is_lazy(variable.values):
                lazy.append((variable.values, target))
            else:
                _write_loaded(variable, target)
        if lazy:
            arrays, lazy_targets = zip(*lazy, strict=True)
            write_blocks(arrays, lazy_targets, path)
    except BaseException:
        with suppress(OSError, RuntimeError), library_lock():
            file.close()
        raise
    with write_errors(), library_lock():
        file.close()


class _Compressed:
    """Each block is one chunk of the file."""

    def __init__(self, file: Any, variable: Direct) -> None:
        self._dataset = netcdf_dataset(file, variable.name)
        if self._dataset.shape != variable.values.shape:  # along an unlimited dimension
            self._dataset.resize(variable.values.shape)
        self.pack = partial(_packed, variable.values.dtype, variable.chunks, variable.level)

    def __setitem__(self, key: Key, packed: np.ndarray) -> None:
        with write_errors(), library_lock():
            self._dataset.id.write_direct_chunk([part.start for part in key], packed)


class _Contiguous:
    def __init__(self, file: Any, variable: Direct) -> None:
        self._path, self._shape = file.filename, variable.values.shape
        self._offset = netcdf_dataset(file, variable.name).id.get_offset()
        self.pack = partial(_as_declared, variable.values.dtype)

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        with open(self._path, "r+b") as file:
            write_flat(file, self._offset, self._shape, key, block)


def _write_loaded(variable: Direct, target: Any) -> None:
    shape = variable.values.shape
    assert variable.chunks is not None
    pieces = overlapping_chunks(tuple(slice(0, size) for size in shape), variable.chunks, shape)
    keys, threads = [key for key, _, _ in pieces], bounded_threads()

    def pack(key: Key) -> np.ndarray:
        return target.pack(key, variable.values[key])

    # Only this thread writes, so none is left writing after an error.
    for first in range(0, len(keys), threads):
        some = keys[first : first + threads]
        for key, packed in zip(some, thread_map(pack, some), strict=True):
            target[key] = packed


def _as_declared(dtype: np.dtype, key: Key, block: Any) -> np.ndarray:
    """dask does not check that a user's function gives the type and shape that it promised."""
    shape = [part.stop - part.start for part in key]
    return np.broadcast_to(np.asarray(block, dtype, order="C"), shape)


def _packed(dtype: np.dtype, chunks: Any, level: int, key: Key, block: np.ndarray) -> np.ndarray:
    return deflated(_as_declared(dtype, key, block), chunks, level)
