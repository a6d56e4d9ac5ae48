"""What the words in headers and title lines say about a column."""

import re
from collections.abc import Iterable

from spectrax.axis.units import WAVENUMBER, axis_unit


def pattern(words: str) -> re.Pattern[str]:
    """Any of these, not inside a longer word."""
    return re.compile(rf"(?<![^\W\d_])(?:{words})(?![^\W\d_])", re.IGNORECASE)


_WAVENUMBER = pattern(r"wave[ _]?num\w*|wellenzahl|nombre d.ondes?|n[uú]mero de onda|wn")
_WAVELENGTH = pattern(
    r"wave[ _]?len\w*|waves?|wl|wvl|wav|lambda|λ|wellenl\w+|longueurs? d.ondes?|longitud de onda|"
    r"comprimento de onda|lunghezza d.onda|golflengte|длина волны|波长|波長"
)
_UNIT = pattern(
    r"nm|[uµμ]m|(?:nano|micro)met(?:er|re)s?|microns?|angstroms?|1/cm|cm ?(?:\^|\*\*)?[-−⁻._][1¹]"
)
BRACKETS = re.compile(r"[(\[]\s*([^()\[\]]{1,40}?)\s*[)\]]")
_IDENTIFIER = pattern(
    r"(?:sample|specimen|scan|plot|lab)?ids?|samples?|names?|no|nr|number|code|label|index|"
    r"probe|muestra|amostra|[ée]chantillon|file(?:name)?|unnamed"
)
_OTHER_SERIES = pattern(r"time|date|year|day|depth|temp\w*|rep\w*|batch|lot|plot|rows?|col|y")
_QUANTITIES = {
    "reflectance": pattern(r"(?<!log )(?<!1/)refl\w*|% ?r|r ?%|^r$|tgt\./ref"),
    "absorbance": pattern(r"abs|absorb\w*|log(?:10)? ?\(?1/(?:[rt]|refl\w*)\)?|-log refl\w*|^a$"),
    "transmittance": pattern(r"transm\w*|% ?t|t ?%|^t$"),
    "kubelka_munk": pattern(r"kubelka.?munk|k-m"),
}
_FILE_NAME = re.compile(
    r"(?<!\S)\S*\.(?:asd|sig|sed|txt|csv|spc|spa?|dpt|j?dx)\b\S*", re.IGNORECASE
)
_VALUE = pattern(r"values?|intensity|counts|signal|response|radiance|^y$")
_STATED = {
    axis: re.compile(rf"^\W*{words}\b\W(.*)", re.IGNORECASE)
    for axis, words in (("x", r"(?:x|wavelength)[ _-]?units?"), ("y", r"y[ _-]?units?"))
}


def axis_word(text: str) -> str:
    """ "wavelength" or "wavenumber" where the text says so, else nothing."""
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


def names_identifier(text: str) -> bool:
    return bool(_IDENTIFIER.search(text)) or text.endswith("ID")


def names_other_series(text: str) -> bool:
    """Whether a column of this name may count up evenly without being a spectral axis."""
    return names_identifier(text) or bool(_OTHER_SERIES.search(text))


def names_value(text: str) -> bool:
    return bool(_VALUE.search(text) or quantity(text))


def quantity(text: str) -> str | None:
    """ "reflectance", "absorbance" and so on, where the text says so."""
    text = _FILE_NAME.sub("", text).strip()  # people call a file of counts "reflectance_01.asd"
    return next((name for name, words in _QUANTITIES.items() if words.search(text)), None)


def without_quantity(text: str) -> str:
    for words in _QUANTITIES.values():
        text = words.sub("", text)
    return text


def bracketed(text: str) -> str | None:
    found = BRACKETS.findall(text)
    return found[-1] if found else None


def percent_in(text: str) -> str | None:
    return "%" if "%" in text or "percent" in text.lower() else None


def stated_in_titles(titles: Iterable[str], axis: str) -> str:
    """What follows "XUNITS" or "Y Units:" in the lines above a table."""
    return next((found[1] for title in titles if (found := _STATED[axis].match(title))), "")
