"""Repeatable samples of things that are too many to use: drawn by lot, or evenly spaced."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from spectrax.engine.streaming import bands_last, gather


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
