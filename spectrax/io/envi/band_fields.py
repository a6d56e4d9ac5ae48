"""The header fields that run along the bands, as coordinates and back."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.units import axis_unit
from spectrax.base.errors import warn
from spectrax.io.cells import as_number
from spectrax.io.envi.attribute_fields import LIST_FIELDS, NUMBER_FIELDS, STRUCTURAL_FIELDS
from spectrax.io.envi.header import Header
from spectrax.io.raster.band_info import BandInfo, listed_bands

# Marks a coordinate that is a header's list of one number a band.
_FIELD = "envi_field"
_PER_BAND = ("solar irradiance", "data reflectance gain values", "data reflectance offset values")
# With fewer bands, an unknown list may have their length by chance.
_MANY_BANDS = 5
# Names that other coordinates and attributes need.
_TAKEN = ("x", "y", "xc", "yc", "sample", "band", "wavenumber", "description")


def band_coordinates(
    header: Header, bands: int, units: str | None
) -> tuple[Hashable, dict[Hashable, xr.Variable]]:
    def text_of(field: str) -> str:
        return header.raw(field) or (header.raw("wavelengths") if field == "wavelength" else "")

    info = listed_bands(text_of, bands, str(header))
    info.unit = header.text("wavelength units")
    if info.unit.lower() in ("", "unknown") and not units:
        title = header.unescaped(header.fields.get("z plot titles", "")).partition(",")[0].strip()
        info.unit = _unit_in(title) or info.unit
    info.is_guessed = header.text("wavelength units guessed") == "1"
    is_library = "library" in header.text("file type").lower()
    if not is_library:
        info.names = listed_names(header, "band names", bands)
    elif info.centres is None and len(names := header.texts("band names")) == bands:
        info.names = names  # a library's are of use only if they hold the centres
    dim, coords = info.coordinates(units)
    if is_library:
        coords.pop("band_name", None)
    return dim, _other_lists(header, dim, bands) | coords


def _unit_in(title: str) -> str | None:
    """As in "Wavenumbers (cm-1)", "Wavelength [nm]" or "Microns". The last one counts."""
    words = re.findall(r"[^\s()\[\]]+", title[:200])
    return next(filter(None, map(axis_unit, reversed(words))), None)


def _other_lists(header: Header, dim: Hashable, bands: int) -> dict[Hashable, xr.Variable]:
    """Any other list of one number a band. As a coordinate, it follows a crop."""
    coords: dict[Hashable, xr.Variable] = {}
    for field, text in header.fields.items():
        is_known = field in STRUCTURAL_FIELDS or field in LIST_FIELDS or field in NUMBER_FIELDS
        is_free = field != dim and field not in _TAKEN
        could_be = field in _PER_BAND or (bands >= _MANY_BANDS and is_free and not is_known)
        if could_be and text.rstrip(", ").count(",") == bands - 1:
            numbers = [as_number(item) for item in text.rstrip(", ").split(",")]
            if None not in numbers:
                coords[field.replace(" ", "_")] = xr.Variable(
                    (dim,), np.array(numbers), {_FIELD: field}
                )
    return coords


def listed_names(header: Header, field: str, count: int) -> list[str] | None:
    """The names of the bands or the spectra, if there is one for each."""
    names = header.texts(field)
    if len(names) == count + 1 and not names[-1]:  # a comma after the last
        names.pop()
    if names and len(names) != count:
        warn(f"{header} has {len(names)} '{field}' for {count}. They are left out.")
    return names if len(names) == count else None


def band_fields(array: xr.DataArray) -> dict[str, Any]:
    """The fields for an array that has its bands last. Those that are None are not written."""
    info = BandInfo.of(array)
    along = [c for c in array.coords.variables.values() if c.dims == array.dims[-1:]]
    return {
        **{c.attrs[_FIELD]: c.values.tolist() for c in along if _FIELD in c.attrs},
        "wavelength units": info.unit or None,
        "wavelength units guessed": 1 if info.is_guessed else None,
        **info.lists(),
        "band names": info.names,
    }
