"""Repeatable samples of things that are too many to use, and the scale that one shows."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from statistics import median
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last, gather, watched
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
    rows = _measured_rows(data.size // data.shape[-1])
    if data.flags.c_contiguous and data.dtype == result_dtype(data.dtype):
        return Scale.of(data.reshape(-1, data.shape[-1]), rows)
    return Scale.of(gather(data, rows))


@lru_cache
def _measured_rows(count: int) -> np.ndarray:
    return some_of(count, _MEASURED_SPECTRA)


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
    # A block may be all dark background, which is small beside any fractions.
    waits = is_lazy(spectra.data) and expected.is_of_fractions
    look = partial(_checked, expected, message, may_be_dark or waits)
    return _looked_at(spectra, dim, look, partial(_all_checked, expected, message, may_be_dark))


def with_scale_noted(spectra: xr.DataArray, dim: Hashable, notes: list[Scale]) -> xr.DataArray:
    """The spectra, which add their scale to `notes` once they have all been read."""
    return _looked_at(spectra, dim, measured_scale, partial(_note, notes))


def _looked_at(spectra: xr.DataArray, dim: Hashable, look: Any, conclude: Any) -> xr.DataArray:
    data = watched(bands_last(spectra, dim), look, conclude)
    if not is_lazy(data):
        return spectra
    return spectra.copy(deep=False, data=np.moveaxis(data, -1, spectra.dims.index(dim)))


def _note(notes: list[Scale], blocks: list[Scale | None]) -> None:
    if found := [scale for scale in blocks if scale is not None]:
        typical, largest = zip(*found, strict=True)
        notes.append(Scale(median(typical), max(largest)))


def _checked(
    expected: Scale, message: Callable[[str], str], may_be_dark: bool, data: np.ndarray
) -> tuple[Scale | None, bool]:
    """The scale of a block, and whether it was warned of."""
    found = measured_scale(data)
    if misfit := found is not None and expected.misfit(found, may_be_dark):
        warn(message(misfit))
    return found, bool(misfit)


def _all_checked(
    expected: Scale, message: Callable[[str], str], may_be_dark: bool, blocks: list[Any]
) -> None:
    """What shows only in all the blocks together."""
    notes: list[Scale] = []
    _note(notes, [scale for scale, _ in blocks])
    is_told = any(warned for _, warned in blocks)
    if notes and not is_told and (misfit := expected.misfit(notes[0], may_be_dark)):
        warn(message(misfit))
