"""A variable of an HDF5 file, local or at a URL, as a source of blocks."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from spectrax.base.errors import SpectraxError
from spectrax.io.block_source import BlockSource, Key, SeenFile
from spectrax.io.guards import damage_errors
from spectrax.io.hdf5.chunks import KnownLayout, Layout, layout_of
from spectrax.io.hdf5.handles import hdf5_file

# Opens the variable of this name in its format's library, which gives stored values when sliced.
Opener = Callable[[SeenFile, str], AbstractContextManager[Any]]


class Hdf5Source(BlockSource):
    """Read straight from the file where its layout is usual, and through `opener` otherwise.

    It has the shape and type of `like`, and `kind` names the format in errors. Without `is_direct`
    only the opener reads, which also suits a file that is not HDF5.
    """

    def __init__(
        self,
        file: SeenFile,
        name: str,
        like: Any,
        opener: Opener,
        kind: str,
        is_direct: bool = True,
    ) -> None:
        self._file, self._name, self._opener, self._kind = file, name, opener, kind
        self.path, self.identity = file.path, (file.identity, name)
        self.shape, self.dtype = like.shape, np.dtype(like.dtype.str)
        self._layout = KnownLayout() if is_direct else None

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), hdf5_errors(self._file.path, self._kind):
            if (block := self._read_directly(key)) is None:
                with self._opener(self._file, self._name) as variable:
                    block = np.asarray(variable[key])
        return block.astype(self.dtype, copy=False)

    def _read_directly(self, key: Key) -> np.ndarray | None:
        if self._layout is None or (layout := self._layout.get(self._find_layout)) is None:
            return None
        with self._file.path.open("rb") as file:
            return layout.read(file, key)

    def _find_layout(self) -> Layout | None:
        try:
            with hdf5_file(self._file.path) as file:
                dataset = dataset_named(file, self._name)
                # Along an unlimited dimension, NetCDF pads a variable that ends early.
                return layout_of(dataset) if dataset.shape == self.shape else None
        except SpectraxError:  # a request failed, which says nothing about the layout
            raise
        except Exception:  # h5py has an HDF5 of its own, and that of the opener may know better
            return None


def hdf5_errors(path: Path, kind: str) -> AbstractContextManager[None]:
    return damage_errors(path, f"cut short, still being written, or not {kind}")


def dataset_named(file: Any, name: str) -> Any:
    """NetCDF renames a variable that has the name of a dimension which it does not label."""
    *groups, own = name.strip("/").split("/")
    renamed = member(file, *groups, f"_nc4_non_coord_{own}")
    return file[name] if renamed is None else renamed


def member(group: Any, *names: str) -> Any:
    """What lies at these names below a group, or None. A soft link may lead out of the file."""
    import h5py

    for name in names:
        if not isinstance(group, h5py.Group):
            return None
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        group = group[name]
    return group
