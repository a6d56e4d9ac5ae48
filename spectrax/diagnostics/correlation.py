"""Straight lines: bands against y and each other, and spectra against the axis or a reference."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import band_at
from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.checks import number
from spectrax.base.errors import BandError, DataError
from spectrax.engine.streaming import bands_last, map_spectra, reduce_blocks
from spectrax.engine.tiles import kernel_table
from spectrax.labels.per_spectrum import RESPONSE, responses
from spectrax.labels.results import per_spectrum_dataset, units_of
from spectrax.pipeline.pipeline import Pipeline
from spectrax.stats.moments import Moments, merge_moments, varies
from spectrax.transforms.spectrum_arguments import (
    band_values,
    band_weights,
    spectrum_argument,
    weights_argument,
)

_FEWEST = 3
# Under this R², MSC leaves a spectrum more than 3 times the reference's spread away from it.
_LEAST_EXPLAINED = 0.1


def correlation(spectra: xr.DataArray, axis: Axis, y: Any) -> xr.DataArray:
    found, several = responses(spectra, axis.dim, y)
    for values in found:
        present = values.values[np.isfinite(values.values)]
        if present.size < _FEWEST or not np.ptp(present):
            raise DataError(
                f"A correlation needs at least {_FEWEST} values that are not all the same, but "
                f"{values.name!r} has {present.size}, of which {np.unique(present).size} differ."
            )
    data = bands_last(spectra, axis.dim)
    moments = _moments_with(data, np.stack([values.values for values in found], axis=-1))
    r = _pearson(moments, spectra.dtype).T.astype(result_dtype(spectra.dtype))
    names = [values.name for values in found]
    coords = {name: coord for name, coord in axis.coords.items() if coord.ndim == 1}
    result = xr.DataArray(r, {**coords, RESPONSE: names}, (axis.dim, RESPONSE), name="correlation")
    result.attrs["long_name"] = "correlation" if several else f"correlation with {names[0]}"
    return result if several else result.squeeze(RESPONSE, drop=True)


def collinearity(spectra: xr.DataArray, axis: Axis, a: Any, b: Any) -> xr.DataArray:
    bands = [band_at(axis, name, value) for name, value in (("a", a), ("b", b))]
    pair = bands_last(spectra.variable.isel({axis.dim: bands}), axis.dim)
    moments = reduce_blocks(pair, partial(_summarise_joined, 1), _merge)
    centres = axis.values[bands]
    if (count := int(moments.n.item())) < _FEWEST:
        raise DataError(
            f"Only {count} spectra have both the bands at {centres[0]:g} and {centres[1]:g}, and a "
            f"correlation needs {_FEWEST}. Choose other bands."
        )
    units = {"units": axis.unit} if axis.unit else {}
    return xr.DataArray(
        _pearson(moments, spectra.dtype, spectra.dtype).item() ** 2,
        coords={"a": ((), centres[0], units), "b": ((), centres[1], units)},
        name="collinearity",
        attrs={"long_name": "R² between two bands"},
    )


def _moments_with(data: Any, y: np.ndarray) -> Moments:
    """`paired_moments` of a bands-last array with each response, each as (responses, bands)."""
    if not is_lazy(data):
        return _summarise(data.reshape(-1, data.shape[-1]), y.reshape(-1, y.shape[-1]))
    import dask.array

    beside = dask.array.from_array(y, chunks=(*data.chunks[:-1], -1))
    joined = dask.array.concatenate([data, beside], axis=-1).rechunk({-1: -1})
    return reduce_blocks(joined, partial(_summarise_joined, y.shape[-1]), _merge)


def _summarise_joined(count: int, table: np.ndarray) -> Moments:
    return _summarise(table[:, :-count], table[:, -count:])


def _summarise(table: np.ndarray, y: np.ndarray) -> Moments:
    from spectrax.kernels.band_sums import paired_moments

    table = kernel_table(table, np.ones(table.shape[1], bool))
    columns = np.array(y.T, np.float64, order="C")
    sums = np.stack([paired_moments(table, column) for column in columns], axis=1)
    return Moments(sums[0], sums[1:3], sums[3:])


def _merge(a: Moments, b: Moments) -> Moments:
    return merge_moments(a, b, lambda u, v: u[[0, 1, 0]] * v[[0, 1, 1]])  # xx, yy and xy


def _pearson(moments: Moments, x_type: np.dtype, y_type: Any = np.float64) -> np.ndarray:
    """NaN for too few pairs, and where either varies by no more than its rounding."""
    count, (x_mean, y_mean), (xx, yy, xy) = moments
    defined = count >= _FEWEST
    with np.errstate(all="ignore"):
        defined &= varies(np.sqrt(xx / count), x_mean, x_type)
        defined &= varies(np.sqrt(yy / count), y_mean, np.dtype(y_type))
        return np.where(defined, np.clip(xy / (np.sqrt(xx) * np.sqrt(yy)), -1, 1), np.nan)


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
