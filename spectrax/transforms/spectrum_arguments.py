"""Array arguments, such as references and weights: checked at the call, matched when planned."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from spectrax.axis.matching import match_bands
from spectrax.axis.names import PHYSICAL_NAMES, is_percent
from spectrax.axis.spectral_axis import Axis, find_axis
from spectrax.base.checks import shown
from spectrax.base.errors import ArgumentError, warn
from spectrax.labels.intake import taken_in
from spectrax.labels.variables import one_spectral_variable

Spectrum = xr.DataArray | ArrayLike
# A short plain list stays one, so that it can be replayed from the recipe.
Checked = xr.DataArray | list[Any]

_LONGEST_LITERAL = 2500


def as_labelled(name: str, value: Any, most_dims: int = 1) -> xr.DataArray:
    """`value` as a numeric DataArray. Plain arrays have their bands last, and no coordinate."""
    if isinstance(value, xr.Dataset):
        value = one_spectral_variable(value)[0]
    if isinstance(value, list | tuple) and value and isinstance(value[0], xr.DataArray | pd.Series):
        value = _stacked(name, value)
    if isinstance(value, xr.DataArray):
        value = taken_in(value)
    else:
        array = taken_in(value)
        if array.dtype.kind not in "biuf" or not 0 < array.ndim <= most_dims:
            raise ArgumentError(
                f"{name} must be a spectrum, as a DataArray or a list of numbers, "
                f"got {shown(value)}."
            )
        value = _with_bands_last(name, array)
    if value.dtype.kind not in "biuf" or not value.ndim or not value.size:
        raise ArgumentError(
            f"{name} must hold a number for each band, got shape {value.shape} of {value.dtype}."
        )
    return value


def spectrum_argument(name: str, value: Any, most_dims: int = 1) -> Checked:
    """A private copy, in memory, of one spectrum or (with `most_dims` 2) of a few."""
    array = as_labelled(name, value, most_dims)
    if array.ndim > most_dims:
        array = array.squeeze(drop=True)
    if not 0 < array.ndim <= most_dims:
        raise ArgumentError(
            f"{name} must be {'one spectrum' if most_dims == 1 else 'a table of spectra'}, but has "
            f"the dimensions {dict(array.sizes)}. Select or average over the others first."
        )
    array = array.compute().astype(np.float64, copy=True)
    plain = isinstance(value, list | tuple | range) and not array.coords
    if plain and array.size <= _LONGEST_LITERAL and np.isfinite(array.values).all():
        return list(np.asarray(value).tolist())
    return array


def weights_argument(value: Any) -> Checked | None:
    if value is None:
        return None
    weights = spectrum_argument("weights", value)
    values = np.asarray(weights, dtype=np.float64)
    if (values < 0).any() or np.isinf(values).any() or not (values > 0).any():
        bad = values[(values < 0) | np.isinf(values)]
        raise ArgumentError(
            "weights must be finite, none negative and some positive, got "
            f"{shown(bad[0]) if bad.size else 'only zeros and NaN'}. Use 0 to leave a band out."
        )
    return weights


def matched(array: xr.DataArray, axis: Axis, what: str) -> xr.DataArray:
    """`array` with its bands last, in the order of `axis`."""
    if axis.name in array.coords and array.coords.variables[axis.name].ndim == 1:
        own = find_axis(array, axis.name)
    elif array.ndim == 1:
        own = find_axis(array, array.dims[0])
    else:
        own = find_axis(array, axis.dim if axis.dim in array.dims else None)
    positions = match_bands(axis, own, what)
    if not np.array_equal(positions, np.arange(axis.size)):
        array = array.isel({own.dim: positions})
    return array if array.dims[-1] == own.dim else array.transpose(..., own.dim)


def band_values(value: Checked, axis: Axis, what: str) -> np.ndarray:
    """The numbers of an array argument in the order of `axis`, with NaN for missing bands."""
    array = matched(as_labelled(what, value, most_dims=2), axis, what)
    values = np.array(array.values, dtype=np.float64, order="C")
    values[np.isinf(values)] = np.nan
    return values


def band_weights(weights: Checked | None, axis: Axis) -> np.ndarray:
    """Weights with a maximum of 1. A missing weight is 0."""
    if weights is None:
        return np.ones(axis.size)
    values = np.nan_to_num(band_values(weights, axis, "the weights"))
    return values / values.max() if values.any() else values


def _with_bands_last(name: str, array: xr.DataArray) -> xr.DataArray:
    """The labels of a Series, or a DataFrame's columns, are band centres, also as text."""
    own, coords = array.dims[-1], {}
    dim = "band"
    if own in array.coords:
        dim = str(own) if str(own).lower() in PHYSICAL_NAMES else "wavelength"
        try:
            coords[dim] = array[own].values.astype(np.float64)
        except (TypeError, ValueError):
            warn(f"The labels of {name} are not band centres, so it is matched by position.")
    return xr.DataArray(array.data, coords, ("spectrum", dim)[-array.ndim :], attrs=array.attrs)


def warn_of_other_scale(what: str, reference: Any, units: str | None) -> None:
    theirs = reference.attrs.get("units") if isinstance(reference, xr.DataArray) else None
    if units and theirs and is_percent(units) != is_percent(theirs):
        warn(
            f"The spectra have the units {units!r}, but {what} has {theirs!r}. Scale one by 100, "
            "and correct its 'units' attribute."
        )


def _stacked(name: str, spectra: Any) -> xr.DataArray:
    """A list of spectra as one table, on the bands of the first."""
    first = as_labelled(name, spectra[0])
    axis = find_axis(first, first.dims[-1])
    rows = [
        band_values(spectrum_argument(name, one), axis, f"one of the {name}") for one in spectra
    ]
    return xr.DataArray(rows, dims=("spectrum", axis.dim), coords=axis.label(axis.values).coords)
