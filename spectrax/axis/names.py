"""What the spectral axis is called, in memory and in each kind of file.

The more a name has to prove, the fewer spellings count. A coordinate in memory needs one of a few
exact names. A reader accepts more, since it also checks the values and then renames the axis.
"""

import re
from collections.abc import Hashable

from spectrax.axis.units import WAVENUMBER, axis_unit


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
_WAVENUMBER = whole_words(r"wave[ _]?num\w*|wellenzahl|nombre d.ondes?|n[uú]mero de onda|wn")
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
