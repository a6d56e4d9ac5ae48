"""The names and coordinates that every reader gives, above all the spectral one and its unit."""

import re
from collections.abc import Container, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import (
    SPECTRAL_NAMES,
    WAVENUMBER,
    axis_name,
    axis_unit,
    axis_word,
    kind_of,
    whole_words,
)
from spectrax.base.checks import listed, shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, warn
from spectrax.io.cells import unguarded
from spectrax.labels.quantity import ratio_in

BAND = "band"
# The columns in which a table of objects keeps these attributes of its spectra.
TREATMENT_COLUMNS = {"nir_quantity": "long_name", "nir_recipe": "nir_recipe"}
DEFAULT_NAME = "spectra"
GUESSED = "units_guessed"
# Attributes that tell a reader how to decode one variable, and so must not pass to another.
PACKING_ATTRS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
CF_ATTRS = frozenset({*PACKING_ATTRS, "coordinates", "grid_mapping", "bounds", "dtype"})
_NO_UNIT = frozenset({"", "-", "1", "unknown", "none", "n/a", "unspecified", "undefined"})
_POSITIONS = frozenset({"index", "band", "bands", "channel", "pixel", "pixels", "points"})
_LONGEST_FIXED_TEXT = 256
_MOST_LISTED = 20
_IDENTIFIER = whole_words(
    r"(?:sample|specimen|scan|plot|lab)?ids?|samples?|names?|no|nr|number|code|label|index|"
    r"probe|muestra|amostra|[ée]chantillon|file(?:name)?|unnamed"
)
_OTHER_SERIES = whole_words(r"time|date|year|day|depth|temp\w*|rep\w*|batch|lot|plot|rows?|col|y")
_VALUE = whole_words(r"values?|intensity|counts|signal|response|radiance|^y$")
_RAMAN = whole_words("raman")
_NEAR_INFRARED = whole_words(r"(?:ft|v|vis)?nirs?|swir|near.infra.?red")
_LASER_LINE = re.compile(r"\b(?:488|514|532|633|638|785|830|1064) ?nm")
_NOT_THE_METHOD = whole_words(
    r"nm|by(?= \S+ raman)|dr|prof|^\W*(?:operator|user|author|analyst|owner|contact|customer|"
    r"(?:instrument|spectrometer|device|model|accessory|software))"
)
_STATED = {
    axis: re.compile(rf"^\W*{words}\b\W(.*)", re.IGNORECASE)
    for axis, words in (("x", r"(?:x|wavelength)[ _-]?units?"), ("y", r"y[ _-]?units?"))
}
_UNITS_IN_NAME = re.compile(r"(.+) \[([^\[\]]*)\]", re.DOTALL)


def text_array(texts: Sequence[str]) -> np.ndarray:
    """One long remark would make every cell of a fixed-width array as long."""
    return np.array(texts, object if max(map(len, texts), default=0) > _LONGEST_FIXED_TEXT else str)


def free_name(name: str, taken: Container[Hashable], is_misleading: bool = False) -> str:
    """A name for a column's coordinate that is not `taken`, and does not pass for the axis."""
    if is_misleading or name.lower() in SPECTRAL_NAMES:
        name += "_column"
    free, count = name, 1
    while free in taken:
        count += 1
        free = f"{name}_{count}"
    return free


def no_such_variable(variable: Hashable, names: Sequence[str]) -> ArgumentError:
    return ArgumentError(
        f"It has no variable {shown(variable)}; it has {listed(map(str, names[:_MOST_LISTED]))}."
        + suggestion(variable, names)
    )


def checked_units(units: Any) -> str | None:
    """The short form of the user's `units=`."""
    if units is not None and axis_unit(units) is None:
        raise ArgumentError(
            f"units must be a unit of the spectral axis, such as 'nm', 'um', 'm' or 'cm-1', "
            f"got {shown(units)}."
        )
    return axis_unit(units)


def spectral_coordinate(
    values: Any, *, stated: str | None = None, units: str | None = None, name: str = ""
) -> xr.Variable:
    """The coordinate for band centres read from a file. Its one dimension is also its name.

    `stated` is the file's unit in any spelling, `units` the user's, and `name` what the file calls
    the axis, which steers a guess. A file with no centres has the bare dimension `BAND` instead.
    """
    values = np.asarray(values)
    if values.dtype.kind not in "iuf":
        values = values.astype(np.float64)
    if not np.isfinite(values).all():
        position = np.flatnonzero(~np.isfinite(values))[0] + 1
        raise FileError(f"The spectral axis has no value for band {position} of {values.size}.")
    stated = "" if stated is None else str(stated).strip()
    given, known = checked_units(units), axis_unit(stated)
    if given and known and given != known:
        raise ArgumentError(
            f"The file states that its axis is in {known}, but units={units!r} was given. "
            f"Leave it out; the step convert_axis({given!r}) converts."
        )
    if unit := known or given:
        return xr.Variable((axis_name(unit),), values, {"units": unit})
    named = kind_of(name)
    if stated.lower() in _POSITIONS:
        return xr.Variable((BAND,), values)
    if stated.lower() not in _NO_UNIT:  # GHz, eV: kept, though nothing converts them
        return xr.Variable((named or BAND,), values, {"units": stated})
    if guess := _guess_unit(values, named):
        return xr.Variable((axis_name(guess),), values, {"units": guess, GUESSED: 1})
    return xr.Variable((named or BAND,), values)


def _guess_unit(values: np.ndarray, named: str | None) -> str | None:
    """The unit in which these would be optical bands, or None for band numbers."""
    if not values.size:
        return None
    low, high = float(values.min()), float(values.max())
    if low <= 0 and named == "wavenumber" and (low < 0 or high > values.size):  # Raman shifts
        return WAVENUMBER
    if low <= 0 or (low == 1 and (values == np.round(values)).all()):
        return None
    if named == "wavenumber":
        return WAVENUMBER
    if high < 1e-3:
        return "m"
    if low >= 0.1 and high <= 30 and (named or (values != np.round(values)).any()):
        return "um"
    if low >= 100 and (named or high <= 3400):
        return "nm"
    return WAVENUMBER if low >= 100 else None


def kind_of_axis(name: str, context: str) -> str:
    """What an axis of this `name` is, if it says. Else a `context` of Raman makes it a shift."""
    return axis_word(name) or ("wavenumber" if _RAMAN.search(context) else "")


def raman_title(titles: Sequence[str]) -> str | None:
    """The title that calls the spectra Raman spectra, and not a person or an instrument."""
    if any(map(_NEAR_INFRARED.search, titles)):
        return None
    named = filter(_RAMAN.search, titles)
    return next((t for t in named if not _NOT_THE_METHOD.search(_LASER_LINE.sub("", t))), None)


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


def with_recorded_treatment(spectra: xr.DataArray) -> xr.DataArray:
    """A table with its `TREATMENT_COLUMNS` as the attributes that they were."""
    for name, key in TREATMENT_COLUMNS.items():
        if name not in spectra.coords or spectra[name].dtype.kind not in "OUT":
            continue
        first, *others = dict.fromkeys(spectra[name].values.ravel().tolist())
        if others:
            warn(
                f"The rows differ in their {name}, such as {first!r} and {others[0]!r}, so they "
                "were not prepared alike and should not go into one model."
            )
        else:
            spectra = spectra.drop_vars(name).assign_attrs({key: first})
    return spectra
