"""The least-squares line through each spectrum."""

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    Spectra,
)
from spectrax.kernels.jit import kernel


@kernel
def fit_lines(spectra: Spectra, regressor: Floats, weights: Floats) -> np.ndarray:
    """Regress each spectrum's finite bands on `regressor`, then on its square as well.

    The columns are: bands used, their total weight, intercept, slope, and the weighted sums of
    squares of the spectrum about zero, about its mean, about the line and about the parabola, and
    last the signed root of the sum of squares that the curvature explains.
    """
    out = np.full((spectra.shape[0], 9), np.nan)
    size = spectra.shape[1]
    w, u, y = np.empty(size), np.empty(size), np.empty(size)
    for i in range(spectra.shape[0]):
        count, total, u_sum, y_sum = 0.0, 0.0, 0.0, 0.0
        for j in range(size):
            value = np.float64(spectra[i, j])
            present = abs(value) < np.inf
            w[j] = weights[j] if present else 0.0
            y[j] = value if present else 0.0
            count += w[j] > 0
            total += w[j]
            u_sum += w[j] * regressor[j]
            y_sum += w[j] * y[j]
        u_mean, y_mean = u_sum / total, y_sum / total
        uu, uuu, uy, yy = 0.0, 0.0, 0.0, 0.0
        for j in range(size):
            u[j] = regressor[j] - u_mean
            y[j] -= y_mean
            uu += w[j] * u[j] * u[j]
            uuu += w[j] * u[j] * u[j] * u[j]
            uy += w[j] * u[j] * y[j]
            yy += w[j] * y[j] * y[j]
        if count < 2 or not uu > 1e-28 * total * u_mean * u_mean:
            continue
        slope, skew, spread = uy / uu, uuu / uu, uu / total
        about_line, qq, qy = 0.0, 0.0, 0.0
        for j in range(size):
            y[j] -= slope * u[j]
            u[j] = u[j] * (u[j] - skew) - spread  # the square, made orthogonal to the line
            about_line += w[j] * y[j] * y[j]
            qq += w[j] * u[j] * u[j]
            qy += w[j] * u[j] * y[j]
        out[i, 0], out[i, 1], out[i, 2], out[i, 3] = count, total, y_mean - slope * u_mean, slope
        out[i, 4], out[i, 5], out[i, 6] = yy + total * y_mean * y_mean, yy, about_line
        if count > 2:
            curvature, about_parabola = qy / qq, 0.0
            for j in range(size):
                about_parabola += w[j] * (y[j] - curvature * u[j]) ** 2
            out[i, 7], out[i, 8] = about_parabola, qy / np.sqrt(qq)
    return out
