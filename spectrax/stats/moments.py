"""Counts, means and sums of squares: how those of two blocks merge, and when a spread is real."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.arrays import result_dtype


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
