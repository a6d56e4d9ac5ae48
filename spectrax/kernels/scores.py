"""Scores of spectra on a few directions, and what those leave or rebuild of each spectrum."""

import numpy as np

from spectrax.kernels.array_types import Floats, Matrix, Spectra, SpectraOut
from spectrax.kernels.jit import kernel
from spectrax.kernels.missing import fill, is_present, storable


@kernel("reordered")
def project(table: Spectra, mean: Floats, directions: Matrix) -> np.ndarray:
    """(table − mean) @ directions.T in float64, with NaN for a spectrum that misses a band.

    Unlike a BLAS product, this gives equal spectra equal scores wherever they lie in a block.
    """
    count, bands = table.shape
    scores = np.empty((count, len(directions)))
    centred = np.empty(bands)
    for i in range(count):
        for b in range(bands):
            centred[b] = table[i, b] - mean[b]
        for k in range(len(directions)):
            total = 0.0
            for b in range(bands):
                total += centred[b] * directions[k, b]
            # Not np.isfinite, which reordered arithmetic can reduce to True.
            scores[i, k] = total if abs(total) < np.inf else np.nan
    return scores


@kernel("reordered")
def scores_and_residual(
    table: Spectra, mean: Floats, rotations: Matrix, loadings: Matrix
) -> np.ndarray:
    """Each spectrum's scores and then its residual sum of squares. NaN if it misses a band."""
    count, bands = table.shape
    last = len(rotations)
    out = np.empty((count, last + 1))
    centred = np.empty(bands)
    for i in range(count):
        for b in range(bands):
            centred[b] = table[i, b] - mean[b]
        for k in range(last):
            score = 0.0
            for b in range(bands):
                score += centred[b] * rotations[k, b]
            out[i, k] = score
        # Subtracting sums of squares instead would lose a small residual to rounding.
        for k in range(last):
            score = out[i, k]
            for b in range(bands):
                centred[b] -= score * loadings[k, b]
        squares = 0.0
        for b in range(bands):
            squares += centred[b] * centred[b]
        out[i, last] = squares
        if not squares < np.inf:
            out[i] = np.nan
    return out


@kernel("reordered")
def add_low_rank(
    x: Spectra,
    out: SpectraOut,
    mean: Floats,
    directions: Matrix,
    loadings: Matrix,
    base: Floats,
    keep: bool,
) -> None:
    """base + (x − mean) @ directions.T @ loadings, and with `keep` also + (x − mean).

    This dense map of low rank serves projections and transfer between instruments. Bands where
    `mean` is NaN are not used. A spectrum that misses any other is NaN throughout.
    """
    centred, total = np.empty(x.shape[1]), np.empty(out.shape[1])
    for i in range(x.shape[0]):
        missing = 0
        for j in range(x.shape[1]):
            centred[j] = x[i, j] - mean[j] if is_present(mean[j]) else 0.0
            missing += is_present(mean[j]) & (not is_present(x[i, j]))
        if missing:
            fill(out, i, np.nan)
            continue
        for j in range(out.shape[1]):
            total[j] = centred[j] if keep else 0.0
        for k in range(len(directions)):
            score = 0.0
            for j in range(x.shape[1]):
                score += centred[j] * directions[k, j]
            for j in range(out.shape[1]):
                total[j] += score * loadings[k, j]
        for j in range(out.shape[1]):
            out[i, j] = storable(total[j] + base[j], out)
