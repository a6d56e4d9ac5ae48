"""What ENVI and GeoTIFF say of each band, as coordinates and back."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import find_axis
from spectrax.axis.units import axis_unit, convert, convert_widths
from spectrax.base.checks import shown
from spectrax.base.errors import FileError, warn
from spectrax.io.cells import as_number
from spectrax.io.file_labels import BAND, GUESSED, spectral_coordinate

# As ENVI spells them, and GDAL after it.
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
_DELETED = 1e30  # libraries mark a deleted centre or width with -1.23e34


@dataclass
class BandInfo:
    """Each list has an item for every band.

    `unit` is that of both the centres and the widths, in any spelling. It `is_guessed` where
    spectrax wrote a unit that it had guessed. `good` is 0 for a band that is flagged as bad.
    """

    centres: np.ndarray | None = None
    unit: str = ""
    is_guessed: bool = False
    widths: np.ndarray | None = None
    good: np.ndarray | None = None
    names: list[str] | None = None

    @classmethod
    def of(cls, array: xr.DataArray) -> Self:
        """What a writer can keep of an array that has its bands last."""
        axis, info = find_axis(array, array.dims[-1]), cls()
        coords = {name: c for name, c in axis.coords.items() if c.ndim == 1}
        if axis.name is not None:
            attrs = coords[axis.name].attrs
            unit = _UNIT_NAMES.get(axis.unit or "", attrs.get("units"))
            info.unit = unit or ("Index" if axis.name == BAND else "Unknown")
            info.centres, info.is_guessed = axis.values, bool(attrs.get(GUESSED))
        if "fwhm" in coords:
            own = axis_unit(coords["fwhm"].attrs.get("units"))
            widths, centres = coords["fwhm"].values, convert(axis.values, axis.unit, own)
            info.widths = convert_widths(widths.astype(np.float64), centres, own, axis.unit)
        if "good_band" in coords:
            info.good = (coords["good_band"].values != 0).astype(int)
        names = coords.get("band_name", coords.get(axis.dim) if axis.name is None else None)
        if array.ndim == 3 and names is not None:
            info.names = [str(name) for name in names.values]
        return info

    def lists(self) -> dict[str, list[float]]:
        """Those of the lists of numbers that it has, under the names that GDAL gives them."""
        lists = {"wavelength": self.centres, "fwhm": self.widths, "bbl": self.good}
        return {name: values.tolist() for name, values in lists.items() if values is not None}

    def coordinates(self, units: str | None) -> tuple[Hashable, dict[Hashable, xr.Variable]]:
        """The spectral dimension and what lies along it. `units` is the user's."""
        centres, stated, name, names = self.centres, self.unit, "wavelength", self.names
        if centres is None and names and (in_names := _centres_in(names)):
            centres, stated, name, names = in_names[0], in_names[1] or stated, "", None
        dim: Hashable = BAND
        coords: dict[Hashable, xr.Variable] = {}
        if centres is not None:
            stated = "" if self.is_guessed and units else stated
            axis = spectral_coordinate(centres, stated=stated, units=units, name=name)
            axis.attrs |= {GUESSED: 1} if self.is_guessed and stated else {}
            dim = axis.dims[0]
            coords[dim] = axis
        if self.widths is not None:
            unit = coords[dim].attrs.get("units") if coords else None
            widths = np.where(self.widths < -_DELETED, np.nan, self.widths)
            coords["fwhm"] = xr.Variable((dim,), widths, {"units": unit} if unit else {})
        if self.good is not None:
            coords["good_band"] = xr.Variable((dim,), self.good != 0)
        if names:
            coords["band_name"] = xr.Variable((dim,), np.array(names, object))
        return dim, coords


def listed_bands(text_of: Callable[[str], str], bands: int, where: str) -> BandInfo:
    """From the text of the lists "wavelength", "fwhm" and "bbl". `where` begins each message."""
    centres = per_band(text_of("wavelength"), "wavelength", bands, where)
    if centres is not None and not (np.abs(centres) < _DELETED).all():
        raise FileError(
            f"{where} has a wavelength that is not finite. Correct or remove that field."
        )
    try:
        widths = per_band(text_of("fwhm"), "fwhm", bands, where)
    except FileError as error:
        warn(f"{error} It is left out.")
        widths = None
    return BandInfo(centres, widths=widths, good=per_band(text_of("bbl"), "bbl", bands, where))


def numbers_in(text: str, name: str, where: str) -> np.ndarray | None:
    """The list called `name`, which has commas or spaces between its numbers. None if empty."""
    items = text.replace(",", " ").split()
    for item in items:
        if as_number(item) is None:
            raise FileError(f"{where} has {shown(item)} in '{name}', which is not a number.")
    return np.array([float(item) for item in items]) if items else None


def per_band(text: str, name: str, bands: int, where: str) -> np.ndarray | None:
    """As `numbers_in`, for a list that needs one number for each band."""
    values = numbers_in(text, name, where)
    if values is not None and values.size != bands:
        hint = " Decimal commas must be points." if values.size == 2 * bands else ""
        raise FileError(
            f"{where} lists {values.size} values of '{name}' for {bands} bands. "
            f"Correct that field or remove it.{hint}"
        )
    return values


def _centres_in(names: list[str]) -> tuple[np.ndarray, str] | None:
    """GDAL keeps the axis only in the band names."""
    found = [match for name in names if (match := _CENTRE_IN_NAME.search(name[-200:]))]
    units = {match[2] or "" for match in found}
    if len(found) != len(names) or len(units) != 1:
        return None
    centres, unit = np.array([float(match[1]) for match in found]), units.pop()
    if not (axis_unit(unit) if unit else spectral_coordinate(centres).dims != (BAND,)):
        return None
    return centres, unit
