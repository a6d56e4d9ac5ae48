"""The header fields that run along the bands, as coordinates and back.

GDAL gives a GeoTIFF's bands the same fields.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import find_axis
from spectrax.axis.units import axis_unit, convert, convert_widths
from spectrax.base.errors import FileError, warn
from spectrax.io.cells import as_number
from spectrax.io.envi.attribute_fields import LIST_FIELDS, NUMBER_FIELDS, STRUCTURAL_FIELDS
from spectrax.io.envi.header import Header
from spectrax.io.file_labels import BAND, GUESSED, spectral_coordinate

# Marks a coordinate that is a header's list of one number a band.
_FIELD = "envi_field"
_PER_BAND = ("solar irradiance", "data reflectance gain values", "data reflectance offset values")
# With fewer bands, an unknown list may have their length by chance.
_MANY_BANDS = 5
_UNIT_NAMES = {
    "nm": "Nanometers",
    "um": "Micrometers",
    "mm": "Millimeters",
    "cm": "Centimeters",
    "m": "Meters",
    "angstrom": "Angstroms",
    "cm-1": "Wavenumber",
}
# "376.44 Nanometers", "Band 1 (376.44 nm)", "Resize (Band 1:scan) (376.44)" or "376.44".
_CENTRE_IN_NAME = re.compile(r"(?:^|\()([0-9]++(?:\.[0-9]*+)?) ?([^\s()0-9][^\s()]*+)?\)?$")


def band_coordinates(
    header: Header, bands: int, units: str | None
) -> tuple[Hashable, dict[Hashable, xr.Variable]]:
    centres = header.per_band("wavelength", bands)
    centres = header.per_band("wavelengths", bands) if centres is None else centres
    stated = header.text("wavelength units")
    title = header.unescaped(header.fields.get("z plot titles", "")).partition(",")[0].strip()
    if stated.lower() in ("", "unknown") and not units:
        stated = _unit_in(title) or stated
    named_centres = centres is None and _centres_in(header.texts("band names"), bands)
    if named_centres:
        centres, stated = named_centres[0], named_centres[1] or stated
    dim: Hashable = BAND
    coords: dict[Hashable, xr.Variable] = {}
    if centres is not None:
        if not (np.abs(centres) < 1e30).all():  # libraries mark a deleted one with -1.23e34
            raise header.error("has a wavelength that is not finite. Correct or remove that field.")
        guessed = header.text("wavelength units guessed") == "1"
        stated = "" if guessed and units else stated
        name = "" if named_centres else "wavelength"
        axis = spectral_coordinate(centres, stated=stated, units=units, name=name)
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
        widths = np.where(widths < -1e30, np.nan, widths)
        coords["fwhm"] = xr.Variable((dim,), widths, {"units": unit} if unit else {})
    if (flags := header.per_band("bbl", bands)) is not None:
        coords["good_band"] = xr.Variable((dim,), flags != 0)
    if not named_centres and "library" not in header.text("file type").lower():
        coords |= named(header, "band names", "band_name", dim, bands)
    return dim, _other_lists(header, dim, bands) | coords


def _unit_in(title: str) -> str | None:
    """As in "Wavenumbers (cm-1)", "Wavelength [nm]" or "Microns". The last one counts."""
    words = re.findall(r"[^\s()\[\]]+", title[:200])
    return next(filter(None, map(axis_unit, reversed(words))), None)


def _other_lists(header: Header, dim: Hashable, bands: int) -> dict[Hashable, xr.Variable]:
    """As coordinates, they follow a crop."""
    coords: dict[Hashable, xr.Variable] = {}
    for field, text in header.fields.items():
        is_known = field in STRUCTURAL_FIELDS or field in LIST_FIELDS or field in NUMBER_FIELDS
        is_free = field not in (
            dim,
            "x",
            "y",
            "xc",
            "yc",
            "sample",
            "band",
            "wavenumber",
            "description",
        )
        could_be = field in _PER_BAND or (bands >= _MANY_BANDS and is_free and not is_known)
        if could_be and text.rstrip(", ").count(",") == bands - 1:
            numbers = [as_number(item) for item in text.rstrip(", ").split(",")]
            if None not in numbers:
                coords[field.replace(" ", "_")] = xr.Variable(
                    (dim,), np.array(numbers), {_FIELD: field}
                )
    return coords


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


def named(
    header: Header, field: str, name: str, dim: Hashable, count: int
) -> dict[Hashable, xr.Variable]:
    names = header.texts(field)
    if len(names) == count + 1 and not names[-1]:  # a comma after the last
        names.pop()
    if names and len(names) != count:
        warn(f"The header {header.path} has {len(names)} '{field}' for {count}. They are left out.")
    return {name: xr.Variable((dim,), np.array(names, object))} if len(names) == count else {}


def labels_of(array: xr.DataArray, axis: int) -> list[str]:
    return [str(label) for label in array[array.dims[axis]].values]


def band_fields(array: xr.DataArray) -> dict[str, Any]:
    axis = find_axis(array, array.dims[-1])
    coords = {name: c for name, c in axis.coords.items() if c.ndim == 1}
    fields = {c.attrs[_FIELD]: c.values.tolist() for c in coords.values() if _FIELD in c.attrs}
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
        fields["band names"] = labels_of(array, -1)
    return fields


def _widths(fwhm: xr.Variable, centres: np.ndarray, unit: str | None) -> np.ndarray:
    """ENVI has one unit for both centres and widths."""
    own = axis_unit(fwhm.attrs.get("units"))
    return convert_widths(fwhm.values.astype(np.float64), convert(centres, unit, own), own, unit)
