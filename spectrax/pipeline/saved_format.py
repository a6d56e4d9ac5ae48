"""The file format of saved pipelines and models: NetCDF with JSON parameters, and no pickle."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from spectrax._version import __version__
from spectrax.base.errors import ArgumentError, FileError, MissingFileError
from spectrax.io.formats import NETCDF, format_named_by
from spectrax.labels.attrs import without_stale
from spectrax.storage.atomic import PathLike, as_path, atomic_output, check_output
from spectrax.storage.legal_netcdf import OPEN_LOCK, legal, open_apart
from spectrax.storage.provenance import SAVED_KIND, read_from

# Raise this whenever files gain anything. Migrate in read_record if older ones would be misread.
FORMAT_VERSION = 2

_VALUES = "values"


class Record(NamedTuple):
    """What a file holds. Each array is a group of its own, so arrays may differ in their bands."""

    kind: str
    parameters: dict[str, Any]
    arrays: dict[str, xr.DataArray]


def write_record(
    record: Record, path: PathLike, overwrite: bool, sources: Iterable[PathLike] = ()
) -> None:
    sources = {*sources, *(file for array in record.arrays.values() for file in read_from(array))}
    check_output(path, overwrite=overwrite, sources=sources)
    require_netcdf_name(path)
    groups = {name: _group(array) for name, array in record.arrays.items()}
    root = xr.Dataset(
        attrs={
            SAVED_KIND: record.kind,
            "spectrax_format_version": FORMAT_VERSION,
            "spectrax_version": __version__,
            "parameters": json.dumps(record.parameters),
            "arrays": json.dumps({name: _name(array) for name, array in record.arrays.items()}),
        }
    )
    with atomic_output(path, overwrite=overwrite, sources=sources) as temporary, OPEN_LOCK:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(temporary, engine="netcdf4")


def require_netcdf_name(path: PathLike) -> None:
    if format_named_by(path) not in (None, NETCDF):
        raise ArgumentError(
            f"Pipelines and models are saved as NetCDF, which {path} is not. Use .nc."
        )


def read_record(path: PathLike) -> Record:
    file = as_path(path)
    if not file.exists():
        raise MissingFileError(f"{path} does not exist. Check the name and the folder.")
    attrs = _root_attrs(file)
    if attrs is None:
        raise FileError(f"{path} is damaged or is not NetCDF, so it is no saved pipeline or model.")
    if SAVED_KIND not in attrs:
        raise FileError(
            f"{path} holds no saved pipeline or model. If it holds spectra, use sx.open_spectra."
        )
    try:
        if (version := int(attrs["spectrax_format_version"])) > FORMAT_VERSION:
            raise FileError(
                f"{path} has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade spectrax."
            )
        arrays = _read_arrays(file, json.loads(attrs["arrays"]))
        return Record(str(attrs[SAVED_KIND]), json.loads(attrs["parameters"]), arrays)
    except FileError:
        raise
    except (AttributeError, LookupError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise damaged(path, error) from error


def is_record(path: PathLike) -> bool:
    return os.path.isfile(path) and SAVED_KIND in (_root_attrs(path) or {})


def damaged(path: PathLike, error: Exception) -> FileError:
    reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
    return FileError(f"{path} is damaged: {reason}. Restore it from a copy, or save it again.")


def _root_attrs(path: PathLike) -> dict[str, Any] | None:
    """None for a file that is not readable NetCDF."""
    try:
        with OPEN_LOCK, open_apart(Path(path)) as file:
            return {name: file.getncattr(name) for name in file.ncattrs()}
    except (AttributeError, OSError, RuntimeError, ValueError):
        return None


def _name(array: xr.DataArray) -> str | None:
    return None if array.name is None else str(array.name)


def _group(array: xr.DataArray) -> xr.Dataset:
    """An array as a Dataset that NetCDF gives back unchanged."""
    name = _VALUES
    while name in array.coords or name in array.dims:
        name += "_"
    group = array.compute().to_dataset(name=name).copy(deep=False)
    for variable in group.variables.values():  # or a reader would mask and scale the values
        variable.attrs = without_stale(variable.attrs)
    group = legal(group)
    if array.dtype.kind in "iuf" and array.ndim and array.size:
        group[name].encoding["fletcher32"] = True  # a flipped bit must not become a wrong model
    return group


def _read_arrays(file: Path, names: dict[str, str | None]) -> dict[str, xr.DataArray]:
    arrays = {}
    with OPEN_LOCK, open_apart(file) as root:
        for key, name in names.items():
            store = xr.backends.NetCDF4DataStore(root.groups[key])
            group = xr.open_dataset(store, engine="store", decode_timedelta=False).load()
            (arrays[key],) = group.drop_encoding().data_vars.values()
            arrays[key].name = name
    return arrays
