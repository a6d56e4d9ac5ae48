"""Handing one file to the reader of its format."""

from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.errors import ArgumentError, FileError, MissingFileError
from spectrax.io.block_source import chunk_sizes
from spectrax.io.cf.container import ROOT, Container
from spectrax.io.cf.discover import locate_spectra
from spectrax.io.cf.extract import extract_spectra
from spectrax.io.envi.envi_read import read_envi
from spectrax.io.paths import cube_format, reading
from spectrax.storage.provenance import SAVED_KIND

_ONLY_ENVI_SUFFIXES = (".img", ".bil", ".bip", ".bsq", ".sli", ".hyspex", ".raw")


def read_file(
    path: Path,
    *,
    variable: Hashable | None,
    units: str | None,
    mask_and_scale: bool,
    chunks: Any,
    dim: Hashable | None,
    table_options: Mapping[str, Any],
) -> xr.DataArray:
    kind = cube_format(path)
    if dim is not None and kind not in ("netcdf", "zarr"):
        raise ArgumentError(f"dim= is for NetCDF and Zarr, which {path} is not. Leave it out.")
    if kind is None:
        return chunked(_read_table(path, variable, units, table_options), chunks)
    refuse_table_options(path, table_options)
    options = {"units": units, "mask_and_scale": mask_and_scale, "chunks": chunks}
    if kind == "envi":
        return read_envi(path, variable=variable, **options)
    container = read_container(path)
    return extract_spectra(container, locate_spectra(container, variable, dim), **options)


def read_container(path: Path) -> Container:
    if path.is_dir():
        from spectrax.io.cf.zarr_store import read_zarr

        return read_zarr(path)
    from spectrax.io.cf.netcdf_read import read_netcdf

    container = read_netcdf(path)
    if SAVED_KIND in container.groups[ROOT].attrs:
        raise FileError(f"{path} is a saved pipeline or model, not spectra. sx.load opens it.")
    return container


def chunked(spectra: xr.DataArray, chunks: Any) -> xr.DataArray:
    if chunks is None or (isinstance(chunks, str) and chunks == "auto"):
        return spectra
    sizes = chunk_sizes(spectra.dims, spectra.shape, chunks)
    return spectra.copy(
        deep=False, data=spectra.variable.chunk(dict(zip(spectra.dims, sizes, strict=True))).data
    )


def refuse_table_options(path: Path, options: Mapping[str, Any]) -> None:
    for name in options:
        raise ArgumentError(f"{name}= is for tables, which {path} is not. Leave it out.")


def _read_table(
    path: Path, variable: Any, units: str | None, options: Mapping[str, Any]
) -> xr.DataArray:
    from spectrax.io.instruments.read import instrument_format, read_instrument
    from spectrax.io.tables.table_read import read_table

    with reading(path):
        if kind := instrument_format(path):
            refuse_table_options(path, options)
            return read_instrument(path, kind, variable, units)
        if path.suffix.lower() in _ONLY_ENVI_SUFFIXES:
            raise MissingFileError(
                f"{path} looks like ENVI data, but its header {path.stem}.hdr is not beside it."
            )
        return read_table(path, variable=variable, units=units, **options)
