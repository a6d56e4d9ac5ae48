"""What NetCDF can store, and the lock that its C library needs."""

import datetime
import json
import re
import threading
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spectrax.labels.flags import without_legend

# The library crashes when threads enter it together, and xarray does not lock all of an open.
# Lazy reads take this lock too, so never compute a dask array while holding it.
OPEN_LOCK = threading.RLock()

# The encoding that holds the name and the members of a NetCDF-4 enum type.
ENUM = "enum_type"
_NOT_IN_FOLDER_NAMES = re.compile(r'[<>:"|?*\\]|\.$')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9])(\.|$)", re.IGNORECASE)
_RESERVED_ATTRS = frozenset(
    {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_NCProperties", "_Netcdf4Dimid"}
)
_MAX_NAME_BYTES = 240
# CF attributes that name other variables, and those that belong to the file as a whole.
_LISTS = ("ancillary_variables", "coordinates")
_NAMING = (*_LISTS, "bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms")
_GLOBAL = ("Conventions", "featureType", "external_variables")


def is_unread(variable: xr.Variable) -> bool:
    """Whether xarray opened it without dask, so that any use would load all of it.

    xarray has no public test for this. Should its private one go, the values are simply loaded:
    saving a cube of 128 MiB then takes 256 MiB of memory in place of 28.
    """
    return variable.chunks is None and not getattr(variable, "_in_memory", True)


def legal(dataset: xr.Dataset, as_folders: bool = False) -> xr.Dataset:
    """A shallow copy whose names, attributes, indexes and encodings can be written as they are.

    Packing and storage settings go, since they describe the file that the values came from.
    """
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = dataset.reset_index(stacked) if stacked else dataset
    names = legal_names([*dataset.variables, *dataset.dims], as_folders)
    for name, coordinate in dataset.coords.items():
        # CF lists coordinates with spaces between them, so a space would demote one to a variable.
        if " " in names[name] and coordinate.dims != (name,):
            joined = names[name].replace(" ", "_")
            while joined in names.values():
                joined += "_"
            names[name] = joined
    variables = {
        name: _legal_variable(variable, names, name in dataset.coords)
        for name, variable in dataset.variables.items()
    }
    result = xr.Dataset(
        {names[name]: variables[name] for name in dataset.data_vars},
        {names[name]: variables[name] for name in dataset.coords},
        legal_attrs(dataset.attrs),
    )
    if unlimited := [
        d for d in dataset.dims if d in (dataset.encoding.get("unlimited_dims") or ())
    ]:
        result.encoding["unlimited_dims"] = {names[dim] for dim in unlimited}
    return result


def legal_names(names: Iterable[Hashable], as_folders: bool = False) -> dict[Hashable, str]:
    """A distinct legal name for each. Names that are legal already never change.

    `as_folders` also makes them fit for Windows and macOS, which ignore letter case.
    """
    wanted = {name: _legal_name(name) for name in names}
    if as_folders:
        wanted = {name: name_for_windows(new) for name, new in wanted.items()}
    fold = str.casefold if as_folders else str
    taken = set()
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        while fold(wanted[name]) in taken:
            wanted[name] += "_"
        taken.add(fold(wanted[name]))
    return wanted


def name_for_windows(name: str) -> str:
    """One that Windows can give a file or a folder."""
    return ("_" if _WINDOWS_DEVICE.match(name) else "") + _NOT_IN_FOLDER_NAMES.sub("_", name)


def legal_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Numbers, text and flat lists of them stay. Booleans become 0 or 1, and the rest JSON."""
    names = legal_names(attrs)
    return {
        names[key] + ("_" if key in _RESERVED_ATTRS else ""): _legal_value(value)
        for key, value in attrs.items()
        if not (key == "_FillValue" and value is None)
    }


def _legal_name(name: Hashable) -> str:
    text = unicodedata.normalize("NFC", str(name)).encode(errors="replace")[:_MAX_NAME_BYTES]
    clean = re.sub(r"[/\x00-\x1f\x7f]", "_", text.decode(errors="ignore")).strip()
    return clean if re.match(r"\w|[^\x00-\x7f]", clean) else f"_{clean}"


def _legal_value(value: Any) -> Any:
    if isinstance(value, xr.DataArray | xr.Variable):
        value = value.values
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, int | float | list | tuple | np.generic | np.ndarray):
        flat = not isinstance(value, list | tuple) or all(np.isscalar(item) for item in value)
        array = np.asarray(value if flat else None)
        if array.ndim <= 1 and array.dtype.kind in "biuf":
            return array.astype(_stored_dtype(array.dtype, boolean=np.int8))[()]
        if array.ndim == 1 and array.size and all(isinstance(i, str) for i in np.array(value, "O")):
            return array.tolist()
    if value is None or isinstance(value, dict | list | tuple | np.ndarray):
        try:
            return json.dumps(value, default=_as_json, ensure_ascii=False)
        except (TypeError, ValueError):
            pass
    return str(value)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _stored_dtype(dtype: np.dtype, boolean: type = bool) -> np.dtype:
    if dtype.kind == "b":
        return np.dtype(boolean)
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype.newbyteorder("=")


def _legal_variable(
    variable: xr.Variable, names: Mapping[Hashable, str], is_coordinate: bool
) -> xr.Variable:
    attrs = _with_renamed_references(legal_attrs(variable.attrs), names)
    if variable.dtype.kind == "b":  # a comparison leaves the legend of a class map on its mask
        attrs = without_legend(attrs)
    encoding = {k: v for k, v in variable.encoding.items() if k in ("char_dim_name", ENUM)}
    for key in ("grid_mapping", "bounds"):
        if key not in attrs and variable.encoding.get(key, ()) in names:
            encoding[key] = names[variable.encoding[key]]
    dtype = variable.dtype
    if not isinstance(dtype, np.dtype) or dtype.kind in "OT":
        data = _plain_values(variable)
    elif dtype.kind in "iuf":
        data = variable.data.astype(_stored_dtype(dtype), copy=False)
    else:
        data = variable.data
    if data.dtype.kind in "mM":
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    # Values that were never decoded carry their own fill value, or have none.
    unfilled = "missing_value" in attrs or variable.encoding.get("_FillValue", True) is None
    if "flag_values" in attrs and variable.encoding.get("_FillValue") is not None:
        # A class map is floats in memory, for the sake of NaN, and whole numbers on disk.
        encoding |= {k: v for k, v in variable.encoding.items() if k in ("dtype", "_FillValue")}
    elif "_FillValue" not in attrs and (is_coordinate or unfilled):
        encoding["_FillValue"] = None
    return xr.Variable([names[dim] for dim in variable.dims], data, attrs, encoding)


def _plain_values(variable: xr.Variable) -> np.ndarray:
    """Python objects and pandas types as numbers, times or text, with "" for missing text."""
    values = np.asarray(variable.values, dtype=object)
    flat = pd.Series(values.ravel(), dtype=object)
    kind = pd.api.types.infer_dtype(flat, skipna=True)
    if isinstance(variable.dtype, pd.DatetimeTZDtype):  # its nanoseconds can arrive as integers
        kind = "datetime"
    missing = flat.isna()
    if kind in ("integer", "floating", "mixed-integer-float", "boolean", "decimal"):
        plain = np.array(flat.mask(missing, np.nan).tolist(), float if missing.any() else None)
        if plain.dtype != object:
            return plain.reshape(values.shape)
    if kind in ("datetime", "datetime64", "date"):
        times = pd.to_datetime(flat, utc=True).dt.tz_localize(None)
        return times.to_numpy().reshape(values.shape)
    if flat.size and type(flat.iloc[0]).__module__.startswith("cftime"):
        return values
    text = ["" if gone else str(item) for item, gone in zip(flat, missing, strict=True)]
    return np.array(text, dtype=object if text else str).reshape(values.shape)


def _with_renamed_references(
    attrs: dict[str, Any], names: Mapping[Hashable, str]
) -> dict[str, Any]:
    renamed = dict(attrs)
    for key in _NAMING:
        if isinstance(text := attrs.get(key), str):
            renamed[key] = names.get(text) or " ".join(names.get(w, w) for w in text.split())
    return renamed


def self_contained(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups of one file, naming no variable that it lacks, with global attributes global."""
    result = {path: dataset.copy() for path, dataset in groups.items()}
    present = {str(name) for dataset in result.values() for name in dataset.variables}
    for dataset in result.values():
        for variable in dataset.data_vars.variables.values():
            for key in _GLOBAL:
                if key in variable.attrs:
                    result.get("/", dataset).attrs.setdefault(key, variable.attrs.pop(key))
    for dataset in result.values():
        present.update(str(dataset.attrs.get("external_variables", "")).split())
        for variable in dataset.variables.values():
            _drop_absent(variable.attrs, present)
    return result


def _drop_absent(attrs: dict[Any, Any], present: Collection[str]) -> None:
    for key in _NAMING:
        if isinstance(text := attrs.get(key), str) and text not in present:
            # A word that ends in a colon is a role, as in "area: cell_area".
            words = [word for word in text.split() if not word.endswith(":")]
            found = [word for word in words if word.rpartition("/")[2] in present]
            if found and key in _LISTS:
                attrs[key] = " ".join(found)
            elif found != words:
                del attrs[key]
