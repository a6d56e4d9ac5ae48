"""Reading and writing Zarr, through xarray."""

import os
import secrets
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import require
from spectrax.base.errors import FileError, SpectraxError
from spectrax.io.block_source import BlockSource, Key
from spectrax.io.block_writing import NOT_SHARED, compute_writes
from spectrax.io.cf.container import ROOT, Container, Stored, qualified
from spectrax.io.cf.disk_chunks import regular_chunks


def read_zarr(path: Path) -> Container:
    require("zarr", "zarr", "Reading Zarr")
    container = Container(path)
    with _reading(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about repeated dimensions
        groups = xr.open_groups(
            os.path.abspath(path),
            engine="zarr",
            decode_cf=False,
            consolidated=False,
            cache=False,
            create_default_indexes=False,
        )
        for group, dataset in groups.items():
            variables = {}
            for name, variable in dataset.variables.items():
                is_numeric = variable.dtype.kind in "iuf" and variable.ndim
                source = _Variable(variable, path) if is_numeric else None
                stored = Stored(variable.dims, variable.shape, variable.attrs, variable.to_numpy)
                variables[name] = container.variable(group, name, stored, source)
            container.add_group(group, variables, dataset.attrs)
    return container


class _Variable(BlockSource):
    path: Path

    def __init__(self, variable: xr.Variable, path: Path) -> None:
        self._variable, self.path = variable, Path(os.path.abspath(path))
        self.shape, self.dtype = variable.shape, variable.dtype
        self.disk_chunks = tuple(variable.encoding["chunks"])
        self.identity = (secrets.token_hex(16),)  # chunks can change without a trace on the folder

    def read(self, key: Key) -> np.ndarray:
        # Zarr takes an absent chunk for an empty one, so an absent store would read as all NaN.
        if not self.path.is_dir():
            raise FileError(f"Cannot read {self.path}: it is gone, or a worker cannot see it.")
        with _reading(self.path):
            return np.require(self._variable[key].values, requirements="W")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each codec has its own
        if isinstance(error, SpectraxError | MemoryError):
            raise
        raise FileError(
            f"Cannot read {path} ({error}). It is damaged, or not a Zarr group whose arrays have "
            "dimension names."
        ) from error


def write_zarr(groups: Mapping[str, xr.Dataset], path: Path, compress: int) -> None:
    """Write legal Datasets to a new store, in format 2, which every Zarr reader knows."""
    zarr = require("zarr", "zarr", "Writing Zarr")
    blosc = require("numcodecs", "zarr", "Writing Zarr").Blosc
    writes, lazy = [], {}
    for group, dataset in groups.items():
        dataset, chunks = regular_chunks(dataset)
        for name, sizes in chunks.items():
            compressors = (blosc("zstd", clevel=compress),) if compress else None
            dataset.variables[name].encoding.update(chunks=sizes, compressors=compressors)
        for name, variable in dataset.variables.items():
            if variable.chunks is not None and variable.size:
                lazy[qualified(group, name)] = variable.data
        options: dict[str, Any] = {"zarr_format": 2, "consolidated": False, "compute": False}
        inside = None if group == ROOT else group
        writes.append(
            dataset.to_zarr(path, mode="a", group=inside, write_empty_chunks=True, **options)
        )
    compute_writes(writes, list(lazy.values()))
    for name, array in lazy.items():
        written = sum(not entry.startswith(".") for entry in os.listdir(path / name))
        if written < array.npartitions:
            raise FileError(
                f"Only {written} of the {array.npartitions} chunks of {name!r} arrived. "
                + NOT_SHARED
            )
    zarr.consolidate_metadata(str(path), zarr_format=2)
