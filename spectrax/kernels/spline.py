"""Cubic splines with not-a-knot ends."""

import numpy as np

from spectrax.kernels.array_types import (
    Flags,
    Floats,
    FloatsOut,
    Integers,
    Matrix,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import helper, inline, kernel
from spectrax.kernels.missing import fill, is_present, level, or_nan, update_pattern
from spectrax.kernels.simd import aligned_zeros, read_ahead


@helper("fused")
def spline_factors(x: Floats, start: int, stop: int, factors: MatrixOut) -> None:
    """What the slopes at two or more increasing knots, `start` to `stop`, owe to `x` alone.

    This is Thomas's elimination on the tridiagonal conditions for a continuous second derivative.
    Each knot gets four factors: of two rises between knots, of the slope before it on the way up,
    and of the slope after it on the way down. Two knots give a line, three a parabola.
    """
    h0, last = x[start + 1] - x[start], stop - 1
    h1 = x[min(start + 2, last)] - x[start + 1]
    if stop - start == 2:
        _set(factors, start, 1 / h0, 0.0, 0.0, 0.0)
        _set(factors, last, 0.0, 1 / h0, 0.0, 0.0)
        return
    if stop - start == 3:
        after = 1.0
        _set(factors, start, 2 / h0, 0.0, 0.0, after)
    else:
        after = (h0 + h1) / h1
        first, second = (3 * h0 + 2 * h1) / (h0 * (h0 + h1)), (h0 / h1) ** 2 / (h0 + h1)
        _set(factors, start, first, second, 0.0, after)
    for k in range(start + 1, last):
        at = np.uint64(k)
        h0, h1 = x[at] - x[np.uint64(k - 1)], x[np.uint64(k + 1)] - x[at]
        inverse, ratio = 1 / (2 * (h0 + h1) - h1 * after), h1 / h0
        after = h0 * inverse
        _set(factors, k, 3 * ratio * inverse, 3 / ratio * inverse, h1 * inverse, after)
    if stop - start == 3:
        first, second, before, own = 0.0, 2 / h1, 1.0, 1.0
    else:
        first, second = h1 * h1 / (h0 * (h0 + h1)), (2 * h0 + 3 * h1) * h0 / (h1 * (h0 + h1))
        before, own = h0 + h1, h0
    inverse = 1 / (own - before * after)
    _set(factors, last, first * inverse, second * inverse, before * inverse, 0.0)


@helper("exact")
def _set(factors: np.ndarray, k: int, a: float, b: float, c: float, d: float) -> None:
    """Set the four factors of knot `k`."""
    factors[k, 0], factors[k, 1], factors[k, 2], factors[k, 3] = a, b, c, d


@helper("fused")
def spline_slopes(y: Floats, start: int, stop: int, factors: Matrix, slopes: FloatsOut) -> None:
    """The slope at each knot from `start` to `stop`, given their `spline_factors`."""
    u, last = np.uint64, stop - 1
    earlier, later = y[start + 1] - y[start], y[min(start + 2, last)] - y[start + 1]
    slope = slopes[start] = factors[start, 0] * earlier + factors[start, 1] * later
    later = earlier
    for k in range(start + 1, last):
        at = u(k)
        earlier, later = later, y[u(k + 1)] - y[at]
        own = factors[at, 0] * earlier + factors[at, 1] * later
        slope = slopes[at] = own - factors[at, 2] * slope
    own = factors[last, 0] * earlier + factors[last, 1] * later
    slope = slopes[last] = own - factors[last, 2] * slope
    for k in range(last - 1, start - 1, -1):
        slope = slopes[u(k)] = slopes[u(k)] - factors[u(k), 3] * slope


@inline
def spline_value(x: np.ndarray, y: np.ndarray, slopes: np.ndarray, k: int, t: float) -> float:
    """The spline a share `t` of the way from knot `k` to the next."""
    left, right = np.uint64(k), np.uint64(k + 1)
    h, rise = x[right] - x[left], y[right] - y[left]
    bend = (1 - t) * (h * slopes[left] - rise) + t * (rise - h * slopes[right])
    return y[left] + t * (rise + (1 - t) * bend)


@kernel("fused")
def resample_cubic(
    x: Spectra,
    out: SpectraOut,
    axis: Floats,
    joined: Flags,
    intervals: Integers,
    shares: Floats,
) -> None:
    """Interpolate on an increasing axis, with one spline for each unbroken stretch of bands.

    Output j lies `shares[j]` of the way from band `intervals[j]` to the next; NaN marks none.
    Between two stretches it lies on a straight line.
    """
    bands, u = x.shape[1], np.uint64
    y, slopes, present = np.empty(bands), aligned_zeros(bands), aligned_zeros(bands)
    factors = np.empty(4 * bands).reshape(bands, 4)
    stretches, count = np.empty((bands, 2), np.int64), 0
    for i in range(x.shape[0]):
        if not is_present(level(x, i)):  # a masked pixel leaves the factors for the next one
            fill(out, i, np.nan)
            continue
        for j in range(bands):
            y[j] = or_nan(x[i, j])
        read_ahead(x, i + 1)
        if update_pattern(x, i, present):
            start = count = 0
            for j in range(bands):
                if j == bands - 1 or not (joined[j] and present[j] and present[j + 1]):
                    if j > start:
                        stretches[count, 0], stretches[count, 1] = start, j + 1
                        count += 1
                    start = j + 1
            for s in range(count):
                spline_factors(axis, stretches[s, 0], stretches[s, 1], factors)
        for s in range(count):
            spline_slopes(y, stretches[s, 0], stretches[s, 1], factors, slopes)
        for j in range(out.shape[1]):
            k = intervals[j]
            if shares[j] == 0:
                out[i, j] = y[u(k)]
            elif joined[u(k)]:
                out[i, j] = spline_value(axis, y, slopes, k, shares[j])
            else:
                out[i, j] = y[u(k)] + shares[j] * (y[u(k + 1)] - y[u(k)])
