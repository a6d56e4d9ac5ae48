"""``sx.save``: one way out for every format."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import choice, whole
from spectrax.base.errors import ArgumentError
from spectrax.io.block_source import BLOCK_BYTES, plan_chunks
from spectrax.io.cf.discover import ROOT
from spectrax.io.file_labels import DEFAULT_NAME
from spectrax.io.formats import FORMATS, Format, either, format_named_by, refuse_options
from spectrax.io.paths import source_files
from spectrax.io.raster.map_position import interleaved, with_current_position
from spectrax.labels.results import READ_AS
from spectrax.storage.atomic import PathLike, as_place, check_output, check_remote_output
from spectrax.storage.legal_netcdf import is_unread, legal, self_contained
from spectrax.storage.urls import Url, using_options


class Groups(dict[str, xr.Dataset]):
    """Datasets by group path. Unlike a DataTree's, they need not agree on their dimensions."""


def save(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    path: PathLike,
    overwrite: bool = False,
    *,
    compress: bool | int | None = None,
    interleave: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write spectra, maps or any other result to a file, completely or not at all.

    Lazy data is computed and written block by block, on the current dask scheduler. The file gets
    its name only once it is complete, so a failed or killed write leaves an older file as it was.
    Values are written as they are in memory, without the packing of the file that they came from.

    Parameters
    ----------
    obj : xarray.DataArray, Dataset or DataTree
        What to write. Names and attributes that the format cannot hold are converted.
    path : path
        The extension picks the format: ``.nc`` for NetCDF, ``.zarr``, ``.csv``, ``.tsv``,
        ``.tif`` for GeoTIFF, ``.cog.tif`` for cloud-optimised GeoTIFF, and for
        ENVI ``.hdr``, ``.img``, ``.raw``, ``.bil``, ``.bip``, ``.bsq`` or ``.sli``.
        A Zarr store may be at a URL, such as ``"s3://bucket/leaf.zarr"``.
    overwrite : bool, default False
        Replace an existing file. A file that `obj` was read from is never replaced.
    compress : bool or int, optional
        Lossless compression of NetCDF, Zarr and GeoTIFF: True, False, or a level from 1 (fastest)
        to 9. By default only Zarr is compressed.
    interleave : {"bip", "bil", "bsq"}, optional
        The order of a cube's values: "bip" puts the bands last, "bsq" puts them first, and "bil"
        (for ENVI only) puts them between the lines and the columns. NetCDF and Zarr keep the order
        of `obj` by default, but GDAL and QGIS need "bsq" to see an image in them. ENVI and GeoTIFF
        are "bip" by default, unless the extension says otherwise.
    storage_options : dict, optional
        For a URL: what fsspec's file system takes, such as its credentials.

    Raises
    ------
    OutputExistsError
        If the file exists and `overwrite` is False.
    FileError
        If it is one of the inputs, or cannot be written.

    See Also
    --------
    open_spectra : Read spectra back.
    Pipeline.save : Pipelines and models have their own method.

    Notes
    -----
    The output is written under a hidden name that ends in ``.partial``, and is then renamed. Only
    a process that is killed outright leaves that file behind, and you can delete it. Replacing a
    Zarr store or the two files of ENVI takes several renames. A kill at that instant leaves the old
    parts under hidden names that end in ``.old``, and never a mix of old and new.

    An input is recognised under any spelling of its path, and through links. The array and its
    coordinates remember which file they came from. This protection therefore ends only once a
    result is in memory and has none of the file's coordinates left.

    ENVI and GeoTIFF hold one no-data value. If you save values that were opened with
    ``mask_and_scale=False`` and have several, the first takes the place of the others.

    On one machine, saving uses a thread for each core, up to six for the chunks that `open_spectra`
    makes and fewer for larger ones. dask's ``num_workers`` setting overrides that, as it overrides
    the one thread for each core that other computations use.

    Compressed NetCDF is ordinary NetCDF-4 with zlib and shuffle, and every thread or worker
    compresses its own chunks. ``compress=True`` is level 1, for which the faster ISA-L library is
    used where it is installed. Levels 2 to 9 use zlib itself.

    On a cluster, every worker must see the output's folder under the same path as the client, or
    the write fails with an error that says so. Workers write the chunks of a Zarr store directly.
    For NetCDF and ENVI they leave their blocks in a hidden folder beside the output, and the client
    copies them into the file one by one. If a worker is lost, dask repeats its tasks elsewhere, so
    you get either a complete and correct output, or an error and no output. A cluster with no
    worker left waits for one to join. The command line restarts the workers that it has started
    itself.

    Examples
    --------
    >>> cube = sx.simulate.apple_leaf(20, 30, 64)
    >>> sx.save(cube.nir.snv(), "simulated_snv.nc", compress=True)
    >>> sx.open_spectra("simulated_snv.nc").shape
    (20, 30, 64)
    """
    with using_options(storage_options):
        write(obj, path, overwrite=overwrite, compress=compress, interleave=interleave)


def write(
    obj: Any, path: PathLike, *, overwrite: bool, sources: Iterable[Path] = (), **options: Any
) -> None:
    """As `save`, and it never replaces the `sources` either."""
    is_as_stored = isinstance(obj, Groups)  # a file's own groups, on the grid that they had
    if isinstance(obj, xr.DataTree):
        obj = Groups({node.path: node.to_dataset(inherit=False) for node in obj.subtree})
    if not isinstance(obj, xr.DataArray | xr.Dataset | Groups):
        hint = " A pipeline or model has its own save method." if hasattr(obj, "save") else ""
        raise ArgumentError(
            "The first argument must be an xarray DataArray, Dataset or DataTree, "
            f"got {type(obj).__name__}.{hint}"
        )
    row, options = output_format(path, **options)
    path = as_place(path)
    parts: Mapping[str, Any] = obj if isinstance(obj, Groups) else {ROOT: obj}
    sources = [*sources, *(source for part in parts.values() for source in source_files(part))]
    check_target(path, overwrite=overwrite, sources=sources)
    parts = {name: _without_read_as(_streamable(part)) for name, part in parts.items()}
    if row.read_groups:
        datasets = {name: _as_dataset(part) for name, part in parts.items()}
        if not is_as_stored:
            datasets = {name: with_current_position(part) for name, part in datasets.items()}
        if order := options.pop("interleave", None):
            datasets = {name: interleaved(part, order) for name, part in datasets.items()}
        obj = self_contained({name: legal(part) for name, part in datasets.items()})
    elif len(parts) == 1:
        obj = parts[ROOT]
    else:
        others = either(other for other in FORMATS if other.read_groups)
        raise ArgumentError(f"{path} cannot hold groups. Save one of them, or use {others}.")
    assert row.write is not None
    row.write(obj, path, overwrite=overwrite, sources=sources, **options)


def check_target(path: Path, *, overwrite: bool, sources: Iterable[Path]) -> None:
    check: Any = check_remote_output if isinstance(path, Url) else check_output
    check(path, overwrite=overwrite, sources=sources)


def output_format(
    path: PathLike, compress: Any = None, **options: Any
) -> tuple[Format, dict[str, Any]]:
    """The format that `path` names, and the options for its writer, once they are checked."""
    if isinstance(place := as_place(path), Url):
        path = place
    row = format_named_by(path)
    if isinstance(path, Url) and not (row and row.writes_urls):
        raise ArgumentError(
            f"{path} is a URL, to which only {either(r for r in FORMATS if r.writes_urls)} can be "
            "written. Use that, or save a local file and upload it."
        )
    if row is None:
        raise ArgumentError(
            f"The extension of {path} names no format that can be written. Use {either(FORMATS)}."
        )
    if compress is not None:
        # True is level 1: higher levels gain little on noisy floats, and take much longer.
        is_flag = isinstance(compress, bool | np.bool_)
        level = int(compress) if is_flag else whole("compress", compress, 0, 9)
        options["compress"] = level if level or "compress" in row.write_options else None
    given = {name: value for name, value in options.items() if value is not None}
    refuse_options(row, path, given)
    if "interleave" in given:
        choice("interleave", given["interleave"], ("bip", "bil", "bsq"))
        if given["interleave"] not in row.interleaves:
            takers = either(other for other in FORMATS if given["interleave"] in other.interleaves)
            raise ArgumentError(
                f"interleave={given['interleave']!r} is for {takers}. "
                f"{path} can be {' or '.join(row.interleaves)}."
            )
    return row, {**row.write_options, **given}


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


def _without_read_as(copy: Any) -> Any:
    """It describes the file that was read, and not the one to be written."""
    for part in [copy] if isinstance(copy, xr.DataArray) else [copy, *copy.variables.values()]:
        part.attrs = {key: value for key, value in part.attrs.items() if key != READ_AS}
    return copy


def _as_dataset(obj: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(obj, xr.Dataset):
        return obj
    name = DEFAULT_NAME if obj.name is None else obj.name
    while name in obj.coords or name in obj.dims:
        name = f"{name}_values"
    return obj.to_dataset(name=name)
