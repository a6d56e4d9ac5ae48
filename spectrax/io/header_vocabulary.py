"""What headings and title lines say about columns other than the spectral axis."""

import re
from collections.abc import Iterable

from spectrax.axis.names import whole_words
from spectrax.io.cells import unguarded
from spectrax.labels.quantity import ratio_in

_IDENTIFIER = whole_words(
    r"(?:sample|specimen|scan|plot|lab)?ids?|samples?|names?|no|nr|number|code|label|index|"
    r"probe|muestra|amostra|[ée]chantillon|file(?:name)?|unnamed"
)
_OTHER_SERIES = whole_words(r"time|date|year|day|depth|temp\w*|rep\w*|batch|lot|plot|rows?|col|y")
_VALUE = whole_words(r"values?|intensity|counts|signal|response|radiance|^y$")
_STATED = {
    axis: re.compile(rf"^\W*{words}\b\W(.*)", re.IGNORECASE)
    for axis, words in (("x", r"(?:x|wavelength)[ _-]?units?"), ("y", r"y[ _-]?units?"))
}
_UNITS_IN_NAME = re.compile(r"(.+) \[([^\[\]]*)\]", re.DOTALL)


def names_identifier(text: str) -> bool:
    return bool(_IDENTIFIER.search(text)) or text.endswith("ID")


def names_other_series(text: str) -> bool:
    """Whether a column of this name may count up evenly without being a spectral axis."""
    return names_identifier(text) or bool(_OTHER_SERIES.search(text))


def names_value(text: str) -> bool:
    return bool(_VALUE.search(text) or ratio_in(text))


def percent_in(text: str) -> str | None:
    return "%" if "%" in text or "percent" in text.lower() else None


def stated_in_titles(titles: Iterable[str], axis: str) -> str:
    """What follows "XUNITS" or "Y Units:" in the lines above a table."""
    return next((found[1] for title in titles if (found := _STATED[axis].match(title))), "")


def name_and_units(header: str) -> tuple[str, dict[str, str]]:
    """The name and the attributes of a coordinate, from a heading such as "fat [%]"."""
    header = unguarded(header)
    if re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", header):  # how pandas and readr name an empty cell
        return "", {}
    if found := _UNITS_IN_NAME.fullmatch(header):
        return found[1], {"units": found[2]} if found[2] else {}
    return header, {}
