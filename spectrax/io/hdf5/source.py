"""A variable of an HDF5 file, local or at a URL, as a source of blocks."""

import secrets
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from spectrax.base.errors import SpectraxError, reading
from spectrax.io.block_source import BlockSource, Key, require_unchanged
from spectrax.io.guards import damage_errors
from spectrax.io.hdf5.chunks import KnownLayout, Layout, layout_of
from spectrax.io.hdf5.handles import hdf5_file
from spectrax.storage.atomic import absolute
from spectrax.storage.urls import Url

# Opens the variable of this name in its format's library, which gives stored values when sliced.
Opener = Callable[[Path, str], AbstractContextManager[Any]]


class Hdf5Source(BlockSource):
    """Read straight from the file where its layout is usual, and through `opener` otherwise.

    `stamp` is the file's from before it was first opened, and `kind` names its format in errors.
    Without `is_direct`, only the opener reads, which also suits a file that is not HDF5.
    """

    path: Path

    def __init__(
        self,
        variable: Any,
        path: Path,
        name: str,
        stamp: tuple[int, Any],
        opener: Opener,
        kind: str,
        is_direct: bool = True,
    ) -> None:
        self.path, self._name, self._stamp = absolute(path), name, stamp
        self._opener, self._kind = opener, kind
        self.shape, self.dtype = variable.shape, np.dtype(variable.dtype.str)
        self._layout = KnownLayout() if is_direct else None
        self.identity = (str(self.path), stamp, name)
        if isinstance(path, Url):  # a server need not tell its versions apart
            self.identity = (secrets.token_hex(16),)

    def read(self, key: Key) -> np.ndarray:
        if not isinstance(self.path, Url):  # where asking would cost one more request
            self._require_unchanged()
        try:
            with hdf5_errors(self.path, self._kind):
                block = self._read_directly(key)
                if block is None:
                    with self._opener(self.path, self._name) as variable:
                        block = np.asarray(variable[key])
            return block.astype(self.dtype, copy=False)
        finally:  # afterwards, so that a change during the read counts too
            self._require_unchanged()

    def _require_unchanged(self) -> None:
        with reading(self.path):
            require_unchanged(self.path, self._stamp)

    def _read_directly(self, key: Key) -> np.ndarray | None:
        if self._layout is None or (layout := self._layout.get(self._find_layout)) is None:
            return None
        with self.path.open("rb") as file:
            return layout.read(file, key)

    def _find_layout(self) -> Layout | None:
        try:
            with hdf5_file(self.path) as file:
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
