"""Scores of spectra on a few directions, what those leave or rebuild, and distances.

Every distance is squared. Equal spectra give equal results wherever they lie in a table.
"""

import numpy as np

from spectrax.kernels.array_types import Floats, Integers, Matrix, MatrixOut, Spectra, SpectraOut
from spectrax.kernels.jit import kernel
from spectrax.kernels.missing import fill, is_present, storable
from spectrax.kernels.simd import LANES, load_some, maximum, splat, where_present
from spectrax.kernels.simd import total as sum_lanes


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


@kernel("fused")
def before_filter(
    starts: Integers, weights: Matrix, outputs: Integers, directions: Matrix, bands: int
) -> np.ndarray:
    """Directions on some `outputs` of a filter, as directions on the `bands` that it takes.

    A last row is 1 at the bands that those outputs read.
    """
    result = np.empty((len(directions) + 1, bands))
    result[:] = 0.0
    for n in range(len(outputs)):
        for tap in range(weights.shape[1]):
            band, weight = starts[outputs[n]] + tap, weights[outputs[n], tap]
            if weight != 0:
                result[len(directions), band] = 1.0
                for k in range(len(directions)):
                    result[k, band] += weight * directions[k, n]
    return result


@kernel("exact")
def mean_sizes(table: Spectra, rows: Integers) -> np.ndarray:
    """The mean absolute value of each of these rows, over the bands that it has."""
    sizes, bands, zero = np.empty(len(rows)), table.shape[1], splat(0.0)
    for i in range(len(rows)):
        sums = counts = zero
        for b in range(0, bands, LANES):
            values = load_some(table, rows[i] * bands + b, min(LANES, bands - b), np.nan)
            sums = sums + where_present(values, maximum(values, zero - values))
            counts = counts + where_present(values, splat(1.0))
        sizes[i] = sum_lanes(sums) / sum_lanes(counts)
    return sizes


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


@kernel("reordered")
def nearest_target(table: Spectra, targets: Matrix) -> np.ndarray:
    """Two columns: the distance from each row to its nearest target, and which one that is."""
    count, width = table.shape
    found = np.empty((count, 2))
    row = np.empty(width)
    for i in range(count):
        for b in range(width):
            row[b] = table[i, b]
        least, which = np.inf, 0
        for t in range(len(targets) if abs(row[0]) < np.inf else 0):
            total = 0.0
            for b in range(width):
                step = row[b] - targets[t, b]
                total += step * step
            if total < least:
                least, which = total, t
        found[i, 0], found[i, 1] = least, which
    return found


@kernel("reordered")
def sketch(table: Spectra, centre: Floats, directions: Matrix) -> np.ndarray:
    """Each row's scores on orthonormal `directions`, then three more columns.

    They are an upper bound on the length of what the scores leave out, the row's (unsquared)
    distance from `centre`, and a 53-bit hash of its values.
    """
    count, width = table.shape
    kept = len(directions)
    result = np.empty((count, kept + 3))
    row = np.empty(width)
    bits = row.view(np.uint64)
    for i in range(count):
        for b in range(width):
            row[b] = table[i, b]
        digest = np.uint64(0)
        for b in range(width):
            mixed = bits[b] + np.uint64(b + 1) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            digest += mixed ^ (mixed >> np.uint64(31))
        squared = 0.0
        for b in range(width):
            row[b] -= centre[b]
            squared += row[b] * row[b]
        left = squared
        for k in range(kept):
            score = 0.0
            for b in range(width):
                score += row[b] * directions[k, b]
            result[i, k] = score
            left -= score * score
        result[i, kept] = np.sqrt(max(left, 0.0) + 1e-13 * squared)
        result[i, kept + 1] = np.sqrt(squared)
        result[i, kept + 2] = digest >> np.uint64(11)
    return result


@kernel("exact")
def cancel_bands(table: MatrixOut, bands: Integers, spectra: Matrix) -> np.ndarray:
    """Subtract from each row, in place and in turn, the multiple of each spectrum that cancels
    its band. The spectra are 1 at their bands. Returns each row's largest absolute value.
    """
    count, width = table.shape
    peaks = np.empty(count)
    bits = table.view(np.int64)
    peak_bits = peaks.view(np.int64)
    for i in range(count):
        for t in range(len(bands)):
            weight = table[i, bands[t]]
            for b in range(width):
                table[i, b] -= weight * spectra[t, b]
        # Without their signs floats sort as integers, whose maximum vectorises.
        peak = 0
        for b in range(width):
            peak = max(peak, bits[i, b] & 0x7FFFFFFFFFFFFFFF)
        peak_bits[i] = peak
    return peaks
