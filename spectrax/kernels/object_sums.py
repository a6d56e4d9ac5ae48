"""Sums for finding objects, and for their spectra."""

from typing import Annotated

import numpy as np

from spectrax.kernels.array_types import Arrays, Floats, Matrix, MatrixOut, Spectra
from spectrax.kernels.jit import kernel
from spectrax.kernels.missing import is_present

Rows = Annotated[np.ndarray, Arrays("i4", 1)]
RowImage = Annotated[np.ndarray, Arrays("i4", 2)]


@kernel("reordered")
def mean_of_bands(x: Spectra) -> np.ndarray:
    """Of each spectrum, over the bands that it has."""
    out = np.empty(x.shape[0])
    for i in range(x.shape[0]):
        count = total = 0.0
        for j in range(x.shape[1]):
            present = is_present(x[i, j])
            count += present
            total += np.float64(x[i, j]) if present else 0.0
        out[i] = total / count
    return out


@kernel("reordered")
def areas_and_centres(rows: RowImage, count: int, y: Floats, x: Floats) -> np.ndarray:
    """For each row of the table, its number of pixels and the sums of their y and their x."""
    out = np.zeros((count + 1, 3))  # the last is for the background
    for i in range(rows.shape[0]):
        start = 0
        across = 0.0
        for j in range(rows.shape[1]):
            across += x[j]
            if j + 1 == rows.shape[1] or rows[i, j + 1] != rows[i, j]:
                out[rows[i, j], 0] += j + 1 - start
                out[rows[i, j], 1] += (j + 1 - start) * y[i]
                out[rows[i, j], 2] += across
                start, across = j + 1, 0.0
    return out[:count]


@kernel("reordered")
def add_by_row(x: Spectra, rows: Rows, sums: MatrixOut, absent: MatrixOut) -> None:
    """Add each spectrum to its row of `sums`, unless that is -1, and count its missing bands."""
    for i in range(x.shape[0]):
        row = rows[i]
        if row >= 0:
            missing = False
            for j in range(x.shape[1]):
                present = is_present(x[i, j])
                value = np.float64(x[i, j]) if present else 0.0
                sums[row, j] += value
                missing |= not present
            for j in range(x.shape[1] if missing else 0):
                count = 1.0 - is_present(x[i, j])
                absent[row, j] += count


@kernel("reordered")
def add_squares_by_row(x: Spectra, rows: Rows, means: Matrix, squares: MatrixOut) -> None:
    for i in range(x.shape[0]):
        row = rows[i]
        if row >= 0:
            for j in range(x.shape[1]):
                gap = x[i, j] - means[row, j] if is_present(x[i, j]) else 0.0
                squares[row, j] += gap * gap
