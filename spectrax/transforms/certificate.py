"""The reflectance of a reference panel: one number, or the spectrum on its certificate."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import at_most
from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.axis.units import convert, is_percent
from spectrax.base.checks import positive, shown
from spectrax.base.errors import ArgumentError, BandError, warn
from spectrax.labels.intake import taken_in
from spectrax.transforms.spectrum_arguments import (
    Checked,
    as_labelled,
    band_values,
    spectrum_argument,
)

# A reflectance factor can pass 1 by a little. The darkest panels on sale reflect 2%.
_BRIGHTEST = 1.5


def reflectance_argument(value: Any) -> Checked | float:
    """A panel's reflectance as a fraction."""
    if isinstance(value, str) or hasattr(value, "__fspath__"):
        raise ArgumentError(
            f"reflectance must be a number or a spectrum, got {shown(str(value))}. Open a "
            "certificate with sx.open_spectra, or on the command line pass it as --panel."
        )
    if isinstance(value, numbers.Real) or getattr(value, "ndim", None) == 0:
        given = taken_in(value)
        fraction = positive("reflectance", given)
        fraction = fraction / 100 if is_percent(given.attrs.get("units")) else fraction
        if fraction > _BRIGHTEST:
            raise ArgumentError(
                f"reflectance is a fraction, got {fraction:g}. For {fraction:g}%, write "
                f"{fraction / 100:g}."
            )
        return fraction
    checked = spectrum_argument("reflectance", value)
    spectrum = as_labelled("reflectance", checked)
    values = spectrum.values[np.isfinite(spectrum.values)]
    if not values.size or values.min() <= 0 or values.max() > 100 * _BRIGHTEST:
        found = f"values from {values.min():g} to {values.max():g}" if values.size else "only NaN"
        raise ArgumentError(
            f"reflectance must be above 0, as a fraction or in percent, got {found}. Check that "
            "this is the panel's certificate, and not a scan of the panel."
        )
    stated, large = is_percent(spectrum.attrs.get("units")), values.max() > _BRIGHTEST
    if stated and values.max() <= 1:
        raise ArgumentError(
            f"reflectance has the units {spectrum.attrs['units']!r}, but its values, up to "
            f"{values.max():g}, look like fractions. Correct its 'units' attribute."
        )
    if large and not stated:
        warn(
            f"The panel's reflectance goes up to {values.max():g}, so it is taken to be in "
            "percent. To say so, set its 'units' attribute to '%', or divide it by 100."
        )
    if not (stated or large):
        return checked
    return spectrum.copy(data=spectrum.values / 100).assign_attrs(units="1")


def panel_reflectance(reflectance: Checked | float, axis: Axis) -> np.ndarray:
    """At each band of `axis`. A certificate's values are joined by straight lines."""
    if not isinstance(reflectance, xr.DataArray | list):
        return np.full(axis.size, float(reflectance))
    spectrum = as_labelled("reflectance", reflectance)
    own = find_axis(spectrum, spectrum.dims[0])
    if own.name is None or axis.name is None:
        return band_values(spectrum, axis, "the panel's reflectance")
    known = np.flatnonzero(np.isfinite(spectrum.values))
    own = own.take(known)
    centres, wanted = own.values, convert(axis.values, axis.unit, own.unit)
    outside = ~(at_most(wanted, centres.max()) & at_most(-wanted, -centres.min()))
    if outside.any():
        raise BandError(
            f"The panel's reflectance ({own.describe()}) does not cover {outside.sum()} of the "
            f"bands of the spectra ({axis.describe()}). Crop the spectra and their references to "
            "its range, or give one number."
            + " If their units differ, state both in 'units'."
            * (None in (own.unit, axis.unit))
        )
    order = np.argsort(centres, kind="stable")
    return np.interp(wanted, centres[order], spectrum.values[known][order])
