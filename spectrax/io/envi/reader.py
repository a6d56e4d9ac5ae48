"""An ENVI image or spectral library as labelled spectra, and how its values lie in the file."""

import math
import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.block_source import FlatSource, SeenFile, spectra_variable
from spectrax.io.envi.fields import attrs_from, band_coordinates, listed_names
from spectrax.io.envi.header import (
    Header,
    find_data,
    find_header,
    is_header,
    missing_header,
    read_header,
)
from spectrax.io.envi.map_info import map_coordinates
from spectrax.io.file_labels import DEFAULT_NAME
from spectrax.io.raster.band_stack import as_spectra, per_band
from spectrax.io.raster.map_position import CRS
from spectrax.io.unpack import Packing, Unpacked, describe_packing, storable, with_float_limit
from spectrax.storage.provenance import mark_source

# What USGS libraries, and images made from them, hold for a deleted value.
_DELETED = -1.23e34

MAX_BANDS = 10_000_000
DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The axes of (y, x, band) in the order in which each interleave stores them.
INTERLEAVES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


class DataFile(FlatSource):
    """The stored values. `order` transposes them to (y, x, band), or a library's (sample, band)."""

    def __init__(self, header: Header, path: Path | None) -> None:
        _refuse_unsupported(header)
        sizes = [header.whole(name, minimum=1) for name in ("lines", "samples", "bands")]
        dtype, offset = _dtype(header), header.whole("header offset", default=0)
        expected = offset + math.prod(sizes) * dtype.itemsize
        path = path or find_data(header.path, expected)
        file = SeenFile(path)
        after = f", after an offset of {offset}" if offset else ""
        facts = (
            f"{path} has {file.size} bytes, but its header describes {expected} ({sizes[0]} lines, "
            f"{sizes[1]} samples and {sizes[2]} bands of {dtype.name}{after})."
        )
        if file.size < expected:
            raise FileError(f"{facts} The file is cut short, or the header belongs to another.")
        if file.size > expected:
            warn(f"{facts} The rest is ignored; check that the header belongs to this file.")
        is_library = "library" in header.text("file type").lower() or path.suffix.lower() == ".sli"
        stored = (0, 1) if is_library and sizes[2] == 1 else _stored_order(header, path, sizes)
        super().__init__(file, offset, tuple(sizes[axis] for axis in stored), dtype)
        self.order = tuple(stored.index(axis) for axis in range(len(stored)))
        self.bands = self.shape[self.order[-1]]
        if self.bands > MAX_BANDS:
            raise header.error(f"has {self.bands:,} bands; the limit is {MAX_BANDS:,}.")


def read_envi(
    path: Path,
    *,
    variable: Hashable | None = None,
    units: str | None = None,
    mask_and_scale: bool = True,
    chunks: Any = "auto",
) -> xr.DataArray:
    header_path = path if is_header(path) else find_header(path)
    if header_path is None:
        raise missing_header(path)
    header = read_header(header_path)
    name = header.text("variable name") or DEFAULT_NAME
    if variable not in (None, name):
        raise ArgumentError(f"{path} holds only {name!r}. Leave out variable={variable!r}.")
    stored = DataFile(header, None if is_header(path) else path)
    dim, coords = band_coordinates(header, stored.bands, units)
    packing = _packing(header, stored, coords.get("good_band"))
    deleted = storable({_DELETED, float(np.float32(_DELETED))}, stored.dtype)
    applied = replace(packing, no_data=tuple(dict.fromkeys(packing.no_data + deleted)))
    source = Unpacked(stored, stored.order, applied if mask_and_scale else Packing())
    source.header_path = header_path.absolute()
    dims = ("y", "x", dim) if source.ndim == 3 else ("sample", dim)
    values = spectra_variable(source, dims, chunks)
    attrs = attrs_from(header, stored.dtype, source.shape, coords)
    if not mask_and_scale:
        describe_packing(packing, dim, attrs, coords)
    if source.ndim == 2:
        if names := listed_names(header, "spectra names", source.shape[0]):
            coords["sample"] = xr.Variable("sample", np.array(names, object))
    else:
        coords |= map_coordinates(header, values)
        attrs |= {"grid_mapping": CRS} if CRS in coords else {}
    values.attrs = attrs
    spectra = as_spectra(values, coords, name, stored.dtype, packing.no_data)
    mark_source(spectra, [path])
    return spectra


