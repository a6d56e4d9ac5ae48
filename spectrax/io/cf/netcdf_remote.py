"""Reading NetCDF at a URL. The NetCDF library takes no file object, so h5netcdf stands in."""

import secrets
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np
import xarray as xr

from spectrax.base.checks import require
from spectrax.base.errors import FileError, SpectraxError, warn
from spectrax.io.block_source import BlockSource, Key, as_dask, require_unchanged
from spectrax.io.cf.container import Container, Stored, mark_enum, qualified
from spectrax.io.fetching import fetched
from spectrax.io.hdf5_arrays import refuse_outside_values, remote_hdf5
from spectrax.io.hdf5_chunks import KnownLayout, Layout, layout_of, netcdf_dataset
from spectrax.storage.urls import Url


def read_remote_netcdf(url: Url, read_local: Any) -> Container:
    with url.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic:
        with fetched(url, "classic NetCDF") as copy:
            return _loaded(read_local(copy), url)
    container, stamp = Container(cast(Path, url)), url.stamp()
    with _opened(url) as (root, raw):
        pending = [root]
        while pending:
            group = pending.pop(0)
            pending += group.groups.values()
            variables = _variables(group, raw, container, stamp)
            container.add_group(group.name, variables, _attrs(group))
            container.groups[group.name].encoding["unlimited_dims"] = {
                name for name, dim in group.dimensions.items() if dim.isunlimited()
            }
    return container


@contextmanager
def _opened(url: Url) -> Iterator[tuple[Any, h5py.File]]:
    """The file as NetCDF, and as the HDF5 underneath."""
    h5netcdf = require("h5netcdf", "remote", "Reading NetCDF from a URL")
    with _damage_errors(url), url.open("rb") as file, remote_hdf5(file) as raw:
        _refuse_links(raw, set())
        with h5netcdf.File(file, "r", phony_dims="sort", decode_vlen_strings=True) as root:
            yield root, raw


@contextmanager
def _damage_errors(url: Url) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # h5py and h5netcdf meet damage with any kind
        if isinstance(error, SpectraxError | MemoryError):
            raise
        raise FileError(
            f"Cannot read {url} ({url.cleaned(error)}). It is damaged, cut short, or not NetCDF."
        ) from None


def _refuse_links(group: h5py.Group, above: set[Any]) -> None:
    """A file from elsewhere must not lead to files on this machine, nor round in a circle."""
    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            raise OSError(f"{name!r} is a link to another file")
        item = group[name]
        if isinstance(item, h5py.Dataset):
            refuse_outside_values(item)
        elif isinstance(item, h5py.Group):
            if item.id in above:
                raise OSError(f"the group {name!r} holds itself")
            _refuse_links(item, above | {group.id})


def _variables(
    group: Any, raw: h5py.File, container: Container, stamp: Any
) -> dict[Hashable, xr.Variable]:
    variables: dict[Hashable, xr.Variable] = {}
    for name, variable in group.variables.items():
        dataset = netcdf_dataset(raw, qualified(group.name, name))
        if dataset.dtype.kind not in "iufS" and not h5py.check_string_dtype(dataset.dtype):
            warn(f"{name!r} in {container.path} has a compound or ragged type and is left out.")
            continue
        source = None
        if dataset.dtype.kind in "iuf" and variable.ndim:
            source = _Variable(cast(Url, container.path), stamp, variable, dataset)
        stored = Stored(
            variable.dimensions, variable.shape, _attrs(variable), partial(_all, variable)
        )
        variables[name] = container.variable(group.name, name, stored, source)
        if members := h5py.check_enum_dtype(dataset.dtype):
            mark_enum(variables[name], variable.datatype.name, members)
    return variables


def _all(variable: Any) -> np.ndarray:
    values = np.asarray(variable[...])
    return values.view(values.dtype.str) if values.dtype.kind in "iuS" else values


def _attrs(owner: Any) -> dict[str, Any]:
    def plain(name: str, value: Any) -> Any:
        is_text = isinstance(value, bytes) and name != "_FillValue"
        return value.decode(errors="replace") if is_text else value

    return {name: plain(name, value) for name, value in owner.attrs.items()}


class _Variable(BlockSource):
    def __init__(self, url: Url, stamp: Any, variable: Any, dataset: h5py.Dataset) -> None:
        self._url, self._stamp, self._name = url, stamp, variable.name
        self.path, self._layout = cast(Path, url), KnownLayout()
        self.shape, self.dtype = variable.shape, np.dtype(dataset.dtype.str)
        self.identity = (secrets.token_hex(16),)  # a server need not tell its versions apart
        self.disk_chunks = dataset.chunks
        settings = dataset.id.get_create_plist()
        self.reads_parts = not settings.get_nfilters()
        is_filled = settings.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
        is_plain = self.dtype.itemsize > 1 and not h5py.check_enum_dtype(dataset.dtype)
        if is_plain and is_filled and "_FillValue" not in variable.attrs:
            self.unwritten = dataset.fillvalue

    def read(self, key: Key) -> np.ndarray:
        try:
            block = None
            if layout := self._layout.get(self._find_layout):
                with _damage_errors(self._url), self._url.open("rb") as file:
                    block = layout.read(file, key)
            if block is None:
                with _opened(self._url) as (root, _):
                    block = root[self._name][key]
            return block.astype(self.dtype, copy=False)
        finally:  # afterwards, so that a change during the read counts too
            require_unchanged(self._url, self._stamp)

    def _find_layout(self) -> Layout | None:
        with _damage_errors(self._url), self._url.open("rb") as file, remote_hdf5(file) as raw:
            dataset = netcdf_dataset(raw, self._name.lstrip("/"))
            return layout_of(dataset) if dataset.shape == self.shape else None


class _Loaded(BlockSource):
    def __init__(self, source: BlockSource, url: Url) -> None:
        self._values, self.path, self.unwritten = source[()], cast(Path, url), source.unwritten
        self.shape, self.dtype = source.shape, source.dtype
        self.identity = (secrets.token_hex(16),)

    def read(self, key: Key) -> np.ndarray:
        return self._values[key].copy()


def _loaded(container: Container, url: Url) -> Container:
    sources: dict[Any, BlockSource] = {k: _Loaded(v, url) for k, v in container.sources.items()}
    for (group, name), source in sources.items():
        variable = container.groups[group].variables[name]
        if variable.chunks is not None:
            variable.data = as_dask(source, variable.chunks)
    return Container(cast(Path, url), container.groups, sources)
