"""Angles between spectra and references."""

import numpy as np

from spectrax.kernels.jit import kernel
from spectrax.kernels.missing import fill, is_present

# Nearer to ±1 than this, the arccosine has lost five digits.
_NEARLY_ONE = 1 - 1e-5


@kernel
def angles(x: np.ndarray, out: np.ndarray, references: np.ndarray, has: np.ndarray) -> None:
    """Over the bands that both have. `references` have unit length, and 0 where `has` is 0."""
    bands = x.shape[1]
    row, present = np.empty(bands), np.empty(bands)
    all_whole = True
    for k in range(len(has)):
        for j in range(bands):
            all_whole &= has[k, j] > 0
    for i in range(len(x)):
        squares = 0.0
        for j in range(bands):
            row[j] = x[i, j]
            squares += row[j] * row[j]
        is_whole = all_whole and is_present(squares)
        if not is_whole:
            count = 0
            for j in range(bands):
                count += is_present(row[j])
                present[j] = 1.0 if is_present(row[j]) else 0.0
                row[j] = row[j] if is_present(row[j]) else 0.0
            if not count:
                fill(out, i, np.nan)
                continue
        for k in range(len(references)):
            product, ours, theirs, shared = 0.0, squares, 1.0, float(bands)
            if is_whole:
                for j in range(bands):
                    product += row[j] * references[k, j]
            else:
                ours = theirs = shared = 0.0
                for j in range(bands):
                    product += row[j] * references[k, j]
                    ours += row[j] * has[k, j] * row[j]
                    theirs += references[k, j] * references[k, j] * present[j]
                    shared += has[k, j] * present[j]
            if shared < 2 or not (0 < ours < np.inf and theirs > 0):
                out[i, k] = np.nan
                continue
            cosine = product / np.sqrt(ours * theirs)
            if abs(cosine) < _NEARLY_ONE:
                out[i, k] = np.arccos(cosine)
                continue
            # What is left beside the reference gives the sine, which keeps a small angle's digits.
            along, left = product / theirs, 0.0
            for j in range(bands):
                weight = 1.0 if is_whole else has[k, j] * present[j]
                left += weight * (row[j] - along * references[k, j]) ** 2
            small = np.arcsin(np.sqrt(left / ours))
            out[i, k] = small if cosine > 0 else np.pi - small
