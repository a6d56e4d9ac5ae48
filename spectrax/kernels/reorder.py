"""Moving bands around without changing them."""

from typing import Annotated, Any

import numpy as np

from spectrax.kernels.array_types import Arrays, IntegerMatrix, Spectra, SpectraOut
from spectrax.kernels.jit import helper, kernel, portable_kernel
from spectrax.kernels.missing import or_nan
from spectrax.kernels.simd import LANES, item_size, transpose_block

# What instruments and processing software store with the bands apart.
GATHERED = "u1 i2 u2 i4 u4 f4 f8"
Lines = Annotated[np.ndarray, Arrays(GATHERED, 3, layout="A")]


@helper("exact", allocates=False)
def transpose(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a table into the corner of a float table, transposed. Both have contiguous rows."""
    rows, columns = source.shape
    if rows < LANES or columns < LANES:
        for i in range(rows):
            for j in range(columns):
                target[j, i] = source[i, j]
        return
    down, across = source.strides[0] // item_size(source), target.strides[0] // item_size(target)
    for row in range(0, rows, LANES):
        i = min(row, rows - LANES)  # a last block overlaps the one before it
        for column in range(0, columns, LANES):
            j = min(column, columns - LANES)
            transpose_block(source, i * down + j, down, target, j * across + i, across)


def _holds(x: Any, out: Any) -> bool:
    """`out` is float32 for just the types that it holds exactly."""
    return bool((x.dtype.bitwidth <= 16 or x.dtype.name == "float32") == (out.dtype.bitwidth == 32))


@kernel("reordered", allocates=False, only_for=_holds)
def gather_bands(x: Lines, out: SpectraOut) -> None:
    """Copy (lines, bands, spectra) values into a (spectra, bands) table."""
    for line in range(x.shape[0]):
        transpose(x[line], out[line * x.shape[2] :])


@portable_kernel
def take(x: Spectra, out: SpectraOut, slices: IntegerMatrix) -> None:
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
