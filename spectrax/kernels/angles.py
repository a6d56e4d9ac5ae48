"""Angles between spectra and references."""

import numpy as np

from spectrax.kernels.array_types import (
    Matrix,
    MatrixOut,
    Spectra,
)
from spectrax.kernels.jit import kernel
from spectrax.kernels.missing import fill, is_present
from spectrax.kernels.padded_rows import load_row, products

# Nearer to ±1 than this, a cosine has lost five of its angle's digits.
_NEARLY_ONE = 1 - 1e-5


def angles(
    x: np.ndarray, out: np.ndarray, references: np.ndarray, has: np.ndarray, all_whole: bool
) -> None:
    """Over the bands that both have. `references` and `has` are padded, and 0 at missing bands."""
    halves = np.empty(out.shape)
    _half_tangents(x, halves, references, has, all_whole)
    # NumPy's arctangent is vectorised, where Numba's arccosine took a third of the time.
    np.multiply(np.arctan(halves, out=halves), 2, out=out)


@kernel
def _half_tangents(
    x: Spectra, out: MatrixOut, references: Matrix, has: Matrix, all_whole: bool
) -> None:
    count, width = references.shape
    row, present, zeros = np.zeros((1, width)), np.zeros(width), np.zeros(width)
    dots, theirs, shared = np.zeros(count), np.zeros(count), np.zeros(count)
    is_whole = False
    for i in range(len(x)):
        squares = products(references, x, i, zeros, dots) if is_whole else np.nan
        if not is_present(squares):
            held, changed = load_row(x, i, zeros, row, present)
            is_whole = all_whole and held == x.shape[1]
            if not held:
                fill(out, i, np.nan)
                continue
            for k in range(count if changed else 0):  # neighbours mostly miss the same bands
                size = bands = 0.0
                for j in range(width):
                    size += references[k, j] * references[k, j] * present[j]
                    bands += has[k, j] * present[j]
                theirs[k], shared[k] = size, bands
            if is_whole:  # as its neighbours are, so that no chunk's start rounds differently
                squares = products(references, x, i, zeros, dots)
            else:
                squares = products(references, row, np.int64(0), zeros, dots)
        for k in range(out.shape[1]):
            ours = squares if all_whole else 0.0
            for j in range(0 if all_whole else width):
                ours += row[0, j] * has[k, j] * row[0, j]
            lengths, dot = np.sqrt(ours * theirs[k]), dots[k]
            if shared[k] < 2 or not 0 < lengths < np.inf:
                out[i, k] = np.nan
            elif abs(dot) < _NEARLY_ONE * lengths:
                out[i, k] = np.sqrt((lengths - dot) / (lengths + dot))
            else:  # what is left beside the reference gives the sine, which keeps its digits
                along, left = dot / theirs[k], 0.0
                for j in range(x.shape[1]):
                    rest = x[i, j] - along * references[k, j]
                    left += rest * rest if has[k, j] * present[j] > 0 else 0.0
                tangent = np.sqrt(left * theirs[k]) / (lengths + abs(dot))
                out[i, k] = tangent if dot > 0 else 1 / tangent
