"""Scores of spectra on a few directions, what those leave or rebuild, and distances.

Every distance is squared. Equal spectra give equal results wherever they lie in a table.
"""

from typing import Any

import numpy as np

from spectrax.kernels.array_types import Floats, Integers, Matrix, MatrixOut, Spectra, SpectraOut
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.missing import fill, is_present, storable
from spectrax.kernels.products import added, four_vectors
from spectrax.kernels.simd import (
    LANES,
    aligned_zeros,
    item_size,
    last_vector,
    load,
    load_some,
    maximum,
    multiply_add,
    prefetch,
    splat,
    store,
    where_present,
)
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


@helper("fused")
def _in_whole_vectors(table: np.ndarray, rows: int) -> np.ndarray:
    """A flat copy on a cache line, padded with zeros to so many `rows`."""
    width = last_vector(table.shape[1]) + LANES
    padded = aligned_zeros(rows * width)
    for i in range(len(table)):
        for b in range(table.shape[1]):
            padded[np.uint64(i * width + b)] = table[i, b]
    return padded


@helper("fused", allocates=False, pasted=True)
def _put_totals(found: np.ndarray, k: int, sums: Any) -> None:
    found[k, 0], found[k, 1] = sum_lanes(sums[0]), sum_lanes(sums[1])
    found[k, 2], found[k, 3] = sum_lanes(sums[2]), sum_lanes(sums[3])


@kernel("fused")
def scores_and_residual(
    table: Spectra, mean: Floats, rotations: Matrix, loadings: Matrix
) -> np.ndarray:
    """Each spectrum's scores and then its residual sum of squares. NaN if it misses a band.

    Four spectra share each vector of weights that is loaded.
    """
    (count, bands), last, end = table.shape, len(rotations), last_vector(table.shape[1])
    width, zero = end + LANES, splat(0.0)
    weights, shapes = _in_whole_vectors(rotations, last + 1), _in_whole_vectors(loadings, last)
    out, found, centred = (
        np.empty((count, last + 1)),
        np.empty((last + 1, 4)),
        aligned_zeros(4 * width),
    )
    zeros = zero, zero, zero, zero
    for first in range(0, count, 4):
        for row in range(4):
            start = min(first + row, count - 1) * bands
            for j in range(0, end, LANES):
                store(centred, row * width + j, load(table, start + j) - load(mean, j))
            rest = load_some(table, start + end, bands - end, 0.0)
            store(centred, row * width + end, rest - load_some(mean, end, bands - end, 0.0))
        for k in range(0, last, 2):
            one = other = zeros
            for j in range(0, width, LANES):
                four = four_vectors(centred, j, width)
                one = added(one, load(weights, k * width + j), four)
                other = added(other, load(weights, (k + 1) * width + j), four)
            _put_totals(found, k, one)
            _put_totals(found, k + 1, other)
        # Subtracting sums of squares instead would lose a small residual to rounding.
        p, q, r, s = zeros
        for j in range(0, width, LANES):
            for at in range(4 * j, 4 * (j + LANES), 64 // item_size(table)):
                prefetch(table, (first + 8) * bands + at)
            a, b, c, d = four_vectors(centred, j, width)
            for k in range(last):
                shape = load(shapes, k * width + j)
                a, b = a - splat(found[k, 0]) * shape, b - splat(found[k, 1]) * shape
                c, d = c - splat(found[k, 2]) * shape, d - splat(found[k, 3]) * shape
            p, q = multiply_add(a, a, p), multiply_add(b, b, q)
            r, s = multiply_add(c, c, r), multiply_add(d, d, s)
        _put_totals(found, last, (p, q, r, s))
        for row in range(min(4, count - first)):
            for k in range(last + 1):
                out[first + row, k] = found[k, row] if found[last, row] < np.inf else np.nan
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
