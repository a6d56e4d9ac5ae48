"""Handing an object to the writer of the format that a path names."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import whole
from spectrax.base.errors import ArgumentError
from spectrax.io.block_source import BLOCK_BYTES, plan_chunks
from spectrax.io.cf.container import ROOT
from spectrax.io.companions import source_files
from spectrax.io.file_labels import DEFAULT_NAME
from spectrax.io.formats import FORMATS
from spectrax.storage.atomic import PathLike, as_path, atomic_output, check_output
from spectrax.storage.legal_netcdf import is_unread, legal

GROUPED_FORMATS = ("netcdf", "zarr")


class Groups(dict[str, xr.Dataset]):
    """Datasets by group path. Unlike a DataTree's, they need not agree on their dimensions."""


def output_format(path: PathLike, compress: Any = None, interleave: Any = None) -> str:
    """The format that `path` names, after checking that the options suit it."""
    kind = FORMATS.get(as_path(path).suffix.lower())
    if kind is None:
        raise ArgumentError(
            f"The extension of {path} names no format that can be written. "
            "Use .nc (NetCDF), .zarr, .hdr (ENVI), .csv or .tsv."
        )
    if _level(compress, kind) and kind not in GROUPED_FORMATS:
        raise ArgumentError(f"compress= is for NetCDF and Zarr, which {path} is not.")
    if interleave is not None and kind != "envi":
        raise ArgumentError(f"interleave= is for ENVI, which {path} is not.")
    return kind


def write(
    obj: Any,
    path: PathLike,
    *,
    overwrite: bool,
    compress: bool | int | None = None,
    interleave: str | None = None,
    sources: Iterable[Path] = (),
) -> None:
    if isinstance(obj, xr.DataTree):
        obj = Groups({node.path: node.to_dataset(inherit=False) for node in obj.subtree})
    if not isinstance(obj, xr.DataArray | xr.Dataset | Groups):
        hint = " A pipeline or model has its own save method." if hasattr(obj, "save") else ""
        raise ArgumentError(
            "The first argument must be an xarray DataArray, Dataset or DataTree, "
            f"got {type(obj).__name__}.{hint}"
        )
    kind = output_format(path, compress, interleave)
    path = as_path(path)
    parts: Mapping[str, Any] = obj if isinstance(obj, Groups) else {ROOT: obj}
    sources = [*sources, *(source for part in parts.values() for source in source_files(part))]
    check_output(path, overwrite=overwrite, sources=sources)
    parts = {name: _streamable(part) for name, part in parts.items()}
    if kind not in GROUPED_FORMATS and len(parts) > 1:
        raise ArgumentError(f"{path} cannot hold groups. Save one of them, or use .nc or .zarr.")
    if kind == "envi":
        from spectrax.io.envi.envi_write import write_envi

        write_envi(parts[ROOT], path, overwrite=overwrite, sources=sources, interleave=interleave)
        return
    with atomic_output(path, overwrite=overwrite, sources=sources) as temporary:
        if kind == "csv":
            from spectrax.io.tables.csv_write import write_csv

            write_csv(
                parts[ROOT], temporary, separator="\t" if path.suffix.lower() == ".tsv" else ","
            )
            return
        groups = {name: legal(_as_dataset(part)) for name, part in parts.items()}
        if kind == "zarr":
            from spectrax.io.cf.zarr_store import write_zarr

            write_zarr(groups, temporary, _level(compress, kind))
        else:
            from spectrax.io.cf.netcdf_write import write_netcdf

            write_netcdf(groups, temporary, _level(compress, kind))


def _level(compress: Any, kind: str) -> int:
    if compress is None:
        return int(kind == "zarr")
    if isinstance(compress, bool | np.bool_):
        return int(compress)  # higher levels gain little on noisy floats, and take much longer
    return whole("compress", compress, 0, 9)


def _streamable(obj: Any) -> Any:
    """With dask behind the large variables that xarray opened without it and has not loaded."""
    obj = obj.copy(deep=False)
    for variable in [obj.variable] if isinstance(obj, xr.DataArray) else obj.variables.values():
        is_large = variable.nbytes > BLOCK_BYTES and not isinstance(variable, xr.IndexVariable)
        if is_large and is_unread(variable):
            preferred = variable.encoding.get("preferred_chunks", {})
            multiples = [preferred.get(dim, 1) for dim in variable.dims]
            sizes = plan_chunks(variable.shape, variable.dtype, multiples=multiples)
            variable.data = variable.chunk(dict(zip(variable.dims, sizes, strict=True))).data
    return obj


def _as_dataset(obj: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(obj, xr.Dataset):
        return obj
    name = DEFAULT_NAME if obj.name is None else obj.name
    while name in obj.coords or name in obj.dims:
        name = f"{name}_values"
    return obj.to_dataset(name=name)
