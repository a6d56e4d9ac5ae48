"""Writing spectra or maps as an ENVI image or spectral library."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import dim_to_store, find_axis
from spectrax.axis.units import axis_unit, convert, convert_widths
from spectrax.base.arrays import is_lazy
from spectrax.base.checks import choice, listed
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.engine.streaming import whole_spectra
from spectrax.io.block_source import Key, plan_chunks
from spectrax.io.block_writing import write_blocks
from spectrax.io.envi.data_file import DATA_TYPES, INTERLEAVES
from spectrax.io.envi.envi_read import STRUCTURAL_FIELDS
from spectrax.io.envi.geo import map_fields
from spectrax.io.envi.header import ESCAPES_FIELD, escaped
from spectrax.io.envi.locate import DATA_SUFFIXES, data_candidates, find_header, is_header
from spectrax.io.file_labels import CF_ATTRS, GUESSED
from spectrax.io.flat_binary import write_flat
from spectrax.labels.variables import one_spectral_variable
from spectrax.storage.atomic import atomic_outputs
from spectrax.storage.legal_netcdf import legal_attrs

Fields = dict[str, Any]
_UNIT_NAMES = {
    "nm": "Nanometers",
    "um": "Micrometers",
    "mm": "Millimeters",
    "cm": "Centimeters",
    "m": "Meters",
    "angstrom": "Angstroms",
    "cm-1": "Wavenumber",
}
_CODES = {name: code for code, name in DATA_TYPES.items()}
_WIDENED = {"b1": "u1", "i1": "i2", "f2": "f4"}


def write_envi(
    obj: xr.DataArray | xr.Dataset,
    path: Path,
    *,
    overwrite: bool,
    sources: Sequence[Path],
    interleave: str | None,
) -> None:
    array = _bands_last(obj)
    is_library = array.ndim == 2
    header_path, data_path = _file_names(path, is_library)
    order = _interleave(interleave, data_path, is_library)
    kind = array.dtype.str[1:]
    if _WIDENED.get(kind, kind) not in _CODES or not array.size:
        raise ArgumentError(
            f"ENVI holds real numbers, at least one; this is {array.size} of {array.dtype}."
        )
    dtype = np.dtype("<" + _WIDENED.get(kind, kind))
    fields = {
        "description": array.attrs.get("description", ""),
        "samples": array.shape[1],
        "lines": array.shape[0],
        "bands": 1 if is_library else array.shape[2],
        "header offset": 0,
        "file type": "ENVI Spectral Library" if is_library else "ENVI Standard",
        "data type": _CODES[dtype.str[1:]],
        "interleave": order,
        "byte order": 0,
        **({"spectra names": _labels(array, 0)} if is_library else map_fields(array)),
        **_packing_fields(array),
        **_band_fields(array),
        "variable name": None if array.name is None else str(array.name),
        ESCAPES_FIELD: "percent",
    }
    if is_library:
        _warn_of_lost_columns(obj, array)
    text = _header_text(fields | _attr_fields(array.attrs))
    with atomic_outputs([data_path, header_path], overwrite=overwrite, sources=sources) as files:
        target = _DataWriter(
            files[0], array.shape, dtype, (0, 1) if is_library else INTERLEAVES[order]
        )
        if is_lazy(array.data):
            write_blocks([whole_spectra(array.data)], [target], files[0])
        else:
            rows = plan_chunks(array.shape, dtype)[0]
            for start in range(0, len(array), rows):
                key = (slice(start, start + rows), *(slice(0, n) for n in array.shape[1:]))
                target[key] = array.data[key]
        files[1].write_bytes(text.encode(errors="replace"))


class _DataWriter:
    def __init__(
        self, path: Path, shape: Sequence[int], dtype: np.dtype, order: Sequence[int]
    ) -> None:
        self._path, self._dtype, self._order = path, dtype, order
        self._shape = [shape[axis] for axis in order]
        path.touch()

    def __setitem__(self, key: Key, block: np.ndarray) -> None:
        stored = np.ascontiguousarray(block.transpose(self._order), self._dtype)
        with self._path.open("r+b") as file:
            write_flat(file, 0, self._shape, tuple(key[axis] for axis in self._order), stored)


def _bands_last(obj: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """As (y, x, band), or as (sample, band) for a library. Maps become the bands of an image."""
    if (dim := dim_to_store(obj)) is None:
        obj, dim = _maps_as_bands(obj), "band"
    if isinstance(obj, xr.Dataset):
        try:
            obj = one_spectral_variable(obj, dim=dim)[0]
        except ArgumentError:
            raise ArgumentError(
                f"An ENVI file holds one array, but the Dataset has {listed(obj.data_vars)}. "
                "Save one of them, or save to NetCDF."
            ) from None
    others = [d for d in obj.dims if d != dim]
    if len(others) > 2:
        raise ArgumentError(
            f"ENVI holds two dimensions beside the bands, but these spectra have {listed(others)}. "
            "Select from the others, or save to NetCDF."
        )
    if not others:
        named = "sample" in obj.coords and not obj["sample"].ndim
        return (obj if named else obj.drop_vars("sample", errors="ignore")).expand_dims("sample")
    return obj.transpose(*(["y", "x"] if set(others) == {"y", "x"} else others), dim)


def _warn_of_lost_columns(obj: xr.DataArray | xr.Dataset, table: xr.DataArray) -> None:
    """Identifiers and reference values, of which a library holds only the spectra's names."""
    rows = table.dims[0]
    columns = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    if lost := [name for name, c in columns.items() if c.dims == (rows,) and name != rows]:
        warn(f"An ENVI library has no place for {listed(lost)}. Save as NetCDF to keep everything.")


