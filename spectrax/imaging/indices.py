"""A formula on the spectra's own bands."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import PHYSICAL_NAMES
from spectrax.axis.spectral_axis import Axis
from spectrax.axis.units import axis_unit, convert, convert_widths
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import positive
from spectrax.base.errors import BandError, warn
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.imaging.formulas import INDICES, Band, Formula
from spectrax.labels.attrs import warn_if_undecoded
from spectrax.labels.quantity import Quantity, exceeds_fractions, full_scale
from spectrax.labels.results import only_variable, per_spectrum_dataset

# However far apart a camera's bands are, one that is further off than this is another colour.
_FURTHEST_SHARE = 0.05


def index(spectra: xr.DataArray, axis: Axis, formula: Formula, tolerance: Any) -> xr.DataArray:
    tolerance = None if tolerance is None else positive("tolerance", tolerance)
    positions = _positions(formula, axis, tolerance)
    warn_if_undecoded(spectra)
    used = np.unique(positions)
    data = bands_last(spectra.variable.isel({axis.dim: used}), axis.dim)
    scale = full_scale(spectra.attrs.get("units"))
    _warn_of_other_quantity(formula, spectra, data, is_percent=scale != 1)
    on_table = partial(_on_table, formula, np.searchsorted(used, positions), scale)
    values = map_spectra(on_table, data, 1)[..., 0]
    values = values.astype(bool if formula.is_condition else result_dtype(spectra.dtype))
    named = INDICES.get(name := formula.text.lower())
    attrs = {
        "long_name": name.upper() if named else formula.text,
        "formula": named.formula if named else formula.text,
        "bands_used": axis.values[used],
    }
    variables = {name if named else "index": (values, attrs | {"units": "1"} if named else attrs)}
    step = f"index({formula.text!r})"
    return only_variable(per_spectrum_dataset(spectra, axis.dim, variables, step))


def _on_table(formula: Formula, places: np.ndarray, scale: float, table: np.ndarray) -> np.ndarray:
    """The formula for each row, with its bands in the columns `places`. Indices take fractions."""
    columns = {
        band: table[:, place].astype(np.float64) / (scale if band.of_index else 1)
        for band, place in zip(formula.bands, places, strict=True)
    }
    return formula.values(columns).astype(np.float64, copy=False)


def _positions(formula: Formula, axis: Axis, tolerance: float | None) -> np.ndarray:
    """The numbers of a user's formula are in the axis's unit or, if they fit only so, in nm."""
    in_nm = np.array([band.of_index is not None for band in formula.bands])
    is_physical = axis.unit is not None or str(axis.name).lower() in PHYSICAL_NAMES
    if axis.name is None or not axis.size or (in_nm.any() and not is_physical):
        raise BandError(
            f"{formula.text!r} needs the bands' wavelengths, and these spectra have none. "
            f"Give them with assign_coords(wavelength=({axis.dim!r}, values))."
        )
    written = np.array([band.at for band in formula.bands])
    converted = convert(written, "nm", axis.unit)
    wanted = np.where(in_nm, converted, written)
    found, near = _nearest_good(axis, wanted, tolerance)
    if not near[~in_nm].any() and _nearest_good(axis, converted, tolerance)[1][~in_nm].any():
        wanted = converted
        found, near = _nearest_good(axis, wanted, tolerance)
    if not near.all():
        first = int(near.argmin())
        unit = " nm" if in_nm[first] else ""
        hint = "" if axis.unit else " If the axis is not in nm, set its 'units' attribute."
        raise BandError(
            f"{formula.text!r} needs a band at {written[first]:g}{unit}, but "
            f"the nearest is at {axis.values[found[first]]:g} ({axis.describe()}). Write a formula "
            f"on bands that you have, or allow that distance with tolerance=.{hint}"
        )
    first_at: dict[tuple[int, str | None], Band] = {}
    for band, position in zip(formula.bands, found, strict=True):
        if (other := first_at.setdefault((position, band.of_index), band)) != band:
            raise BandError(
                f"In {formula.text!r}, R{other.at:g} and R{band.at:g} are both nearest the band at "
                f"{axis.values[position]:g}. The bands are too far apart for this formula."
            )
    return found


def _nearest_good(
    axis: Axis, wanted: np.ndarray, tolerance: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest band that is not flagged as bad, and whether it is near enough."""
    distances = np.abs(axis.values - wanted[:, None])
    if (good := axis.coords.get("good_band")) is not None and good.ndim == 1:
        distances[:, good.values == 0] = np.inf
    order = np.argsort(axis.values, kind="stable")  # so that a tie goes the same way in any order
    found = order[distances[:, order].argmin(axis=1)]
    allowed = _reach(axis)[found] if tolerance is None else tolerance
    return found, distances.min(axis=1) <= allowed + 1e-6 * np.abs(axis.values[found])


def _reach(axis: Axis) -> np.ndarray:
    """How far each band stands in for others: a step, but not across a gap, or its half width."""
    centres, places = np.unique(axis.values, return_inverse=True)
    steps = np.diff(centres) if centres.size > 1 else np.full(1, np.inf)
    smaller = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))[places]
    reach = np.minimum(np.maximum(smaller, np.median(steps)), _FURTHEST_SHARE * np.abs(axis.values))
    if (fwhm := axis.coords.get("fwhm")) is not None and fwhm.ndim == 1:
        unit = axis_unit(fwhm.attrs.get("units"))
        at = convert(axis.values, axis.unit, unit)
        return np.fmax(reach, convert_widths(fwhm.values, at, unit, axis.unit) / 2)
    return reach


def _warn_of_other_quantity(
    formula: Formula, spectra: xr.DataArray, data: Any, is_percent: bool
) -> None:
    quantity = Quantity.of(spectra)
    for name in dict.fromkeys(band.of_index for band in formula.bands if band.of_index):
        if quantity.rules_out_reflectance:
            warn(
                f"{name} is defined on reflectance, but these spectra are labelled as "
                f"{quantity.label}."
            )
        elif not is_percent and _depends_on_scale(name) and exceeds_fractions(data):
            warn(
                f"{name} is defined on reflectance from 0 to 1, but these values look like counts "
                "or are scaled. Use flat_field, or divide by their scale factor."
            )


def _depends_on_scale(name: str) -> bool:
    """Whether a named index changes when the spectrum is doubled."""
    formula = Formula.parse(name)
    one, other = ({b: np.array(s / b.at) for b in formula.bands} for s in (100, 200))
    return not np.isclose(formula.values(one), formula.values(other))
