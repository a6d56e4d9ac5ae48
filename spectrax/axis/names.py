"""The units of the spectral axis and of spectra, and every name that the axis goes by.

The more a name has to prove, the fewer spellings count. A coordinate in memory needs one of a few
exact names. A reader accepts more, since it also checks the values and then renames the axis.
"""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

WAVENUMBER = "cm-1"
_NANOMETRES_IN = {"nm": 1.0, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9, "angstrom": 0.1}
_PREFIXES = {"nm": "nano", "um": "micro", "mm": "milli", "cm": "centi", "m": ""}
_SPELLINGS = {
    **{unit: unit for unit in _NANOMETRES_IN},
    **{
        f"{prefix}{metre}": unit
        for unit, prefix in _PREFIXES.items()
        for metre in ("meter", "meters", "metre", "metres")
    },
    **dict.fromkeys(("µm", "μm", "micron", "microns"), "um"),
    **dict.fromkeys(("angstroms", "å"), "angstrom"),
    **dict.fromkeys(
        ("cm-1", "cm^-1", "cm**-1", "cm⁻¹", "cm−1", "1/cm", "/cm", "wavenumber", "wavenumbers"),
        WAVENUMBER,
    ),
    **dict.fromkeys(("1/centimeter", "1/centimetre", "reciprocal_centimeter", "cm_1"), WAVENUMBER),
}


def axis_unit(text: Any) -> str | None:
    """The short form ("nm", "um", "m", "cm-1", …) of a unit's spelling, or None if unknown."""
    return _SPELLINGS.get(text.lower().replace(" ", "")) if isinstance(text, str) else None


def axis_name(unit: str) -> str:
    return "wavenumber" if unit == WAVENUMBER else "wavelength"


