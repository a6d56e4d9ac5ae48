"""Units of the spectral axis and of spectra."""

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
