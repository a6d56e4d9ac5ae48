"""Arrays in HDF5 files that are not NetCDF, without following any link to another file."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from spectrax.base.errors import FileError, read_as, reading
from spectrax.io.block_source import BLOCK_BYTES, BlockSource, Key, file_stamp, require_unchanged
from spectrax.io.guards import Allowance, library_errors
from spectrax.io.hdf5_chunks import KnownLayout, layout_of
from spectrax.io.instruments.measurement import damaged
from spectrax.io.netcdf_handles import library_lock, opened
from spectrax.storage.urls import Url

_MOST_DEFLATED = 1100  # deflate cannot do better than 1,032 to 1


@contextmanager
def hdf5_file(path: Path) -> Iterator[h5py.File]:
    if isinstance(path, Url):
        with library_errors(), path.open("rb") as ranges, remote_hdf5(ranges) as file:
            yield file
        return
    # Some builds of h5py and netCDF4 share one HDF5 library, and so must share its lock.
    key = ("h5py", path.absolute(), file_stamp(path))
    with library_lock(), library_errors(), opened(key, lambda: h5py.File(path, "r")) as file:
        yield file


@contextmanager
def remote_hdf5(ranges: IO[bytes]) -> Iterator[h5py.File]:
    """h5py holds its lock while it waits for fsspec's thread. Should that thread collect one of
    h5py's objects meanwhile, it would wait for that lock, for ever."""
    with library_lock():
        collects = gc.isenabled()
        gc.disable()
        try:
            with h5py.File(ranges, "r") as file:
                yield file
        finally:
            if collects:
                gc.enable()


def member(group: Any, *names: str) -> Any:
    """What lies at these names below a group, or None. A soft link may lead out of the file."""
    for name in names:
        if not isinstance(group, h5py.Group):
            return None
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        group = group[name]
    return group


def loaded(dataset: h5py.Dataset, allowance: Allowance) -> np.ndarray:
    _check(dataset)
    allowance.charge(dataset.nbytes)
    return np.asarray(dataset[()])


def refuse_outside_values(dataset: h5py.Dataset) -> None:
    if dataset.is_virtual or dataset.external:
        raise FileError(
            f"{dataset.name} keeps its values in other files, which spectrax does not open. "
            "Save it with its values."
        )


def _check(dataset: h5py.Dataset) -> None:
    refuse_outside_values(dataset)
    path = Path(dataset.file.filename)
    allowance, size = Allowance(path), math.prod(dataset.shape) * dataset.dtype.itemsize
    if size > max(allowance.most_bytes, _MOST_DEFLATED * path.stat().st_size):
        raise damaged(f"{dataset.name} claims {size:,} bytes, more than the file can hold")
    allowance.charge(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)


class Hdf5Array(BlockSource):
    path: Path

    def __init__(self, dataset: h5py.Dataset) -> None:
        _check(dataset)
        self.path = Path(dataset.file.filename).absolute()
        self.shape, self.dtype = dataset.shape, dataset.dtype
        # Lines of a cube stay whole. Chunks do too, unless whole spectra would then fill memory.
        chunks = dataset.chunks or (1,) * (self.ndim - 1) + self.shape[-1:]
        deepest = max(self.shape[at] // chunks[at] for at in (0, -1))
        if deepest * math.prod(chunks) * self.dtype.itemsize <= 4 * BLOCK_BYTES:
            self.disk_chunks = chunks
        self._name, self._stamp = dataset.name, file_stamp(self.path)
        self.identity = (str(self.path), self._stamp, self._name)
        self._layout = KnownLayout()

    def read(self, key: Key) -> np.ndarray:
        with reading(self.path):
            require_unchanged(self.path, self._stamp)
            with read_as(self.path, "HDF5"):
                if layout := self._layout.get(lambda: self._ask(layout_of)):
                    with library_errors(), self.path.open("rb") as file:
                        block = layout.read(file, key)
                    if block is not None:
                        return block
                return self._ask(lambda dataset: dataset[key])

    def _ask(self, question: Callable[[h5py.Dataset], Any]) -> Any:
        with hdf5_file(self.path) as file:
            return question(member(file, *self._name.strip("/").split("/")))
