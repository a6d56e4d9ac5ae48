"""``sx.save``: one way out for every format."""

import xarray as xr

from spectrax.storage.atomic import PathLike


def save(
    obj: xr.DataArray | xr.Dataset | xr.DataTree,
    path: PathLike,
    overwrite: bool = False,
    *,
    compress: bool | int | None = None,
    interleave: str | None = None,
) -> None:
    """Write spectra, maps or any other result to a file, completely or not at all.

    Lazy data is computed and written block by block, on the current dask scheduler. The file gets
    its name only once it is complete, so a failed or killed write leaves an older file as it was.
    Values are written as they are in memory, without the packing of the file that they came from.

    Parameters
    ----------
    obj : xarray.DataArray, Dataset or DataTree
        What to write. Names and attributes that the format cannot hold are given a legal form.
    path : path
        The extension picks the format: ``.nc`` for NetCDF, ``.zarr``, ``.csv`` or ``.tsv``, and
        for ENVI ``.hdr``, ``.img``, ``.raw``, ``.bil``, ``.bip``, ``.bsq`` or ``.sli``.
    overwrite : bool, default False
        Replace an existing file. A file that `obj` was read from is never replaced.
    compress : bool or int, optional
        Lossless compression of NetCDF and Zarr: True, False, or a level from 1 (fastest) to 9.
        By default Zarr is compressed and NetCDF is not.
    interleave : {"bip", "bil", "bsq"}, optional
        The order of an ENVI image. By default that of the extension, or else "bip".

    Raises
    ------
    OutputExistsError
        If the file exists and `overwrite` is False.
    FileError
        If it is one of the inputs, or cannot be written.

    Examples
    --------
    >>> cube = sx.simulate.apple_leaf(20, 30, 64)
    >>> sx.save(cube.nir.snv(), "simulated_snv.nc", compress=True)
    >>> sx.open_spectra("simulated_snv.nc").shape
    (20, 30, 64)
    """
    from spectrax.io.write import write

    write(obj, path, overwrite=overwrite, compress=compress, interleave=interleave)
