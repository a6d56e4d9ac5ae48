"""The mean, median or most frequent value of the square of pixels around each, band by band.

A line is taken as one run of values, in which a neighbour lies a pixel's bands away, so a map of
one band is vectorised as well as a cube. No sum slides, so chunks change no result.
"""

from typing import Annotated

import numpy as np

from spectrax.kernels.array_types import Arrays
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.missing import is_present, storable
from spectrax.kernels.simd import LANES, aligned_zeros, load, maximum, minimum, store

Lines = Annotated[np.ndarray, Arrays("f4 f8", 2)]
LinesOut = Annotated[np.ndarray, Arrays("f4 f8", 2, written=True)]

# So many windows are sorted side by side.
_AT_ONCE = 4 * LANES


@helper("exact")
def _replicate_edges(line: np.ndarray, rim: int, bands: int) -> None:
    """Fill `rim` values at each end with copies of the first and the last pixel."""
    for j in range(rim):
        line[j] = line[rim + j % bands]
        line[line.size - rim + j] = line[line.size - rim - bands + j % bands]


@kernel("exact", only_for=lambda x, out, *_: x.dtype == out.dtype)
def window_means(x: Lines, out: LinesOut, first: int, bands: int, reach: int) -> None:
    """`x` is an image as (lines, columns × bands), and `out` gets its lines from `first` on."""
    length, rim = x.shape[1], reach * bands
    down, counts_down = np.empty(length + 2 * rim), np.empty(length + 2 * rim, np.float32)
    sums, counts = down[rim : rim + length], counts_down[rim : rim + length]
    across, counts_across = np.empty(length), np.empty(length, np.float32)
    for y in range(first, first + len(out)):
        down[:], counts_down[:], across[:], counts_across[:] = 0.0, 0.0, 0.0, 0.0
        for near in range(y - reach, y + reach + 1):
            line = x[min(max(near, 0), len(x) - 1)]
            for j in range(length):
                sums[j] += line[j] if is_present(line[j]) else 0.0
                counts[j] += np.float32(is_present(line[j]))
        _replicate_edges(down, rim, bands)
        _replicate_edges(counts_down, rim, bands)
        for shift in range(0, 2 * rim + 1, bands):
            more, more_counts = down[shift:], counts_down[shift:]
            for j in range(length):
                across[j] += more[j]
                counts_across[j] += more_counts[j]
        own, result = x[y], out[y - first]
        for j in range(length):
            mean = across[j] / counts_across[j]
            result[j] = storable(mean, out) if is_present(own[j]) else np.nan


@helper("exact")
def _sort_down(windows: np.ndarray) -> None:
    """Each column, by Batcher's merge exchange, whose comparisons do not depend on the values."""
    count, merged = len(windows), 1
    while merged < count:
        gap = merged
        while gap:
            for start in range(gap % merged, count - gap, 2 * gap):
                for i in range(start, min(start + gap, count - gap)):
                    if i ^ (i + gap) < 2 * merged:
                        for at in range(i * _AT_ONCE, (i + 1) * _AT_ONCE, LANES):
                            a, b = load(windows, at), load(windows, at + gap * _AT_ONCE)
                            store(windows, at, minimum(a, b))
                            store(windows, at + gap * _AT_ONCE, maximum(a, b))
            gap //= 2
        merged *= 2


@helper("exact")
def _most_frequent(windows: np.ndarray, j: int, count: int, own: float) -> float:
    """Of the first `count` in a sorted column. A tie goes to `own`, or else to the lowest."""
    best, most, run = own, 0, 0
    for k in range(count):
        run = run + 1 if k and windows[k, j] == windows[k - 1, j] else 1
        if run > most or (run == most and windows[k, j] == own):
            best, most = windows[k, j], run
    return best


@kernel("exact", only_for=lambda x, out, *_: x.dtype == out.dtype)
def window_ranks(
    x: Lines, out: LinesOut, first: int, bands: int, reach: int, majority: bool
) -> None:
    """As `window_means`, for the median or else the `majority`."""
    length, rim, size = x.shape[1], reach * bands, 2 * reach + 1
    # Missing values are infinite here, which sorts them last.
    lines, counts = np.zeros((size, length + 2 * rim + _AT_ONCE)), np.empty(_AT_ONCE, np.int64)
    windows = aligned_zeros(size * size * _AT_ONCE).reshape(size * size, _AT_ONCE)
    for y in range(first, first + len(out)):
        for near in range(y - reach if y == first else y + reach, y + reach + 1):
            line, padded = x[min(max(near, 0), len(x) - 1)], lines[(near + reach) % size]
            for j in range(length):
                padded[rim + j] = line[j] if is_present(line[j]) else np.inf
            _replicate_edges(padded[: length + 2 * rim], rim, bands)
        for start in range(0, length, _AT_ONCE):
            counts[:] = 0
            for k in range(size * size):
                at = k // size * lines.shape[1] + k % size * bands + start
                for j in range(0, _AT_ONCE, LANES):
                    store(windows, k * _AT_ONCE + j, load(lines, at + j))
                for j in range(_AT_ONCE):
                    counts[j] += windows[k, j] < np.inf
            _sort_down(windows)
            for j in range(min(_AT_ONCE, length - start)):
                own, count = np.float64(x[y, start + j]), counts[j]
                if not is_present(own):
                    found = np.nan
                elif majority:
                    found = _most_frequent(windows, j, count, own)
                else:
                    found = 0.5 * windows[(count - 1) // 2, j] + 0.5 * windows[count // 2, j]
                out[y - first, start + j] = found
