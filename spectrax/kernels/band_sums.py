"""Sums over spectra, in float64: the scatter matrix of complete ones, and moments band by band."""

from typing import Annotated, Any

import numpy as np

from spectrax.kernels.array_types import Arrays, Floats, FloatsOut, IntegersOut, MatrixOut, Spectra
from spectrax.kernels.jit import helper, inline, kernel
from spectrax.kernels.missing import is_present
from spectrax.kernels.products import added
from spectrax.kernels.simd import LANES, MANY_REGISTERS, aligned_zeros, load, prefetch, splat, store

# Deviations wait in panels of this many bands and rows, of which one fits the nearest cache.
PANEL, _ROWS = 2 * LANES, 125

FlagsOut = Annotated[np.ndarray, Arrays("?", 1, written=True)]


@helper("fused", allocates=False, pasted=True)
def _four_splats(values: np.ndarray, at: int) -> Any:
    first, second = splat(values[np.uint64(at)]), splat(values[np.uint64(at + 1)])
    return first, second, splat(values[np.uint64(at + 2)]), splat(values[np.uint64(at + 3)])


@helper("fused", allocates=False, pasted=True)
def _add_down(squares: np.ndarray, row: int, column: int, vectors: Any) -> None:
    to = row * len(squares) + column
    for vector in vectors:
        store(squares, to, load(squares, to) + vector)
        to += len(squares)


@helper("fused")
def _add_products(
    panels: np.ndarray, rows: int, squares: np.ndarray, x: np.ndarray, coming: int
) -> None:
    """Fills the upper triangle, and a little more. Meanwhile `x` is fetched from `coming` on.

    For 256 bands, this takes half the time of OpenBLAS's dsyrk with AVX-512, and about the same
    with AVX2. That is as fast as its float32 routine, which would lose the small components.
    """
    width, zero = len(squares), splat(0.0)
    across, down = (PANEL, 8) if MANY_REGISTERS else (LANES, 4)
    for j in range(0, width, across):
        right = j // PANEL * _ROWS * PANEL + j % PANEL
        for i in range(0, j + across, down):
            left = i // PANEL * _ROWS * PANEL + i % PANEL
            for _ in range(down if coming < x.size else 0):
                prefetch(x, coming)
                coming += 64 // x.itemsize
            a = b = c = d = zero, zero, zero, zero  # only AVX-512 has room for all sixteen
            for at in range(0, rows * PANEL, PANEL):
                low, upper = load(panels, right + at), _four_splats(panels, left + at)
                a = added(a, low, upper)
                if MANY_REGISTERS:
                    high, lower = (
                        load(panels, right + at + LANES),
                        _four_splats(panels, left + at + 4),
                    )
                    b, c, d = added(b, high, upper), added(c, low, lower), added(d, high, lower)
            _add_down(squares, i, j, a)
            if MANY_REGISTERS:
                _add_down(squares, i, j + LANES, b)
                _add_down(squares, i + 4, j, c)
                _add_down(squares, i + 4, j + LANES, d)


@kernel("fused")
def add_spectra(
    x: Spectra,
    used: FlagsOut,
    counts: IntegersOut,
    first: FloatsOut,
    offset: FloatsOut,
    squares: MatrixOut,
) -> None:
    """Add the complete spectra to sums that start as zeros, in whole panels of bands.

    `used` marks the bands seen so far. `counts` are those of the complete spectra, of the spectra
    that are not empty, and of the used bands. The mean is the `first` spectrum plus `offset`.
    """
    bands, width = x.shape[1], len(squares)
    panels, row = aligned_zeros(_ROWS * width), aligned_zeros(width)
    waiting = 0
    for i in range(len(x)):
        present = 0
        for j in range(bands):
            value = np.float64(x[i, j])
            row[j] = value if is_present(value) else 0.0
            present += is_present(value)
        known = present
        for j in range(bands if present and counts[2] < bands else 0):
            known -= is_present(x[i, j]) & (not used[j])
        counts[1] += present > 0
        if known < present:  # all earlier spectra lack a band of this one
            for j in range(bands):
                used[j] |= is_present(x[i, j])
            if counts[0]:
                offset.fill(0.0)
                squares.fill(0.0)
            counts[2] += present - known
            counts[0] = waiting = 0
        if not present or present < counts[2]:
            continue
        if not counts[0]:
            for j in range(bands):
                first[j] = row[j]
        counts[0] += 1
        # Welford's update: the products of these weighted deviations from the running mean sum
        # to those of the deviations from the final one.
        share, weight = splat(1 / counts[0]), splat(np.sqrt(1 - 1 / counts[0]))
        for j in range(0, width, LANES):
            deviation = load(row, j) - load(first, j) - load(offset, j)
            store(offset, j, load(offset, j) + deviation * share)
            store(panels, (j // PANEL * _ROWS + waiting) * PANEL + j % PANEL, deviation * weight)
        waiting += 1
        if waiting == _ROWS:
            _add_products(panels, waiting, squares, x, (i + 1) * bands)
            waiting = 0
    _add_products(panels, waiting, squares, x, x.size)


@inline
def _with_value(sums: tuple[float, ...], value: float) -> tuple[float, float, float, float]:
    """One band's sums of `add_moments`, after one more value."""
    shift, count, total, squares = sums
    shift = shift if is_present(shift) else value
    deviation = value - shift if is_present(value) else 0.0
    return (
        shift,
        count + (1.0 if is_present(value) else 0.0),
        total + deviation,
        squares + deviation * deviation,
    )


@kernel("fused")
def add_moments(
    x: Spectra, shift: FloatsOut, count: FloatsOut, total: FloatsOut, squares: FloatsOut
) -> None:
    """Add the present values, less `shift`, to the sums.

    `shift` starts as NaN and becomes each band's first value, so a large offset costs no digits.
    """
    spectra, bands = x.shape
    # Four at a time, since storing the sums costs most; far apart, to read four steady streams.
    quarter = spectra // 4
    for start in range(quarter):
        for j in range(bands):
            sums = shift[j], count[j], total[j], squares[j]
            for k in range(4):
                sums = _with_value(sums, np.float64(x[np.uint64(start + k * quarter), j]))
            shift[j], count[j], total[j], squares[j] = sums
    for i in range(spectra - spectra % 4, spectra):
        for j in range(bands):
            sums = shift[j], count[j], total[j], squares[j]
            shift[j], count[j], total[j], squares[j] = _with_value(sums, np.float64(x[i, j]))


@kernel("reordered")
def paired_moments(spectra: Spectra, y: Floats) -> np.ndarray:
    """Per band, over the spectra where it and `y` are finite: count, both means, Sxx, Syy, Sxy."""
    out = np.zeros((6, spectra.shape[1]))
    count, x_mean, y_mean, xx, yy, xy = out[0], out[1], out[2], out[3], out[4], out[5]
    for i in range(spectra.shape[0]):
        response = y[i]
        if abs(response) < np.inf:
            for j in range(spectra.shape[1]):
                value = np.float64(spectra[i, j])
                if abs(value) < np.inf:  # Welford's update, which keeps a constant band exact
                    count[j] += 1.0
                    share = 1.0 / count[j]
                    dx, dy = value - x_mean[j], response - y_mean[j]
                    x_mean[j] += dx * share
                    y_mean[j] += dy * share
                    xx[j] += dx * dx * (1.0 - share)
                    yy[j] += dy * dy * (1.0 - share)
                    xy[j] += dx * dy * (1.0 - share)
    return out