def _packing(header: Header, stored: DataFile, good: xr.Variable | None) -> Packing:
    no_data: float | None = header.number("data ignore value")
    if re.fullmatch(r"-?[0-9]{1,20}", text := header.raw("data ignore value")):
        no_data = int(text) if stored.dtype.kind != "f" else no_data  # exact beyond 2**53
    divisor = header.number("reflectance scale factor")
    if divisor is not None and not 0 < divisor < np.inf:
        raise header.error(f"has a reflectance scale factor of {divisor:g}; it must be positive.")
    divisor = None if divisor == 1 else divisor
    gain = _per_band_unless(header, "data gain values", stored.bands, 1)
    offset = _per_band_unless(header, "data offset values", stored.bands, 0)
    if divisor is not None:
        # Some writers state the one scale both ways.
        if offset is not None or (gain is not None and not np.allclose(gain, 1 / divisor, atol=0)):
            warn(
                f"The header {header.path} has a reflectance scale factor, which is applied, and "
                "data gains or offsets, which are not. mask_and_scale=False gives stored values."
            )
        gain = offset = None
    return Packing(
        no_data=storable(with_float_limit(no_data), stored.dtype),
        gain=gain,
        divisor=divisor,
        offset=offset,
        good=None if good is None else good.values,
    )


def _per_band_unless(header: Header, field: str, bands: int, neutral: int) -> Any:
    """One number where all bands agree, and None where that changes nothing."""
    values = header.numbers(field)
    if values is not None and (values == values[0]).all():
        return None if values[0] == neutral else float(values[0])
    return per_band(header.raw(field), field, bands, str(header))


def _refuse_unsupported(header: Header) -> None:
    if header.whole("file compression", default=0):
        raise header.error(
            "says that the data is compressed. Unzip it and remove 'file compression'."
        )
    for name in ("major frame offsets", "minor frame offsets"):
        offsets = header.numbers(name)
        if offsets is not None and offsets.any():
            raise header.error(f"has '{name}', which are not supported.")
    kind = header.text("file type")
    if any(word in kind.lower() for word in ("tiff", "meta", "hdf", "jpeg", "nitf")):
        advice = "Open that file" if "tiff" in kind.lower() else "Export it as 'ENVI Standard'"
        raise header.error(f"describes a file of type {shown(kind)}. {advice} instead.")


def _dtype(header: Header) -> np.dtype:
    code, order = header.whole("data type"), header.whole("byte order", default=0)
    if code not in DATA_TYPES:
        raise header.error(
            f"has data type {code}{' (complex)' if code in (6, 9) else ''}. Spectra need one of "
            f"the real types {', '.join(map(str, DATA_TYPES))}."
        )
    if order > 1:
        raise header.error(f"has byte order {order}; it must be 0 (little-endian) or 1.")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _stored_order(header: Header, path: Path, sizes: list[int]) -> tuple[int, ...]:
    stated = header.text("interleave").lower()
    if not stated:
        if sizes[2] == 1 or sizes[0] == sizes[1] == 1:  # every interleave is the same
            return INTERLEAVES["bsq"]
        stated = path.suffix.lower()[1:]
        if stated not in INTERLEAVES:
            warn(
                f"The header {header.path} has no 'interleave', so the default, bsq, is assumed. "
                "If the image looks scrambled, add 'interleave = bil' or 'interleave = bip'."
            )
            stated = "bsq"
    if stated not in INTERLEAVES:
        raise header.error(f"has interleave {shown(stated)}; it must be bil, bip or bsq.")
    return INTERLEAVES[stated]
