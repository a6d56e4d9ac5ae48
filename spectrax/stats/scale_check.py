"""Measuring the scale of spectra on a sample of them, in memory or as lazy ones are read."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last, gather
from spectrax.labels.quantity import Scale
from spectrax.stats.subsets import some_of

_MEASURED_SPECTRA = 256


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
