"""Arrays in HDF5 files that are not NetCDF, without following any link to another file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from spectrax.base.errors import FileError
from spectrax.io.block_source import BLOCK_BYTES, SeenFile
from spectrax.io.guards import Allowance, damaged, library_errors
from spectrax.io.hdf5.handles import hdf5_file, library_lock, opened
from spectrax.io.hdf5.source import Hdf5Source, member

_MOST_DEFLATED = 1100  # deflate cannot do better than 1,032 to 1


@contextmanager
def plain_file(path: Path) -> Iterator[h5py.File]:
    with library_errors(), hdf5_file(path) as file:
        yield file


def on_disk(dataset: h5py.Dataset) -> Hdf5Source:
    """A dataset that is read a block at a time, after its file was closed."""
    _refuse_absurd(dataset)
    file, shape = SeenFile(Path(dataset.file.filename)), dataset.shape
    source = Hdf5Source(file, dataset.name, dataset, _open_dataset, "HDF5")
    # Lines of a cube stay whole. Chunks do too, unless whole spectra would then fill memory.
    chunks = dataset.chunks or (1,) * (dataset.ndim - 1) + shape[-1:]
    deepest = max(shape[at] // chunks[at] for at in (0, -1))
    if deepest * math.prod(chunks) * dataset.dtype.itemsize <= 4 * BLOCK_BYTES:
        source.disk_chunks = chunks
    return source


@contextmanager
def _open_dataset(file: SeenFile, name: str) -> Iterator[h5py.Dataset]:
    with library_lock(), opened(file.identity, lambda: h5py.File(file.path, "r")) as root:
        yield member(root, *name.strip("/").split("/"))


def loaded(dataset: h5py.Dataset, allowance: Allowance) -> np.ndarray:
    _refuse_absurd(dataset)
    allowance.charge(dataset.nbytes)
    return np.asarray(dataset[()])


def refuse_outside_values(dataset: h5py.Dataset) -> None:
    if dataset.is_virtual or dataset.external:
        raise FileError(
            f"{dataset.name} keeps its values in other files, which spectrax does not open. "
            "Save it with its values."
        )


def _refuse_absurd(dataset: h5py.Dataset) -> None:
    """Its values must lie in this file, and be no more than the file can hold."""
    refuse_outside_values(dataset)
    path = Path(dataset.file.filename)
    allowance, size = Allowance(path), math.prod(dataset.shape) * dataset.dtype.itemsize
    if size > max(allowance.most_bytes, _MOST_DEFLATED * path.stat().st_size):
        raise damaged(f"{dataset.name} claims {size:,} bytes, more than the file can hold")
    allowance.charge(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)
