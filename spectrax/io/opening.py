"""``sx.open_spectra``: one way in for every format."""

import os
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.checks import flag
from spectrax.base.errors import FileError, reading
from spectrax.io.block_source import chunk_sizes
from spectrax.io.cf.discover import Container
from spectrax.io.file_labels import checked_units, with_recorded_treatment
from spectrax.io.formats import Format, format_of, refuse_options
from spectrax.io.paths import existing_place, expand, fetched, is_pattern
from spectrax.labels.results import READ_AS
from spectrax.storage.atomic import PathLike
from spectrax.storage.provenance import SAVED_KIND, mark_source
from spectrax.storage.urls import Url, using_options


def open_spectra(
    path_or_paths: PathLike | Iterable[PathLike],
    variable: Hashable | None = None,
    units: str | None = None,
    mask_and_scale: bool = True,
    chunks: Any = "auto",
    *,
    dim: Hashable | None = None,
    layout: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    bands: Any = None,
    axis: Any = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Open a cube, a table or instrument files as labelled spectra.

    Reads NetCDF, Zarr, GeoTIFF, ENVI images and libraries, CSV and other text tables, Excel,
    MATLAB, R and NumPy files, NEON HDF5, and ASD, Bruker OPUS, JCAMP-DX, SPC and Thermo OMNIC
    files. The format is recognised from the file. A table's layout is worked out too, so give the
    options from `layout` to `axis` only if an error asks for them or ``read_as`` shows a mistake.

    Parameters
    ----------
    path_or_paths : path, pattern or list of paths
        A file or a URL; for ENVI, the header or the data. A list, or a pattern such as
        ``"*.asd"``, is stacked into one table with a ``file`` coordinate.
    variable : str, optional
        The spectra to read where a file has several, such as ``"Rrs"``, ``"group/Rrs"`` or
        ``"NIRsoil$spc"``. In a table it is a column's name, or the start of the bands' headings,
        such as ``"snv"`` where there are both ``raw_1100`` and ``snv_1100``.
    units : str, optional
        The unit of the spectral axis where the file states none: "nm", "um", "m" or "cm-1".
        Left out, it is guessed from the values and the coordinate gets ``units_guessed = 1``.
        A unit that contradicts the file is an error; `convert_axis` converts.
    mask_and_scale : bool, default True
        Make no-data values and flagged bands NaN, then apply the file's scale factor and offset.
        Integers that need neither stay integers. False gives the stored values, with
        ``_FillValue``, ``scale_factor`` and ``add_offset`` as attributes. Gains and offsets that
        differ by band are then the coordinates ``data_gain`` and ``data_offset``.
    chunks : "auto", None, int, tuple or dict, default "auto"
        "auto" leaves cubes on disk, in dask chunks of whole spectra, and loads tables. None loads
        everything. Sizes, such as ``{"y": 64}``, set the chunks.
    dim : str or int, optional
        The spectral dimension of a NetCDF file or Zarr store, where its name does not show it.
        In a MATLAB, R or NumPy file: the vector of band centres, or the bands' position from 0.
    layout : {"rows", "columns", "long"}, optional
        Whether a table or matrix has one spectrum a row, one a column, or one value a row.
        It is needed if both the header and the first column could be the axis, or neither.
    separator : str, optional
        A table's separator: one character, "tab" or "space".
    decimal : {".", ","}, optional
        A table's decimal mark. It is needed if all the numbers look like ``1,234``.
    encoding : str, optional
        A table's text encoding, such as "cp1251".
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    header_row : int, optional
        The line of a table that holds the column names, counted from 1, or 0 for none.
    bands : slice or list, optional
        The columns of a table or matrix that hold spectra, by heading or by position from 0, as
        in ``slice("1100", "2498")`` or ``slice(3, None)``. As in pandas, a slice includes a
        heading at its end, but not a position. A whole number is a position if the table has that
        many columns, so write a heading as ``"1100"`` or ``1100.0``.
    axis : array, str or int, optional
        The band centres of a table or array, or the row, column or variable that holds them, by
        name or by position from 0. The position of a row is its line in the file, counted from 0.
    storage_options : dict, optional
        For URLs: what fsspec's file system takes, such as ``{"anon": True}`` for a public bucket.

    Returns
    -------
    xarray.DataArray
        The last dimension is ``wavelength``, ``wavenumber``, or ``band`` where the file has no
        axis, in the file's own unit and order. ENVI images are ``(y, x, wavelength)``, tables
        ``(sample, wavelength)``, and NetCDF keeps its other dimensions. What describes the
        spectra, such as reference values, masks and positions, becomes coordinates. Band widths
        and flags are ``fwhm`` and ``good_band``. For a table, or a MATLAB, R or NumPy file,
        ``attrs["read_as"]`` says what was understood. It describes the file as it was opened, so
        treated spectra, results and saved files do not carry it.

    Raises
    ------
    FileError
        If the file is missing, damaged or ambiguous. The message names the option that settles it.

    See Also
    --------
    from_pandas : The same for a DataFrame.
    save : Write spectra and results.
    load : Open a saved pipeline or model.

    Notes
    -----
    An option is binding, so one that does not fit the file is an error.

    A missing unit is guessed from the band centres. Values under 0.001 are taken for m, and values
    from 0.1 to 30 for µm. Values of 100 and over are taken for nm if the file calls them
    wavelengths or none is over 3400, and otherwise for cm⁻¹. An axis that the file calls a
    wavenumber is in cm⁻¹. Whole numbers that start at 0 or 1, or that are all under 100 and have no
    such name, are band numbers and get no unit.

    Files that are stacked may differ in their format, and in the order and unit of their bands.
    Other bands, another quantity, or percent beside fractions give an error that names the files.
    A column that only some files have is empty for the rest. If each file holds one unnamed
    spectrum, the files' names become the coordinate ``sample``. Cubes are not stacked.

    A lazy array reads its file when you compute it. If the file has been changed or removed by
    then, you get an error.

    Automatic chunks hold whole spectra, take about 8 MiB each, and line up with the file's own
    chunks. If you ask for chunks that cut across the bands, a step still reads the file in whole
    spectra, so memory stays bounded. That works only for an array straight from this function. Any
    other lazy array with such chunks, such as one from ``xarray.open_dataset`` or one that you have
    done arithmetic on, is held in memory across all its bands, with a warning above 256 MiB.

    In a large compressed file that is stored band by band, every spectrum has a part in every
    chunk. Each chunk is then decompressed once, into a scratch file, from which the spectra are
    read. The scratch file is as large as the uncompressed cube, and each worker process has its
    own. It lies in dask's ``temporary-directory``, or else in the folder that ``TMPDIR`` names, and
    is removed with the array or when the process ends in any way.

    All threads read and decompress a NetCDF-4 file at once. Some files are read more slowly, one
    block at a time: classic NetCDF, and variables with Fletcher-32 checksums, a compression other
    than zlib, an unlimited dimension that is not the first, or over a million chunks. So is a block
    in which a chunk was never written.

    Examples
    --------
    >>> sx.save(sx.simulate.apple_leaf(20, 30, 64), "simulated_leaf.hdr")
    >>> cube = sx.open_spectra("simulated_leaf.hdr")
    >>> cube.dims, cube.shape, cube.wavelength.units
    (('y', 'x', 'wavelength'), (20, 30, 64), 'nm')
    """
    checked_units(units)
    flag("mask_and_scale", mask_and_scale)
    options = {
        "dim": dim,
        "layout": layout,
        "separator": separator,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "header_row": header_row,
        "bands": bands,
        "axis": axis,
    }
    given = {name: value for name, value in options.items() if value is not None}

    def read(path: Path, chunks: Any) -> xr.DataArray:
        row = format_of(path)
        refuse_options(row, path, given)
        always = {"mask_and_scale": mask_and_scale, "chunks": chunks}
        taken = {name: value for name, value in always.items() if name in row.read_options}
        wanted: dict[str, Any] = {"variable": variable, "units": units, **given, **taken}
        if isinstance(path, Url) and not row.reads_urls:
            with fetched(path, row.name) as copy:
                return _in_users_chunks(_read(row, copy, **wanted).load(), chunks)
        spectra = _read(row, path, **wanted)
        return spectra if "chunks" in taken else _in_users_chunks(spectra, chunks)

    with using_options(storage_options):
        paths = [existing_place(path) for path in expand(path_or_paths)]
        is_one = isinstance(path_or_paths, str | os.PathLike | Url) and not is_pattern(
            path_or_paths
        )
    if is_one:
        spectra = read(paths[0], chunks)
    else:
        from spectrax.io.stack import stack_files

        arrays = [read(path, "auto") for path in paths]
        one_cube = len(arrays) == 1 and arrays[0].ndim > 2
        spectra = _in_users_chunks(arrays[0] if one_cube else stack_files(arrays, paths), chunks)
    mark_source(spectra, paths)
    return spectra.load() if chunks is None else spectra


def read_container(row: Format, path: Path) -> Container:
    """Everything in a file of a format with groups."""
    assert row.read_groups is not None
    container = row.read_groups(path)
    if any(SAVED_KIND in group.attrs for group in container.groups.values()):
        raise FileError(f"{path} is a saved pipeline or model, not spectra. sx.load opens it.")
    return container


def _read(row: Format, path: Path, variable: Hashable | None, **options: Any) -> xr.DataArray:
    if row.read is not None:
        with reading(path):
            spectra = row.read(path, variable=variable, **options)
        return with_recorded_treatment(spectra)
    from spectrax.io.cf.discover import locate_spectra
    from spectrax.io.cf.extract import extract_spectra

    container = read_container(row, path)
    place = locate_spectra(container, variable, options.pop("dim", None))
    spectra = extract_spectra(container, place, **options)
    spectra.attrs.pop(READ_AS, None)  # another writer has kept what was said of an earlier file
    return spectra


def _in_users_chunks(spectra: xr.DataArray, chunks: Any) -> xr.DataArray:
    if chunks is None or (isinstance(chunks, str) and chunks == "auto"):
        return spectra
    sizes = chunk_sizes(spectra.dims, spectra.shape, chunks)
    return spectra.copy(
        deep=False, data=spectra.variable.chunk(dict(zip(spectra.dims, sizes, strict=True))).data
    )