def _maps_as_bands(obj: xr.DataArray | xr.Dataset) -> xr.DataArray:
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    arrays = [array for array in arrays if array.ndim]
    plane = min((array.dims[:2] for array in arrays), key=len, default=())
    maps, names = [], []
    for array in arrays:
        extra = [dim for dim in array.dims if dim not in plane]
        if len(plane) != 2 or len(extra) > 1 or array.ndim - len(extra) != 2:
            raise ArgumentError(
                f"ENVI holds spectra or images, but {array.name or 'the array'!r} has the "
                f"dimensions {listed(array.dims)}. Save it to NetCDF or CSV."
            )
        for layer in array.transpose(*extra, *plane) if extra else [array.transpose(*plane)]:
            maps.append(layer.variable)
            names.append(
                " ".join([str(array.name or "map"), *(str(layer[d].item()) for d in extra)])
            )
    if not maps:
        raise ArgumentError("ENVI holds spectra or images, and this has neither.")
    first = arrays[0]
    coords = {name: c for name, c in first.coords.variables.items() if set(c.dims) <= set(plane)}
    return xr.DataArray(
        xr.Variable.concat(maps, "band").transpose(*plane, "band"),
        coords | {"band_name": ("band", names)},
        name=first.name if len(arrays) == 1 else None,
        attrs=obj.attrs,
    )


def _file_names(path: Path, is_library: bool) -> tuple[Path, Path]:
    """Names that every reader pairs with each other, and with no older file."""
    if not is_header(path):
        header = find_header(path) or path.with_suffix(".hdr")
        if others := [data for data in data_candidates(header) if not _is(data, path)]:
            raise FileError(
                f"{path} would share the header {header} with {others[0]}. Choose another name."
            )
        return header, path
    if Path(path.stem).suffix.lower() in DATA_SUFFIXES:
        data = path.with_suffix("")
    else:
        data = path.with_suffix(".sli" if is_library else ".img")
    names = {path.stem + suffix for suffix in ("", *DATA_SUFFIXES)}
    existing = [p for p in data_candidates(path) if p.stem + p.suffix.lower() in names]
    if len(existing) == 1 and path.exists():
        return path, existing[0]
    if others := [other for other in existing if not _is(other, data)]:
        raise FileError(f"{others[0]} would be taken for the data of {path}. Choose another name.")
    return path, data