def convert(values: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """Axis values in another unit. They are taken as they are where a unit is unknown."""
    if source is None or target is None or source == target:
        return values
    with np.errstate(divide="ignore"):
        nanometres = 1e7 / values if source == WAVENUMBER else values * _NANOMETRES_IN[source]
        return 1e7 / nanometres if target == WAVENUMBER else nanometres / _NANOMETRES_IN[target]


def convert_widths(
    widths: np.ndarray, centres: np.ndarray, source: str | None, target: str | None
) -> np.ndarray:
    """Band widths in another unit. To first order, a band keeps its relative width."""
    if source is None or target is None or source == target:
        return widths
    return np.abs(widths * convert(centres, source, target) / centres)


def is_percent(units: Any) -> bool:
    text = units.lower() if isinstance(units, str) else ""
    return "%" in text or "percent" in text or text.strip() == "pct"


def per_axis_unit(units: str | None, unit: str | None, power: int) -> str | None:
    """`units` divided by a power of the axis's unit, or None where either is unknown."""
    if units is None or unit is None:
        return None
    divisor = f"cm{power if power > 1 else ''}" if unit == WAVENUMBER else f"{unit}-{power}"
    return divisor if units.strip() in ("", "1") else f"{units} {divisor}"


def whole_words(words: str) -> re.Pattern[str]:
    """Any of these, not inside a longer word."""
    return re.compile(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", re.IGNORECASE)


# Coordinates and what they hold, in order of preference where a dimension carries several.
PHYSICAL_NAMES = {
    "wavelength": "wavelength",
    "wavelengths": "wavelength",
    "wavenumber": "wavenumber",
    "wavenumbers": "wavenumber",
    "wl": "wavelength",
    "wvl": "wavelength",
}
BAND_NAMES = ("band", "bands")
SPECTRAL_NAMES = (*PHYSICAL_NAMES, *BAND_NAMES)

# In a table's heading, a title line or an instrument's label.
_WAVENUMBER = whole_words(
    r"wave[ _]?num\w*|wellenzahl|nombre d.ondes?|n[uú]mero de onda|wn|raman[ _.]?shifts?"
)
_WAVELENGTH = whole_words(
    r"wave[ _]?len\w*|waves?|wl|wvl|wav|lambda|λ|wellenl\w+|longueurs? d.ondes?|longitud de onda|"
    r"comprimento de onda|lunghezza d.onda|golflengte|длина волны|波长|波長"
)
_UNIT = whole_words(
    r"nm|[uµμ]m|(?:nano|micro)met(?:er|re)s?|microns?|angstroms?|1/cm|cm ?(?:\^|\*\*)?[-−⁻._][1¹]"
)
BRACKETS = re.compile(r"[(\[]\s*([^()\[\]]{1,40}?)\s*[)\]]")

# In MATLAB and R, a vector may have such a name or one of these.
_VECTOR = re.compile(
    r"(?:x|spec\w*?|var)?_?(?:axis(?:scale)?|ax|scale)|bands?|(?:band_?)?cent(?:er|re)s?|"
    r"freq\w*|argvals|(?:wl|wv|wvl|wn|wav|lam)(?:s|en|gth|b)?|var_?labels?\d*|raman_?shifts?",
    re.IGNORECASE,
)

# In NetCDF and Zarr, where many other variables are named after the axis.
_IN_VARIABLE = re.compile(r"wave_?(len|num)|lambda|(^|_)(wl|wvl|wave)s?($|_)|band_?cent")
_NOT_CENTRES = re.compile(
    r"good|bad|fwhm|width|unc|err|std|flag|mask|bounds|bnds|min|max|shift|laser|"
    r"wave_(height|period|dir|speed)"
)
_IN_DIMENSION = re.compile(r"band|channel|spectral")

# An item of a GeoTIFF's band, in lower case and without separators.
BAND_CENTRE_ITEM = "(centr(e|al)|center)?(wavelength|wavenumber)s?(?P<unit>nm|um)?"


def kind_of(name: str) -> str | None:
    """Whether a variable's name, whose words may run together, says wavelength or wavenumber."""
    spelled_out = (kind for kind in ("wavenumber", "wavelength") if kind in name.lower())
    return next(spelled_out, PHYSICAL_NAMES.get(name.lower()))


def axis_word(text: str) -> str:
    """Which of "wavelength" and "wavenumber" a heading says, in any language, or else ""."""
    if _WAVENUMBER.search(text):
        return "wavenumber"
    return "wavelength" if _WAVELENGTH.search(text) else ""


def unit_in(text: str) -> str | None:
    """The unit of a spectral axis, where the text holds one."""
    if found := _UNIT.search(text):
        return axis_unit(found[0]) or WAVENUMBER
    return axis_unit(bracketed(text)) if axis_word(text) else None


def names_axis(text: str) -> bool:
    """Whether a column of this name holds band centres."""
    rest = _UNIT.sub("", text).strip(" ()[]_./").lower()
    return bool(axis_word(text)) or (
        unit_in(text) is not None and rest in ("", "x", "band", "raman shift")
    )


def bracketed(text: str) -> str | None:
    """What stands in the last pair of brackets, where headings put their unit."""
    found = BRACKETS.findall(text)
    return found[-1] if found else None


def names_axis_vector(name: str) -> bool:
    """Whether a MATLAB or R vector of this name holds band centres."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return names_axis(name) or names_axis(spaced) or bool(_VECTOR.fullmatch(name))


def names_axis_variable(name: Hashable, standard_name: str, is_numeric: bool) -> bool:
    """Whether a variable of a NetCDF file or Zarr store holds band centres."""
    if re.match(r"(sensor_band_central_)?radiation_wave", standard_name):
        return True
    word = str(name).lower()
    if not is_numeric:
        return word in PHYSICAL_NAMES  # not the names under a header such as "ID/Wavelength"
    return bool(_IN_VARIABLE.search(word)) and not _NOT_CENTRES.search(word)


def suggests_bands(dim: Hashable) -> bool:
    """Whether a dimension of a NetCDF file or Zarr store is named as if it were spectral."""
    return any(words.search(str(dim).lower()) for words in (_IN_VARIABLE, _IN_DIMENSION))
