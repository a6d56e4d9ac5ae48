"""An ENVI image or spectral library as labelled spectra."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.units import axis_unit
from spectrax.base.errors import ArgumentError, FileError, MissingFileError, warn
from spectrax.io.block_source import BlockSource, as_dask, on_demand, spectra_variable
from spectrax.io.envi.data_file import DataFile
from spectrax.io.envi.geo import CRS, map_coordinates
from spectrax.io.envi.header import ESCAPES_FIELD, Header, read_header
from spectrax.io.envi.locate import find_header, is_header
from spectrax.io.file_labels import BAND, CF_ATTRS, DEFAULT_NAME, GUESSED, spectral_coordinate
from spectrax.io.unpack import Packing, Unpacked, storable
from spectrax.storage.provenance import mark_source

# Fields that become the array's shape, values or coordinates. The others become attributes.
STRUCTURAL_FIELDS = frozenset(
    {
        *("samples", "lines", "bands", "header offset", "file type", "data type", "interleave"),
        *("byte order", "file compression", "major frame offsets", "minor frame offsets"),
        *("wavelength", "wavelengths", "wavelength units", "wavelength units guessed", "fwhm"),
        *("bbl", "band names", "default bands", "spectra names", "variable name", ESCAPES_FIELD),
        *("data ignore value", "reflectance scale factor", "data gain values"),
        *("data offset values", "map info", "coordinate system string"),
    }
)
# "376.44 Nanometers", "Band 1 (376.44 nm)", "Resize (Band 1:scan) (376.44)" or "376.44".
_CENTRE_IN_NAME = re.compile(r"(?:^|\()([0-9]++(?:\.[0-9]*+)?) ?([^\s()0-9][^\s()]*+)?\)?$")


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
        raise MissingFileError(
            f"{path} looks like ENVI data, but its header {path.stem}.hdr is not beside it."
        )
    header = read_header(header_path)
    name = header.text("variable name") or DEFAULT_NAME
    if variable not in (None, name):
        raise ArgumentError(f"{path} holds only {name!r}. Leave out variable={variable!r}.")
    stored = DataFile(header, None if is_header(path) else path)
    dim, coords = _band_coordinates(header, stored.bands, units)
    packing = _packing(header, stored, coords.get("good_band"))
    source = Unpacked(stored, stored.order, packing if mask_and_scale else Packing())
    source.header_path = header_path.absolute()
    dims = ("y", "x", dim) if source.ndim == 3 else ("sample", dim)
    values = spectra_variable(source, dims, chunks)
    attrs = _attrs(header)
    if not mask_and_scale:
        _describe_packing(packing, dim, attrs, coords)
    if source.ndim == 2:
        coords |= _names(header, "spectra names", "sample", "sample", source.shape[0])
    else:

        def wrap(plane: BlockSource) -> Any:
            return as_dask(plane, values.chunks[:2]) if values.chunks else on_demand(plane)

        coords |= map_coordinates(header, source.shape[:2], wrap)
        attrs |= {"grid_mapping": CRS} if CRS in coords else {}
    values.attrs = attrs
    spectra = xr.Dataset({"": values}, coords)[""]
    spectra.name = DEFAULT_NAME if name in (*coords, *dims) else name
    mark_source(spectra, [path])
    return spectra


def _band_coordinates(
    header: Header, bands: int, units: str | None
) -> tuple[Hashable, dict[Hashable, xr.Variable]]:
    centres = header.per_band("wavelength", bands)
    centres = header.per_band("wavelengths", bands) if centres is None else centres
    stated = header.text("wavelength units")
    named_centres = centres is None and _centres_in(header.texts("band names"), bands)
    if named_centres:
        centres, stated = named_centres[0], named_centres[1] or stated
    dim: Hashable = BAND
    coords: dict[Hashable, xr.Variable] = {}
    if centres is not None:
        if not np.isfinite(centres).all():
            raise header.error("has a wavelength that is not finite. Correct or remove that field.")
        guessed = header.text("wavelength units guessed") == "1"
        stated = "" if guessed and units else stated
        axis = spectral_coordinate(
            centres, stated=stated, units=units, name="" if named_centres else "wavelength"
        )
        axis.attrs |= {GUESSED: 1} if guessed and stated else {}
        dim = axis.dims[0]
        coords[dim] = axis
    try:
        widths = header.per_band("fwhm", bands)
    except FileError as error:
        warn(f"{error} It is left out.")
        widths = None
    if widths is not None:
        unit = coords[dim].attrs.get("units") if coords else None
        coords["fwhm"] = xr.Variable((dim,), widths, {"units": unit} if unit else {})
    if (flags := header.per_band("bbl", bands)) is not None:
        coords["good_band"] = xr.Variable((dim,), flags != 0)
    if not named_centres and "library" not in header.text("file type").lower():
        coords |= _names(header, "band names", "band_name", dim, bands)
    return dim, coords


def _centres_in(names: list[str], bands: int) -> tuple[np.ndarray, str] | None:
    """GDAL keeps the axis only in the band names."""
    found = [match for name in names if (match := _CENTRE_IN_NAME.search(name[-200:]))]
    units = {match[2] or "" for match in found}
    if not len(found) == len(names) == bands or len(units) != 1:
        return None
    centres, unit = np.array([float(match[1]) for match in found]), units.pop()
    if not (axis_unit(unit) if unit else spectral_coordinate(centres).dims != (BAND,)):
        return None
    return centres, unit


def _names(
    header: Header, field: str, name: str, dim: Hashable, count: int
) -> dict[Hashable, xr.Variable]:
    names = header.texts(field)
    if len(names) == count + 1 and not names[-1]:  # a comma after the last
        names.pop()
    if names and len(names) != count:
        warn(f"The header {header.path} has {len(names)} '{field}' for {count}. They are left out.")
    return {name: xr.Variable((dim,), np.array(names, object))} if len(names) == count else {}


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
        no_data=storable([] if no_data is None else [no_data], stored.dtype.newbyteorder("=")),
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
    return header.per_band(field, bands)


def _describe_packing(
    packing: Packing, dim: Hashable, attrs: dict[str, Any], coords: dict[Hashable, xr.Variable]
) -> None:
    """In CF's terms, so that stored values which are saved again still unpack once."""
    if packing.no_data:
        attrs["_FillValue"] = packing.no_data[0]
    gain = 1 / packing.divisor if packing.divisor else packing.gain
    for attr, name, value in (
        ("scale_factor", "gain", gain),
        ("add_offset", "offset", packing.offset),
    ):
        if np.ndim(value):
            coords[f"data_{name}"] = xr.Variable((dim,), value)
        elif value is not None:
            attrs[attr] = value


def _attrs(header: Header) -> dict[str, Any]:
    attrs = {}
    for field, value in header.fields.items():
        if field not in STRUCTURAL_FIELDS:
            name = field.replace(" ", "_")
            attrs[f"envi_{name}" if name in CF_ATTRS else name] = header.unescaped(value)
    return attrs
