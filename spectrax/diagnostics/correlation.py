"""Correlations over all spectra, from one streaming pass: of bands with y, and with each other."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.matching import band_at
from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.errors import DataError
from spectrax.engine.streaming import bands_last, reduce_blocks
from spectrax.engine.tiles import kernel_table
from spectrax.labels.per_spectrum import RESPONSE, responses
from spectrax.stats.moments import Moments, merge_moments, varies

_FEWEST = 3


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
