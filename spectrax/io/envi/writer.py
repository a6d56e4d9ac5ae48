"""Writing spectra or maps as an ENVI image or spectral library."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy
from spectrax.base.checks import listed
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.engine.streaming import whole_spectra
from spectrax.io.block_source import Key, chunk_keys, plan_chunks, write_flat
from spectrax.io.block_writing import write_blocks
from spectrax.io.envi.fields import band_fields, class_fields, fields_from
from spectrax.io.envi.header import (
    DATA_SUFFIXES,
    ESCAPES_FIELD,
    data_candidates,
    escaped,
    find_header,
    is_header,
)
from spectrax.io.envi.map_info import map_fields
from spectrax.io.envi.reader import DATA_TYPES, INTERLEAVES
from spectrax.io.raster.band_stack import bands_last, class_bytes
from spectrax.io.unpack import stated_packing
from spectrax.storage.atomic import atomic_outputs, same_file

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
    array = bands_last(obj, "ENVI")
    classes = class_bytes(array)
    array = array if classes is None else classes
    is_library = array.ndim == 2
    header_path, data_path = _file_names(path, is_library)
    order = _chosen_interleave(interleave, data_path, is_library)
    kind = array.dtype.str[1:]
    if _WIDENED.get(kind, kind) not in _CODES or not array.size:
        raise ArgumentError(
            f"ENVI holds real numbers, at least one; this is {array.size} of {array.dtype}."
        )
    dtype = np.dtype("<" + _WIDENED.get(kind, kind))
    no_data, gains, offsets = stated_packing(array)  # only of values that were not unpacked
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
        **(
            {"spectra names": [str(name) for name in array[array.dims[0]].values]}
            if is_library
            else map_fields(array)
        ),
        "data ignore value": no_data,
        "data gain values": gains,
        "data offset values": offsets,
        **band_fields(array),
        "variable name": None if array.name is None else str(array.name),
        ESCAPES_FIELD: "percent",
    }
    if is_library:
        _warn_of_lost_columns(obj, array)
    fields |= {name: value for name, value in fields_from(array).items() if name not in fields}
    text = _header_text(fields if classes is None else fields | class_fields(array))
    with atomic_outputs([data_path, header_path], overwrite=overwrite, sources=sources) as files:
        target = _DataWriter(
            files[0], array.shape, dtype, (0, 1) if is_library else INTERLEAVES[order]
        )
        if is_lazy(array.data):
            write_blocks([whole_spectra(array.data)], [target], files[0])
        else:
            rows = plan_chunks(array.shape, dtype)[0]
            for key in chunk_keys(array.shape, (rows, *array.shape[1:])):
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


def _warn_of_lost_columns(obj: xr.DataArray | xr.Dataset, table: xr.DataArray) -> None:
    """Identifiers and reference values, of which a library holds only the spectra's names."""
    rows = table.dims[0]
    columns = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    if lost := [name for name, c in columns.items() if c.dims == (rows,) and name != rows]:
        warn(f"An ENVI library has no place for {listed(lost)}. Save as NetCDF to keep everything.")


def _file_names(path: Path, is_library: bool) -> tuple[Path, Path]:
    """Names that every reader pairs with each other, and with no older file."""
    if not is_header(path):
        header = find_header(path) or path.with_suffix(".hdr")
        if others := [data for data in data_candidates(header) if not same_file(data, path)]:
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
    if others := [other for other in existing if not same_file(other, data)]:
        raise FileError(f"{others[0]} would be taken for the data of {path}. Choose another name.")
    return path, data


def _chosen_interleave(interleave: str | None, data_path: Path, is_library: bool) -> str:
    suffix = data_path.suffix.lower()[1:]
    if suffix == "sli" and not is_library:
        raise ArgumentError(f"{data_path} names a spectral library, but this is an image.")
    if suffix in INTERLEAVES and interleave not in (None, suffix):
        raise ArgumentError(f"interleave={interleave!r} contradicts the name {data_path}.")
    return "bsq" if is_library else interleave or (suffix if suffix in INTERLEAVES else "bip")


def _header_text(fields: dict[str, Any]) -> str:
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
