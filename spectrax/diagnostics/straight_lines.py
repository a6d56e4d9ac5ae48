"""Each spectrum against a line: in the coordinate (trend), or in a reference (scatter)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.checks import number
from spectrax.base.errors import BandError
from spectrax.engine.streaming import bands_last, map_spectra
from spectrax.engine.tiles import kernel_table
from spectrax.labels.results import per_spectrum_dataset, units_of
from spectrax.pipeline.pipeline import Pipeline
from spectrax.transforms.spectrum_arguments import (
    band_values,
    band_weights,
    spectrum_argument,
    weights_argument,
)

# Under this R², MSC leaves a spectrum more than 3 times the reference's spread away from it.
_LEAST_EXPLAINED = 0.1


def trend(spectra: xr.DataArray, axis: Axis) -> xr.Dataset:
    if axis.size < 2:
        raise BandError(f"A trend needs at least 2 bands, but there are {axis.size}.")
    fits = _fit(partial(_on_table, _trend, axis.values, np.ones(axis.size)), 5, spectra, axis)
    units = units_of(spectra.attrs)
    per_band = {"units": f"{units['units']}/({axis.unit})"} if units and axis.unit else {}
    about = {
        "slope": {"long_name": "slope of the straight line", **per_band},
        "intercept": {"long_name": "intercept of the straight line", **units},
        "quadratic_t": {"long_name": "t value of the quadratic term"},
        "linear_r2": {"long_name": "R² of the straight line"},
        "quadratic_r2": {"long_name": "R² of the parabola"},
    }
    variables = {name: (fits[..., i], attrs) for i, (name, attrs) in enumerate(about.items())}
    return per_spectrum_dataset(spectra, axis.dim, variables, "trend")


def scatter_fit(
    spectra: xr.DataArray, axis: Axis, reference: Any, weights: Any, min_slope: Any
) -> xr.Dataset:
    min_slope = number("min_slope", min_slope)
    msc = Pipeline().msc(reference, weights).fit(spectra, dim=axis.key)
    if isinstance(reference, str):
        reference = msc.learned("msc")["reference"]
    reference = band_values(spectrum_argument("reference", reference), axis, "the reference")
    weights = band_weights(weights_argument(weights), axis)
    known = np.isfinite(reference)
    regressor, weights = np.where(known, reference, 0.0), np.where(known, weights, 0.0)
    on_table = partial(_on_table, partial(_scatter, min_slope), regressor, weights)
    fits = _fit(on_table, 4, spectra, axis)
    units = units_of(spectra.attrs)
    variables = {
        "offset": (fits[..., 0], {"long_name": "offset against the reference", **units}),
        "slope": (fits[..., 1], {"long_name": "slope against the reference"}),
        "residual": (fits[..., 2], {"long_name": "root mean square residual", **units}),
        "suspect": (fits[..., 3] == 1, {"long_name": "slope negative or near zero"}),
    }
    return per_spectrum_dataset(spectra, axis.dim, variables, "scatter_fit")


def _fit(on_table: Callable[..., Any], width: int, spectra: xr.DataArray, axis: Axis) -> Any:
    fits = map_spectra(on_table, bands_last(spectra, axis.dim), width)
    return fits.astype(result_dtype(spectra.dtype), copy=False)


def _on_table(
    figures: Callable[[np.ndarray, float], list[np.ndarray]],
    regressor: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
) -> np.ndarray:
    from spectrax.kernels.line_fits import fit_lines

    table = kernel_table(table, np.ones(table.shape[1], bool))
    # The share of a sum of squares that may be only the rounding of the values, or of their sums.
    rounding = max(float(np.finfo(table.dtype).eps), 1e-14) ** 2
    with np.errstate(all="ignore"):
        return np.stack(figures(fit_lines(table, regressor, weights).T, rounding), axis=1)


def _trend(fits: np.ndarray, rounding: float) -> list[np.ndarray]:
    count, _, intercept, slope, energy, total, about_line, about_parabola, curvature = fits
    total = np.where(total > rounding * energy, total, np.nan)
    scatters = (about_parabola > rounding * energy) & (count > 3)
    t = np.where(scatters, curvature / np.sqrt(about_parabola / (count - 3)), np.nan)
    return [slope, intercept, t, 1 - about_line / total, 1 - about_parabola / total]


def _scatter(min_slope: float, fits: np.ndarray, rounding: float) -> list[np.ndarray]:
    _, weight, offset, slope, energy, total, about_line, _, _ = fits
    unlike = (about_line > (1 - _LEAST_EXPLAINED) * total) | (total <= rounding * energy)
    suspect = (slope <= 0) | (slope < min_slope) | unlike
    return [offset, slope, np.sqrt(about_line / weight), suspect]
