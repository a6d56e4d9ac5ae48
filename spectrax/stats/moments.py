"""Each band's mean, spread and median, and how the moments of two blocks merge."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.axis.spectral_axis import Axis
from spectrax.base.arrays import result_dtype
from spectrax.base.errors import warn
from spectrax.engine.streaming import bands_last, reduce_blocks
from spectrax.engine.threads import thread_map
from spectrax.engine.tiles import contiguous_tiles
from spectrax.stats.subsets import subsample


class Moments(NamedTuple):
    """How many values there are, their mean (0 if none), and Σ of products of their deviations."""

    n: Any
    mean: np.ndarray
    squares: np.ndarray

    def mean_or_nan(self) -> np.ndarray:
        return np.where(self.n > 0, self.mean, np.nan)


def merge_moments(
    a: Moments, b: Moments, products: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.multiply
) -> Moments:
    """Chan, Golub and LeVeque's pairwise update, which subtracts no large sums.

    `products` pairs deviations as `squares` does: `np.outer` for a scatter matrix.
    """
    n = a.n + b.n
    with np.errstate(all="ignore"):
        share, gap = b.n / np.maximum(n, 1), b.mean - a.mean
        squares = products(gap, gap * (a.n * share))
        squares += a.squares
        squares += b.squares
        return Moments(n, a.mean + gap * share, squares)


def varies(sd: np.ndarray, mean: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Where values of this type spread by more than their rounding, by the kernels' rule."""
    from spectrax.kernels.missing import rounding

    return sd > rounding(result_dtype(dtype)) * np.abs(mean)


def band_moments(spectra: xr.DataArray, axis: Axis) -> Moments:
    moments = reduce_blocks(
        bands_last(spectra, axis.dim), _block_moments, merge_moments, flat=False
    )
    warn_if_all_missing(spectra, moments.mean_or_nan())
    return moments


def band_medians(spectra: xr.DataArray, axis: Axis) -> np.ndarray:
    """Each band's median over at most 100,000 spectra."""
    table = subsample(spectra, axis.dim)
    groups = [table[:, start : start + 16] for start in range(0, axis.size, 16)]
    medians = np.concatenate(thread_map(_column_medians, groups))
    warn_if_all_missing(spectra, medians)
    return medians


def warn_if_all_missing(spectra: xr.DataArray, learned: np.ndarray) -> None:
    if spectra.size and np.isnan(learned).all():
        warn("There is no value to learn from, so the result is all NaN. Check the input's mask.")


def _column_medians(table: np.ndarray) -> np.ndarray:
    from spectrax.kernels.quantiles import row_medians

    # Copying the narrow slice first keeps the transposition inside the cache.
    return row_medians(np.array(np.ascontiguousarray(table).T, dtype=np.float64, order="C"))


def _block_moments(block: np.ndarray) -> Moments:
    from spectrax.kernels.band_sums import add_moments

    shift = np.full(block.shape[-1], np.nan)
    n, total, squares = np.zeros((3, block.shape[-1]))
    for tile in contiguous_tiles(block):
        add_moments(tile, shift, n, total, squares)
    offset = total / np.maximum(n, 1)
    return Moments(n, np.where(n > 0, shift + offset, 0), np.maximum(squares - total * offset, 0))
