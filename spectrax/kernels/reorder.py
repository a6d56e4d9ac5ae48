"""Moving bands around without changing them."""

import numpy as np

from spectrax.kernels.jit import inline, kernel
from spectrax.kernels.missing import or_nan
from spectrax.kernels.simd import LANES, prefetch, transpose_block


@inline
def read_ahead(x: np.ndarray, i: int) -> None:
    """Ask for spectrum `i` now, so that it arrives from memory while an earlier one is treated."""
    for j in range(0, x.shape[1], 512 // np.finfo(x.dtype).bits):
        prefetch(x, i * x.shape[1] + j)


@kernel
def transpose(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a table into the corner of a float table, transposed. Both have contiguous rows."""
    rows, columns = source.shape
    if rows < LANES or columns < LANES:
        for i in range(rows):
            for j in range(columns):
                target[j, i] = source[i, j]
        return
    down, across = source.strides[0] // source.itemsize, target.strides[0] // target.itemsize
    for row in range(0, rows, LANES):
        i = min(row, rows - LANES)  # a last block overlaps the one before it
        for column in range(0, columns, LANES):
            j = min(column, columns - LANES)
            transpose_block(source, i * down + j, down, target, j * across + i, across)


@kernel
def gather_bands(x: np.ndarray, out: np.ndarray) -> None:
    """Copy (lines, bands, spectra) values into a (spectra, bands) table."""
    for line in range(x.shape[0]):
        transpose(x[line], out[line * x.shape[2] :])


@kernel
def take(x: np.ndarray, out: np.ndarray, slices: np.ndarray) -> None:
    """Copy slices of bands, each given as (first band, first output, length, 1 or -1)."""
    for i in range(x.shape[0]):
        for s in range(slices.shape[0]):
            source, target, length = slices[s, 0], slices[s, 1], slices[s, 2]
            if slices[s, 3] > 0:
                for j in range(length):
                    out[i, np.uint64(target + j)] = or_nan(x[i, np.uint64(source + j)])
            else:
                for j in range(length):
                    out[i, np.uint64(target + j)] = or_nan(x[i, np.uint64(source - j)])