def _is(existing: Path, path: Path) -> bool:
    return path.exists() and existing.samefile(path)


def _interleave(interleave: str | None, data_path: Path, is_library: bool) -> str:
    suffix = data_path.suffix.lower()[1:]
    if interleave is not None:
        choice("interleave", interleave, list(INTERLEAVES))
    if suffix == "sli" and not is_library:
        raise ArgumentError(f"{data_path} names a spectral library, but this is an image.")
    if suffix in INTERLEAVES and interleave not in (None, suffix):
        raise ArgumentError(f"interleave={interleave!r} contradicts the name {data_path}.")
    return "bsq" if is_library else interleave or (suffix if suffix in INTERLEAVES else "bip")


def _labels(array: xr.DataArray, axis: int) -> list[str]:
    return [str(label) for label in array[array.dims[axis]].values]


def _band_fields(array: xr.DataArray) -> Fields:
    axis = find_axis(array, array.dims[-1])
    coords = {name: c for name, c in axis.coords.items() if c.ndim == 1}
    fields: Fields = {}
    if axis.name is not None:
        attrs = coords[axis.name].attrs
        unit = _UNIT_NAMES.get(axis.unit or "", attrs.get("units"))
        fields["wavelength units"] = unit or ("Index" if axis.name == "band" else "Unknown")
        fields["wavelength units guessed"] = 1 if attrs.get(GUESSED) else None
        fields["wavelength"] = axis.values.tolist()
    if "fwhm" in coords:
        fields["fwhm"] = _widths(coords["fwhm"], axis.values, axis.unit).tolist()
    if "good_band" in coords:
        fields["bbl"] = (coords["good_band"].values != 0).astype(int).tolist()
    if array.ndim == 3 and "band_name" in coords:
        fields["band names"] = [str(name) for name in coords["band_name"].values]
    elif array.ndim == 3 and axis.name is None and axis.dim in coords:
        fields["band names"] = _labels(array, -1)
    return fields


def _widths(fwhm: xr.Variable, centres: np.ndarray, unit: str | None) -> np.ndarray:
    """ENVI has one unit for both centres and widths."""
    own = axis_unit(fwhm.attrs.get("units"))
    return convert_widths(fwhm.values.astype(np.float64), convert(centres, unit, own), own, unit)


def _packing_fields(array: xr.DataArray) -> Fields:
    """Only values that were opened without unpacking carry these."""
    fields = {"data ignore value": array.attrs.get("_FillValue", array.attrs.get("missing_value"))}
    for name, attr in (("gain", "scale_factor"), ("offset", "add_offset")):
        if attr in array.attrs:
            fields[f"data {name} values"] = [float(array.attrs[attr])] * array.shape[-1]
    return fields


def _attr_fields(attrs: dict[Any, Any]) -> Fields:
    fields = {}
    for name, value in legal_attrs(attrs).items():
        field = " ".join(re.sub(r"[\W_]", " ", name).lower().split())
        if field and field not in (*STRUCTURAL_FIELDS, "description") and name not in CF_ATTRS:
            fields[field] = value.tolist() if isinstance(value, np.ndarray) else value
    return fields


def _header_text(fields: Fields) -> str:
    lines = ["ENVI"]
    for name, value in fields.items():
        if name in ("description", "coordinate system string"):
            lines += [f"{name} = {{{escaped(str(value))}}}"] if value else []
        elif isinstance(value, list):
            items = [escaped(str(item), in_list=True) for item in value]
            # GDAL limits the length of a line.
            rows = (", ".join(items[i : i + 16]) for i in range(0, len(items), 16))
            lines.append(f"{name} = {{" + ",\n ".join(rows) + "}")
        elif value is not None:
            lines.append(f"{name} = {escaped(str(value))}")
    return "\n".join(lines) + "\n"
