"""Reading and writing Zarr, through xarray."""

import itertools
import os
import secrets
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import require
from spectrax.base.errors import FileError
from spectrax.io.block_source import BlockSource, Key, file_stamp
from spectrax.io.block_writing import NOT_SHARED, compute_writes, regular_chunks
from spectrax.io.cf.discover import ROOT, Container, Stored, qualified
from spectrax.io.guards import damage_errors
from spectrax.io.raster.map_position import GDAL_ZARR_CRS, gdal_zarr_attrs
from spectrax.storage.atomic import absolute
from spectrax.storage.legal_netcdf import legal, legal_names
from spectrax.storage.urls import Url


def read_zarr(path: Path) -> Container:
    zarr = require("zarr", "zarr", "Reading Zarr")
    container = Container(path)
    with _zarr_errors(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about repeated dimensions
        is_remote = isinstance(path, Url)
        groups = xr.open_groups(
            _old_store(path),
            engine="zarr",
            # open_groups ignores decode_cf=False, so each decoder is turned off by name.
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords=False,
            concat_characters=False,
            consolidated=None if is_remote else False,  # HTTP cannot list a store's arrays
            cache=False,
            create_default_indexes=False,
        )
        if is_remote and not any(dataset.variables for dataset in groups.values()):
            raise FileError(
                f"{path} shows no arrays. Over HTTP, a store needs consolidated metadata, which "
                "zarr.consolidate_metadata adds."
            )
        for group, dataset in groups.items():
            variables = {}
            for name, variable in dataset.variables.items():
                source = None
                if variable.dtype.kind in "iuf" and variable.ndim:
                    folder = absolute(path) / qualified(group, name)
                    files: Any = (
                        _RemoteArray(folder)
                        if is_remote
                        else _ChunkFiles(folder, zarr.open_array(folder, mode="r"))
                    )
                    source = _ZarrSource(variable, path, files)
                attrs = {k: v for k, v in variable.attrs.items() if k != GDAL_ZARR_CRS}
                variables[name] = Stored(
                    variable.dims, variable.shape, attrs, variable.to_numpy, source
                )
            container.add_group(group, variables, dataset.attrs)
    return container


class _ChunkFiles:
    """The state of an array's folder on opening.

    Zarr takes an absent chunk for an empty one, so a store that is being removed reads as NaN.
    A chunk that went since then shows in the time of the folder that held it.
    """

    def __init__(self, folder: Path, array: Any) -> None:
        self._folder, self._metadata = folder, array.metadata
        self._sizes = array.shards or array.chunks
        self._description = folder / (".zarray" if array.metadata.zarr_format == 2 else "zarr.json")
        self._stamp = file_stamp(self._description)
        self._newest = max(
            os.stat(os.path.join(parent, name)).st_mtime_ns
            for parent, _, names in os.walk(folder, followlinks=True)
            for name in ("", *names)
        )

    def are_unchanged(self, key: Key) -> bool:
        spans = (
            range(part.start // size, -(-part.stop // size))
            for part, size in zip(key, self._sizes, strict=True)
        )
        try:
            for index in itertools.product(*spans):
                path = self._folder / self._metadata.encode_chunk_key(index)
                while path != self._folder and not path.exists():
                    path = path.parent
                if path.stat().st_mtime_ns > self._newest:
                    return False
            return file_stamp(self._description) == self._stamp
        except OSError:
            return False


class _RemoteArray:
    """Asking after each chunk would double the requests, so only the array's description counts.

    That goes first when spectrax replaces a store.
    """

    def __init__(self, folder: Path) -> None:
        old = folder / ".zarray"
        self._description = old if old.is_file() else folder / "zarr.json"
        self._stamp = file_stamp(self._description)

    def are_unchanged(self, key: Key) -> bool:
        return file_stamp(self._description) == self._stamp


class _ZarrSource(BlockSource):
    path: Path

    def __init__(self, variable: xr.Variable, path: Path, files: _ChunkFiles) -> None:
        self._variable, self.path, self._files = variable, absolute(path), files
        self.shape, self.dtype = variable.shape, variable.dtype
        self.disk_chunks = tuple(variable.encoding["chunks"])
        self.identity = (secrets.token_hex(16),)  # chunks can change without a trace on the folder

    def read(self, key: Key) -> np.ndarray:
        if not isinstance(self.path, Url) and not self.path.is_dir():
            raise FileError(f"Cannot read {self.path}: it is gone, or a worker cannot see it.")
        try:
            with _zarr_errors(self.path):
                return np.require(self._variable[key].values, requirements="W")
        finally:  # afterwards, so that a change during the read counts too
            if not self._files.are_unchanged(key):
                raise FileError(f"{self.path} has changed since it was opened. Open it again.")


def _zarr_errors(path: Path) -> AbstractContextManager[None]:
    return damage_errors(
        path, "out of reach, or not a Zarr group whose arrays have dimension names"
    )


def _old_store(path: Path) -> Any:
    from zarr.storage import LocalStore

    from spectrax.io.cf.zarr_guards import RemoteStore

    if isinstance(path, Url):
        return RemoteStore(path.zarr_store(True))
    return LocalStore(absolute(path), read_only=True)  # Zarr would cut a path in text at # or ?


def write_zarr(groups: Mapping[str, xr.Dataset], path: Path, compress: int) -> None:
    """Write legal Datasets to a new store, in format 2, which every Zarr reader knows."""
    zarr = require("zarr", "zarr", "Writing Zarr")
    from spectrax.io.cf.zarr_guards import NewStore

    store = NewStore(
        path.zarr_store(False) if isinstance(path, Url) else zarr.storage.LocalStore(absolute(path))
    )
    try:
        _write_groups(groups, store, path, compress)
        zarr.consolidate_metadata(store, zarr_format=2)
    finally:
        store.stop_writing()


def _write_groups(groups: Mapping[str, xr.Dataset], store: Any, path: Path, compress: int) -> None:
    blosc = require("numcodecs", "zarr", "Writing Zarr").Blosc
    writes, lazy = [], {}
    folders = legal_names((part for g in groups for part in g.split("/") if part), as_folders=True)
    for group, dataset in groups.items():
        group = "/".join(folders.get(part, part) for part in group.split("/"))
        dataset, chunks = regular_chunks(legal(dataset, as_folders=True))
        for name, sizes in chunks.items():
            compressors = (blosc("zstd", clevel=compress),) if compress else None
            dataset.variables[name].encoding.update(chunks=sizes, compressors=compressors)
        for name, variable in dataset.variables.items():
            variable.attrs |= gdal_zarr_attrs(dataset, variable)
            if variable.chunks is not None and variable.size:
                lazy[qualified(group, name)] = variable.data
        options: dict[str, Any] = {"zarr_format": 2, "consolidated": False, "compute": False}
        inside = None if group == ROOT else group
        writes.append(
            dataset.to_zarr(store, mode="a", group=inside, write_empty_chunks=True, **options)
        )
    compute_writes(writes, list(lazy.values()))
    for name, array in lazy.items():
        written = sum(not entry.name.startswith(".") for entry in (path / name).iterdir())
        if written < array.npartitions:
            raise FileError(
                f"Only {written} of the {array.npartitions} chunks of {name!r} arrived. "
                + NOT_SHARED
            )
