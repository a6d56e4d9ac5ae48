"""Writing NetCDF. xarray encodes the variables; the blocks are ours to write.

`to_netcdf` has no public way to hand them over, and would let other processes write to the file.
For a bands-last cube it also takes 1.4 times as long.

Large variables are filled from many threads at once. The NetCDF library lays out the file and
closes it. h5py, which has an HDF5 of its own, then takes chunks that are compressed already.
Contiguous variables are written as plain bytes.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from spectrax.base.arrays import is_lazy
from spectrax.base.errors import ArgumentError
from spectrax.engine.threads import thread_map
from spectrax.io.block_source import Key, chunk_keys, write_flat
from spectrax.io.block_writing import bounded_threads, planned_chunks, regular_chunks, write_blocks
from spectrax.io.cf.discover import ROOT, qualified
from spectrax.io.hdf5 import DIRECT_BYTES, dataset_named, deflated, library_lock
from spectrax.storage.legal_netcdf import ENUM, OPEN_LOCK
from spectrax.storage.netcdf_paths import name_to_write

# A block that lies in more separate runs of the file than this is quicker through the library.
_MOST_RUNS = 4096


def write_netcdf(groups: Mapping[str, xr.Dataset], path: Path, compress: int) -> None:
    """Write legal Datasets to a new file, with zlib at the level `compress` unless that is 0."""
    groups = {name: _with_layout(dataset) for name, dataset in groups.items()}
    if compress:
        groups = {name: _with_compression(dataset, compress) for name, dataset in groups.items()}
    writer = _Writer(sum(dataset.nbytes for dataset in groups.values()) > DIRECT_BYTES)
    with name_to_write(path) as file, _writing(lambda: netCDF4.Dataset(file, "w")) as root:
        with _write_errors(), OPEN_LOCK:
            root.set_fill_off()  # every value gets written, so filling first would double the work
            for name, dataset in groups.items():
                group = root if name == ROOT else root.createGroup(name)
                try:
                    dataset.dump_to_store(
                        NetCDF4DataStore(group, mode="w"),
                        writer=writer,
                        unlimited_dims=dataset.encoding.get("unlimited_dims"),
                    )
                except (AttributeError, TypeError, ValueError) as error:
                    raise ArgumentError(f"NetCDF cannot hold this: {error}") from error
        if writer.arrays:
            write_blocks(writer.arrays, writer.targets, path)
    if writer.direct:
        _write_directly(writer.direct, path)


@contextmanager
def _writing(open_file: Callable[[], Any]) -> Iterator[Any]:
    """The file, opened and closed under the lock. A failure to close it hides no earlier error."""
    with _write_errors(), library_lock():
        file = open_file()
    try:
        yield file
    except BaseException:
        with suppress(OSError, RuntimeError), library_lock():
            file.close()
        raise
    with _write_errors(), library_lock():
        file.close()


class _Writer:
    """What xarray hands each variable's values to. Lazy ones wait, to be computed together."""

    def __init__(self, has_large: bool) -> None:
        self._has_large = has_large
        self.arrays: list[Any] = []
        self.targets: list[_Target] = []
        self.direct: list[Direct] = []

    def add(self, source: Any, target: Any, region: None = None) -> None:
        if self._has_large and (direct := plan_direct(source, target.get_array())):
            self.direct.append(direct)
        elif is_lazy(source):
            self.arrays.append(source)
            self.targets.append(_Target(target.get_array()))
        elif source.size:
            target[...] = source


class _Target:
    def __init__(self, variable: Any) -> None:
        self._variable = variable

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        block = np.asarray(block, order="C")  # reordered before the lock, so in parallel
        with _write_errors(), library_lock():
            self._variable[key or ...] = block


def _with_layout(dataset: xr.Dataset) -> xr.Dataset:
    """Enum types, and chunks along unlimited dimensions, where the library's hold one row."""
    dataset = dataset.copy()
    unlimited = dataset.encoding.get("unlimited_dims", set())
    for name, variable in dataset.variables.items():
        if unlimited & set(variable.dims) and variable.size and variable.dtype.kind in "iuf":
            variable.encoding["chunksizes"] = planned_chunks(variable)
        type_name, members = variable.encoding.pop(ENUM, ("", {}))
        # The library refuses a value that is no member. The flag attributes name them anyway.
        is_known = members and variable.chunks is None and name not in dataset.indexes
        if (
            is_known
            and variable.dtype.kind in "iu"
            and np.isin(variable, [*members.values()]).all()
        ):
            dtype = np.dtype(variable.dtype.str, metadata={"enum": members, "enum_name": type_name})
            variable.data = variable.values.view(dtype)
            variable.encoding["dtype"] = dtype
    return dataset


def _with_compression(dataset: xr.Dataset, level: int) -> xr.Dataset:
    dataset, chunks = regular_chunks(dataset)
    for name, sizes in chunks.items():
        dataset.variables[name].encoding.update(
            zlib=True, complevel=level, shuffle=True, chunksizes=sizes
        )
    return dataset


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
    return Direct(name, values if values.ndim else values[None], None, 0)


def _write_directly(variables: Sequence[Direct], path: Path) -> None:
    import h5py

    # No lock on the file: it is ours alone, and a forked child may still hold the library's.
    with _writing(lambda: h5py.File(path, "r+", locking=False)) as file:
        with _write_errors(), library_lock():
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


class _Compressed:
    """Each block is one chunk of the file."""

    def __init__(self, file: Any, variable: Direct) -> None:
        self._dataset = dataset_named(file, variable.name)
        if self._dataset.shape != variable.values.shape:  # along an unlimited dimension
            self._dataset.resize(variable.values.shape)
        self.pack = partial(
            _compressed_chunk, variable.values.dtype, variable.chunks, variable.level
        )

    def __setitem__(self, key: Key, packed: np.ndarray) -> None:
        with _write_errors(), library_lock():
            self._dataset.id.write_direct_chunk([part.start for part in key], packed)


class _Contiguous:
    def __init__(self, file: Any, variable: Direct) -> None:
        self._path, self._shape = file.filename, variable.values.shape
        dataset = dataset_named(file, variable.name)
        dataset[(0,) * dataset.ndim] = 0  # the first value makes the library set aside the room
        file.flush()  # or it would write that value later, over ours
        self._offset = dataset.id.get_offset()
        self.pack = partial(_as_declared, variable.values.dtype)

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        with open(self._path, "r+b") as file:
            write_flat(file, self._offset, self._shape, key, block)


def _write_loaded(variable: Direct, target: Any) -> None:
    """Compress an array that is in memory, a chunk on each thread."""
    assert variable.chunks is not None
    keys, threads = chunk_keys(variable.values.shape, variable.chunks), bounded_threads()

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


def _compressed_chunk(
    dtype: np.dtype, chunks: Any, level: int, key: Key, block: np.ndarray
) -> np.ndarray:
    return deflated(_as_declared(dtype, key, block), chunks, level)


@contextmanager
def _write_errors() -> Iterator[None]:
    """The libraries report a failed write as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(f"{error} (a full disk is the usual cause)") from error
