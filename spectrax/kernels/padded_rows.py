"""Dot products of one spectrum with a few others, in whole vectors, also where it misses bands.

With these, spectral angles take under half the time that they do with plain loops.
"""

import numpy as np

from spectrax.kernels.jit import inline, lean_kernel
from spectrax.kernels.missing import is_present
from spectrax.kernels.simd import LANES, load, prefetch, splat, total

_AHEAD = 512


def padded(table: np.ndarray) -> np.ndarray:
    """With zeros up to a multiple of four rows, and whole vectors in each."""
    rows, bands = table.shape
    return np.pad(np.ascontiguousarray(table, np.float64), [(0, -rows % 4), (0, -bands % LANES)])


@inline
def load_row(
    x: np.ndarray, i: int, origin: np.ndarray, row: np.ndarray, present: np.ndarray
) -> tuple[int, bool]:
    """Put spectrum `i` less `origin` in a table of one `row`, with 0 where it is missing.

    `present` becomes 1 at the other bands. Returns their number, and whether they have changed.
    """
    count = changes = 0
    for j in range(x.shape[1]):
        value = x[i, j] - origin[j]
        count += is_present(value)
        changes += is_present(value) != (present[j] > 0)
        row[0, j] = value if is_present(value) else 0.0
        present[j] = 1.0 if is_present(value) else 0.0
    return count, changes > 0


@lean_kernel
def products(
    table: np.ndarray, x: np.ndarray, i: int | np.int64, origin: np.ndarray, out: np.ndarray
) -> float:
    """`out` = a `padded` table @ (x[i] − `origin`). Returns that difference's sum of squares."""
    bands, width, size = x.shape[1], table.shape[1], 0.0
    for k in range(0, len(table), 4):
        a = b = c = d = squares = splat(0.0)
        for j in range(0, bands - LANES + 1, LANES):
            prefetch(x, i * bands + j + _AHEAD)
            values, at = load(x, i * bands + j) - load(origin, j), k * width + j
            a, b = a + values * load(table, at), b + values * load(table, at + width)
            c = c + values * load(table, at + 2 * width)
            d = d + values * load(table, at + 3 * width)
            squares = squares + values * values
        p, q, r, s, size = total(a), total(b), total(c), total(d), total(squares)
        for j in range(bands - bands % LANES, bands):
            value = x[i, j] - origin[j]
            p, q = p + value * table[k, j], q + value * table[k + 1, j]
            r, s = r + value * table[k + 2, j], s + value * table[k + 3, j]
            size += value * value
        out[k], out[k + 1], out[k + 2], out[k + 3] = p, q, r, s
    return size
