"""Repeatable samples of things that are too many to use, and the scale that one shows."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last, gather
from spectrax.labels.quantity import Scale

_MEASURED_SPECTRA = 256


def some_of(count: int, limit: int = 100_000, seed: int | np.random.Generator = 0) -> np.ndarray:
    """At most `limit` of the positions under `count`, in order, and always the same ones.

    This is for spectra, where a regular stride could fall into step with an image's columns.
    """
    if count <= limit:
        return np.arange(count)
    return np.sort(np.random.default_rng(seed).choice(count, limit, replace=False))


def evenly(positions: np.ndarray, limit: int) -> np.ndarray:
    """The middle one of each of at most `limit` equal stretches. This is for an image's lines."""
    count = min(limit, len(positions))
    return positions[(2 * np.arange(count) + 1) * len(positions) // max(2 * count, 1)]


def subsample(spectra: xr.DataArray, dim: Hashable) -> np.ndarray:
    """`some_of` the spectra as a table: the same ones in any chunking and dimension order."""
    others = sorted((d for d in spectra.dims if d != dim), key=str)
    data = bands_last(spectra.variable.transpose(*others, dim), dim)
    return gather(data, some_of(int(np.prod(data.shape[:-1]))))


def subsample_with_y(
    spectra: xr.DataArray, dim: Hashable, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`some_of` the spectra that have all their reference values, and those values."""
    known = np.flatnonzero(np.isfinite(y).all(axis=1))
    rows = known[some_of(known.size)]
    return gather(bands_last(spectra, dim), rows), y[rows]


def measured_scale(data: np.ndarray) -> Scale | None:
    """Of an array in memory, with the bands last."""
    return Scale.of(gather(data, some_of(data.size // data.shape[-1], _MEASURED_SPECTRA)))


def with_scale_checked(
    spectra: xr.DataArray,
    dim: Hashable,
    expected: Scale,
    message: Callable[[str], str],
    may_be_dark: bool = False,
) -> xr.DataArray:
    """Warn with `message("larger")` or `message("smaller")` if they are on another scale.

    Go on with the result, since a lazy array warns when its blocks are read.
    """
    data = bands_last(spectra, dim)
    if not is_lazy(data):
        _checked(expected, message, may_be_dark, data)
        return spectra
    # A block may be all dark background, which is small beside any fractions.
    check = partial(_checked, expected, message, may_be_dark or expected.is_of_fractions)
    meta = np.empty((0,) * data.ndim, data.dtype)
    checked = np.moveaxis(data.map_blocks(check, meta=meta), -1, spectra.dims.index(dim))
    return spectra.copy(deep=False, data=checked)


def _checked(
    expected: Scale, message: Callable[[str], str], may_be_dark: bool, data: np.ndarray
) -> np.ndarray:
    found = measured_scale(data)
    if found is not None and (misfit := expected.misfit(found, may_be_dark)):
        warn(message(misfit))
    return data
