"""The fields of an ENVI header as labels, and the way back.

Those that run along the bands become coordinates. The others, class legends among them, become
attributes.
"""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import axis_unit, is_percent
from spectrax.base.checks import listed
from spectrax.base.errors import warn
from spectrax.io.cells import as_number
from spectrax.io.envi.header import ESCAPES_FIELD, Header
from spectrax.io.envi.map_info import ROTATION_FIELD, TRANSFORM_FIELD
from spectrax.io.file_labels import CF_ATTRS
from spectrax.io.raster.band_stack import BandInfo, listed_bands
from spectrax.labels.flags import colour_bytes, file_flags, names_of
from spectrax.storage.legal_netcdf import legal_attrs

# Fields that become the array's shape, values or coordinates.
STRUCTURAL_FIELDS = frozenset(
    {
        *("samples", "lines", "bands", "header offset", "file type", "data type", "interleave"),
        *("byte order", "file compression", "major frame offsets", "minor frame offsets"),
        *("wavelength", "wavelengths", "wavelength units", "wavelength units guessed", "fwhm"),
        *("bbl", "band names", "default bands", "spectra names", "variable name", ESCAPES_FIELD),
        *("data ignore value", "reflectance scale factor", "data gain values"),
        *("data offset values", "map info", "coordinate system string", TRANSFORM_FIELD),
        ROTATION_FIELD,
    }
)
# ENVI's lists that do not run along the bands.
LIST_FIELDS = frozenset(
    {
        *("projection info", "pixel size", "geo points", "rpc info", "class names", "class lookup"),
        *("z plot titles", "z plot range", "z plot average"),
    }
)
# CF's attributes whose numbers must not come back as text.
NUMBER_FIELDS = frozenset(
    {"flag values", "flag masks", "valid range", "valid min", "valid max", "actual range"}
)
# These count in the pixels of the image as it was read, whose size is kept beside them.
_TIE_POINTS = ("geo points", "rpc info")
_IN_PIXELS = (*_TIE_POINTS, "x start", "y start", "pixel size")
_SIZE = "envi_image_size"
# Marks a coordinate that is a header's list of one number a band.
_FIELD = "envi_field"
_PER_BAND = ("solar irradiance", "data reflectance gain values", "data reflectance offset values")
# With fewer bands, an unknown list may have their length by chance.
_MANY_BANDS = 5
# Names that other coordinates and attributes need.
_TAKEN = ("x", "y", "xc", "yc", "sample", "band", "wavenumber", "description")


def attrs_from(
    header: Header, stored: np.dtype, shape: tuple[int, ...], used: Collection[Any]
) -> dict[str, Any]:
    """`used` are the names of the coordinates, which some fields have become."""
    attrs: dict[str, Any] = {}
    for field, value in header.fields.items():
        name = field.replace(" ", "_")
        if field not in STRUCTURAL_FIELDS and (name not in used or "," not in value):
            numbers = as_numbers(value, stored) if field in NUMBER_FIELDS else None
            text = header.unescaped(value)
            attrs[f"envi_{name}" if name in CF_ATTRS else name] = (
                text if numbers is None else numbers
            )
    if (
        "flag_meanings" not in attrs
        and "class names" not in header.conflicts
        and (names := header.texts("class names"))
    ):
        names = names if names[-1] else names[:-1]  # a comma after the last
        fits = stored.kind == "f" or len(names) <= np.iinfo(stored).max + 1
        attrs |= file_flags(np.arange(len(names), dtype=stored.type if fits else int), names)
    titles = attrs.get("z_plot_titles", "").split(",")
    if len(titles) == 2 and is_percent(titles[1]):
        attrs.setdefault("units", "%")
    if len(shape) == 3 and header.fields.keys() & _IN_PIXELS:
        attrs[_SIZE] = f"{shape[0]} by {shape[1]}"
    return attrs


def as_numbers(text: str, stored: np.dtype) -> Any:
    """In the type of the stored values if that holds them, as CF asks. None if not numbers."""
    numbers = [as_number(item) for item in text.split(",")]
    if None in numbers:
        return None
    values = np.array(numbers, float)
    with np.errstate(all="ignore"):
        typed = values.astype(stored.type)
    return typed if (typed == values).all() else values


def fields_from(array: xr.DataArray) -> dict[str, Any]:
    """The attributes that still hold, as fields."""
    fields: dict[str, Any] = {}
    for name, value in legal_attrs(array.attrs).items():
        field = " ".join(re.sub(r"[\W_]", " ", name).lower().split())
        if (
            field
            and field not in (*STRUCTURAL_FIELDS, "description")
            and name not in (*CF_ATTRS, _SIZE)
        ):
            if isinstance(value, str) and (field in LIST_FIELDS or _is_number_list(value)):
                value = [item.strip() for item in value.split(",")]
            fields[field] = value.tolist() if isinstance(value, np.ndarray) else value
    stale = ["z plot titles", "z plot range"] if "nir recipe" in fields else []
    size = " by ".join(map(str, array.shape[:2]))
    if array.attrs.get(_SIZE, size) != size:
        stale += _IN_PIXELS
        if lost := [field for field in _TIE_POINTS if field in fields]:
            warn(f"{listed(lost)} placed the image before it was cut, and so is left out.")
    return {field: value for field, value in fields.items() if field not in stale}


def _is_number_list(text: str) -> bool:
    """Not "1,5", which may be one number with a decimal comma."""
    items = text.split(",")
    return (len(items) > 2 or ", " in text) and None not in map(as_number, items)


def class_fields(image: xr.DataArray) -> dict[str, Any]:
    """An ENVI classification names and colours every number from 0 up."""
    known = names_of(image)
    codes = range(max(known, default=0) + 1)
    names = [known.get(code, "Unused" if code else "Unclassified") for code in codes]
    fields = {"file type": "ENVI Classification", "classes": len(names)}
    stated, ours = (
        [name.replace("_", " ").split() for name in each]
        for each in (str(image.attrs.get("class_names")).split(","), names)
    )
    if stated != ours:  # otherwise the legend of the file that it came from stays
        colours = colour_bytes(list(known))
        lookup = [part for code in codes for part in colours.get(code, (0, 0, 0))]
        fields |= {"class names": names, "class lookup": lookup}
    return fields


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
