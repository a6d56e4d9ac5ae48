"""Reading NetCDF. The file is open only while blocks are being read."""

import math
import os
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from spectrax.base.errors import FileError, SpectraxError, reading, warn
from spectrax.io.block_source import BlockSource, Key, file_stamp, require_unchanged
from spectrax.io.cf.container import Container, Stored, mark_enum, qualified
from spectrax.io.hdf5_chunks import DIRECT_BYTES, KnownLayout, Layout, layout_of, netcdf_dataset
from spectrax.io.netcdf_handles import library_lock, opened
from spectrax.storage.legal_netcdf import open_apart
from spectrax.storage.urls import Url


def read_netcdf(path: Path) -> Container:
    if isinstance(path, Url):
        from spectrax.io.cf.netcdf_remote import read_remote_netcdf

        return read_remote_netcdf(path, read_netcdf)
    container = Container(path)
    with reading(path):
        stamp = file_stamp(path)
    with _damage_errors(path), library_lock(), open_apart(path) as root:
        if root.data_model.startswith("NETCDF3"):
            _refuse_truncated(root, path, stamp[0])
        pending = [root]
        while pending:
            group = pending.pop(0)
            pending += group.groups.values()
            container.add_group(group.path, _variables(group, container, stamp), _attrs(group))
            container.groups[group.path].encoding["unlimited_dims"] = {
                name for name, dim in group.dimensions.items() if dim.isunlimited()
            }
    return container


class _Variable(BlockSource):
    path: Path

    def __init__(self, variable: Any, path: Path, stamp: tuple[int, int]) -> None:
        self.path, self._stamp = Path(os.path.abspath(path)), stamp
        self._name = qualified(variable.group().path, variable.name)
        self.shape, self.dtype = variable.shape, np.dtype(variable.dtype)
        self.identity = (str(self.path), stamp, self._name)
        is_large = math.prod(self.shape) * self.dtype.itemsize > DIRECT_BYTES
        is_hdf5 = variable.group().data_model.startswith("NETCDF4")
        self._layout = KnownLayout() if is_large and is_hdf5 else None
        chunking = variable.chunking()
        self.disk_chunks = tuple(chunking) if isinstance(chunking, list) else None
        if self.disk_chunks and not any((variable.filters() or {}).values()):
            self.reads_parts = True
        is_plain = isinstance(variable.datatype, np.dtype) and self.dtype.itemsize > 1
        has_default = is_plain and "_FillValue" not in variable.ncattrs()
        if has_default and variable.get_fill_value() is not None:
            # The value that this gives has its bytes reversed where the variable is big-endian.
            self.unwritten = self.dtype.type(netCDF4.default_fillvals[self.dtype.str[1:]])

    def read(self, key: Key) -> np.ndarray:
        with reading(self.path):
            require_unchanged(self.path, self._stamp)
        layout = self._layout.get(self._find_layout) if self._layout else None
        with _damage_errors(self.path):
            if layout is not None:
                with self.path.open("rb") as file:
                    block = layout.read(file, key)
                if block is not None:
                    return block.astype(self.dtype, copy=False)
            with library_lock(), opened(self.identity, self._open) as root:
                return _stored_values(root[self._name], key)

    def _find_layout(self) -> Layout | None:
        import h5py

        try:
            with library_lock(), h5py.File(self.path, "r") as file:
                dataset = netcdf_dataset(file, self._name)
                # Along an unlimited dimension, the library pads a variable that ends early.
                is_whole = isinstance(dataset, h5py.Dataset) and dataset.shape == self.shape
                return layout_of(dataset) if is_whole else None
        except Exception:  # h5py has an HDF5 of its own, and that of netCDF4 may know better
            return None

    def _open(self) -> Any:
        root = netCDF4.Dataset(self.path)
        variable = root[self._name]
        # Setting the cache of a variable with a dimension's name makes the library read the
        # dimension in its place.
        if (
            isinstance(variable.chunking(), list)
            and variable.name not in variable.group().dimensions
        ):
            # Nothing is read twice, and with no cache HDF5 reads only the part asked for.
            variable.set_var_chunk_cache(size=0)
        return root


@contextmanager
def _damage_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError, UnicodeError, AttributeError) as error:
        if isinstance(error, SpectraxError):
            raise
        raise FileError(
            f"Cannot read {path} ({getattr(error, 'strerror', None) or error}). It is damaged, "
            "cut short, still being written, or not NetCDF."
        ) from error


def _stored_values(variable: Any, key: Any = ...) -> np.ndarray:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return np.asarray(variable[key])


def _variables(
    group: Any, container: Container, stamp: tuple[int, int]
) -> dict[Hashable, xr.Variable]:
    variables: dict[Hashable, xr.Variable] = {}
    for name, variable in group.variables.items():
        is_text = variable.dtype is str
        if not is_text and isinstance(variable.datatype, netCDF4.CompoundType | netCDF4.VLType):
            warn(f"{name!r} in {container.path} has a compound or ragged type and is left out.")
            continue
        is_numeric = not is_text and variable.dtype.kind in "iuf" and variable.ndim
        source = _Variable(variable, container.path, stamp) if is_numeric else None
        load = partial(_stored_values, variable)
        stored = Stored(variable.dimensions, variable.shape, _attrs(variable), load)
        variables[name] = container.variable(group.path, name, stored, source)
        if isinstance(variable.datatype, netCDF4.EnumType):
            mark_enum(variables[name], variable.datatype.name, variable.datatype.enum_dict)
    return variables


def _attrs(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


def _refuse_truncated(root: Any, path: Path, size: int) -> None:
    """The library reads zeros past the end of a classic file, without complaint."""
    needed = 32 + sum(8 + len(name) for name in root.dimensions)
    for owner in (root, *root.variables.values()):
        for name, value in _attrs(owner).items():
            needed += (
                12 + len(name) + (len(value) if isinstance(value, str) else np.array(value).nbytes)
            )
    for name, variable in root.variables.items():
        needed += 28 + len(name) + 4 * variable.ndim + int(variable.size) * variable.dtype.itemsize
    if size < needed:
        raise FileError(
            f"{path} has {size} bytes, but its variables need at least {needed}. It is cut short."
        )
