"""Cubic splines with not-a-knot ends."""

import numpy as np

from spectrax.kernels.jit import exact_kernel, inline
from spectrax.kernels.missing import is_present


@exact_kernel
def spline_slopes(x: np.ndarray, y: np.ndarray, slopes: np.ndarray, work: np.ndarray) -> None:
    """The slope at each of two or more increasing knots. Two give a line, three a parabola."""
    n = x.size
    h0 = x[1] - x[0]
    d0 = (y[1] - y[0]) / h0
    if n == 2:
        slopes[0] = slopes[1] = d0
        return
    h1 = x[2] - x[1]
    d1 = (y[2] - y[1]) / h1
    if n == 3:
        curve = (d1 - d0) / (h0 + h1)
        slopes[0], slopes[1], slopes[2] = d0 - curve * h0, d0 + curve * h0, d1 + curve * h1
        return
    # Thomas's algorithm on the tridiagonal conditions for a continuous second derivative.
    work[0] = (h0 + h1) / h1
    slopes[0] = ((3 * h0 + 2 * h1) * h1 * d0 + h0 * h0 * d1) / ((h0 + h1) * h1)
    h1, d1 = h0, d0
    for k in range(1, n - 1):
        h0, d0 = h1, d1
        h1 = x[k + 1] - x[k]
        d1 = (y[k + 1] - y[k]) / h1
        inverse = 1 / (2 * (h0 + h1) - h1 * work[k - 1])
        work[k] = h0 * inverse
        slopes[k] = (3 * (h1 * d0 + h0 * d1) - h1 * slopes[k - 1]) * inverse
    end = (h1 * h1 * d0 + (2 * h0 + 3 * h1) * h0 * d1) / (h0 + h1)
    slopes[n - 1] = (end - (h0 + h1) * slopes[n - 2]) / (h0 - (h0 + h1) * work[n - 2])
    for k in range(n - 2, -1, -1):
        slopes[k] -= work[k] * slopes[k + 1]


@inline
def spline_value(x: np.ndarray, y: np.ndarray, slopes: np.ndarray, k: int, t: float) -> float:
    """The spline a share `t` of the way from knot `k` to the next."""
    h, rise = x[k + 1] - x[k], y[k + 1] - y[k]
    bend = (1 - t) * (h * slopes[k] - rise) + t * (rise - h * slopes[k + 1])
    return y[k] + t * (rise + (1 - t) * bend)


@exact_kernel
def resample_cubic(
    x: np.ndarray,
    out: np.ndarray,
    axis: np.ndarray,
    joined: np.ndarray,
    intervals: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Interpolate on an increasing axis, with one spline for each unbroken stretch of bands.

    Output j lies `shares[j]` of the way from band `intervals[j]` to the next; NaN marks none.
    Between two stretches it lies on a straight line.
    """
    bands = x.shape[1]
    y, slopes, work = np.empty(bands), np.zeros(bands), np.empty(bands)
    for i in range(x.shape[0]):
        for j in range(bands):
            y[j] = x[i, j] if is_present(x[i, j]) else np.nan
        start = 0
        for j in range(bands):
            if j == bands - 1 or not (joined[j] and is_present(y[j]) and is_present(y[j + 1])):
                if j > start:
                    spline_slopes(axis[start : j + 1], y[start : j + 1], slopes[start:], work)
                start = j + 1
        for j in range(out.shape[1]):
            k = intervals[j]
            if shares[j] == 0:
                out[i, j] = y[k]
            elif joined[k]:
                out[i, j] = spline_value(axis, y, slopes, k, shares[j])
            else:
                out[i, j] = y[k] + shares[j] * (y[k + 1] - y[k])
