"""Sums over spectra, band by band."""

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    FloatsOut,
    Spectra,
)
from spectrax.kernels.jit import fused_kernel, inline, kernel
from spectrax.kernels.missing import is_present


@inline
def _with_value(sums: tuple[float, ...], value: float) -> tuple[float, float, float, float]:
    shift, count, total, squares = sums
    shift = shift if is_present(shift) else value
    deviation = value - shift if is_present(value) else 0.0
    return (
        shift,
        count + (1.0 if is_present(value) else 0.0),
        total + deviation,
        squares + deviation * deviation,
    )


@fused_kernel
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


@kernel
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
