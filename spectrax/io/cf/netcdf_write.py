"""Writing NetCDF. xarray encodes the variables; the blocks are ours to write.

`to_netcdf` has no public way to hand them over, and would let other processes write to the file.
For a bands-last cube it also takes 1.4 times as long.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from spectrax.base.arrays import is_lazy
from spectrax.base.errors import ArgumentError
from spectrax.io.block_source import Key
from spectrax.io.block_writing import write_blocks
from spectrax.io.cf.container import ROOT
from spectrax.io.cf.disk_chunks import planned_chunks, regular_chunks
from spectrax.io.cf.netcdf_direct import Direct, plan_direct, write_directly
from spectrax.io.hdf5_chunks import DIRECT_BYTES
from spectrax.io.netcdf_handles import library_lock, write_errors
from spectrax.storage.legal_netcdf import ENUM, OPEN_LOCK


def write_netcdf(groups: Mapping[str, xr.Dataset], path: Path, compress: int) -> None:
    """Write legal Datasets to a new file, with zlib at the level `compress` unless that is 0."""
    groups = {name: _with_layout(dataset) for name, dataset in groups.items()}
    if compress:
        groups = {name: _compressed(dataset, compress) for name, dataset in groups.items()}
    writer = _Writer(sum(dataset.nbytes for dataset in groups.values()) > DIRECT_BYTES)
    with write_errors(), library_lock():
        root = netCDF4.Dataset(path, "w")
    try:
        with write_errors(), OPEN_LOCK:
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
    except BaseException:
        with suppress(OSError, RuntimeError), library_lock():
            root.close()
        raise
    with write_errors(), library_lock():
        root.close()
    if writer.direct:
        write_directly(writer.direct, path)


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
        with write_errors(), library_lock():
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


def _compressed(dataset: xr.Dataset, level: int) -> xr.Dataset:
    dataset, chunks = regular_chunks(dataset)
    for name, sizes in chunks.items():
        dataset.variables[name].encoding.update(
            zlib=True, complevel=level, shuffle=True, chunksizes=sizes
        )
    return dataset
