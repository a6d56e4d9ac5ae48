"""The header fields that become attributes, class legends among them, and the way back."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.units import is_percent
from spectrax.base.checks import listed
from spectrax.base.errors import warn
from spectrax.io.cells import as_number
from spectrax.io.envi.header import ESCAPES_FIELD, Header
from spectrax.io.envi.map_info import ROTATION_FIELD, TRANSFORM_FIELD
from spectrax.io.file_labels import CF_ATTRS
from spectrax.labels.flags import file_flags, lookup_colours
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


def class_fields(attrs: dict[Any, Any]) -> dict[str, Any]:
    """An ENVI classification names and colours every number from 0 up."""
    codes = np.ravel(attrs["flag_values"]).astype(int).tolist()
    meanings = dict(zip(codes, str(attrs["flag_meanings"]).split(), strict=True))
    names = [
        meanings.get(code, "Unused" if code else "Unclassified") for code in range(max(codes) + 1)
    ]
    fields = {"file type": "ENVI Classification", "classes": len(names)}
    if [n.split() for n in str(attrs.get("class_names")).replace("_", " ").split(",")] != [
        name.split("_") for name in names
    ]:
        fields |= {"class names": names, "class lookup": lookup_colours(len(names), meanings)}
    return fields
