"""A spectrum against its axis or another spectrum: by least squares, and by RANSAC for VSN."""

import numpy as np

from spectrax.kernels.array_types import Floats, Matrix, Spectra
from spectrax.kernels.jit import inline, kernel
from spectrax.kernels.missing import is_present


@kernel("reordered")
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


@inline
def _eliminate(system: np.ndarray, solution: np.ndarray) -> bool:
    """Gaussian elimination with pivoting on an augmented matrix. False where it is singular."""
    n = solution.size
    for k in range(n):
        pivot = k
        for row in range(k + 1, n):
            if abs(system[row, k]) > abs(system[pivot, k]):
                pivot = row
        if system[pivot, k] == 0:
            return False
        for column in range(k, n + 1):
            system[k, column], system[pivot, column] = system[pivot, column], system[k, column]
        for row in range(k + 1, n):
            factor = system[row, k] / system[k, k]
            for column in range(k, n + 1):
                system[row, column] -= factor * system[k, column]
    for k in range(n - 1, -1, -1):
        rest = system[k, n]
        for column in range(k + 1, n):
            rest -= system[k, column] * solution[column]
        solution[k] = rest / system[k, k]
    return True


@kernel("reordered")
def largest_sets(
    target: Floats,
    other: Floats,
    polynomial: Matrix,
    tolerances: Floats,
    draws: Matrix,
) -> np.ndarray:
    """For each tolerance, the largest set of bands on which target = a·other + a polynomial.

    Each row of `draws` holds a uniform number in [0, 1) for each band of one draw. All
    tolerances share the draws, so one gives the same set alone as it does among others.
    """
    bands, terms = target.size, draws.shape[1]
    sets = np.zeros((tolerances.size, bands), np.bool_)
    usable = np.array([j for j in range(bands) if is_present(target[j] + other[j])])
    if usable.size < terms:
        return sets
    largest = np.zeros(tolerances.size, np.int64)
    system, solution = np.empty((terms, terms + 1)), np.empty(terms)
    residual = np.empty(bands)
    for draw in range(draws.shape[0]):
        for k in range(terms):
            pick = k + int(draws[draw, k] * (usable.size - k))  # a partial shuffle: no repeats
            usable[k], usable[pick] = usable[pick], usable[k]
            for term in range(terms - 1):
                system[k, term] = polynomial[term, usable[k]]
            system[k, terms - 1], system[k, terms] = other[usable[k]], target[usable[k]]
        if not _eliminate(system, solution):
            continue
        gain = solution[terms - 1]
        for j in range(bands):
            residual[j] = target[j] - gain * other[j]
        for term in range(terms - 1):
            coefficient = solution[term]
            for j in range(bands):
                residual[j] -= coefficient * polynomial[term, j]
        for t in range(tolerances.size):
            tolerance, count = tolerances[t], 0
            for j in range(bands):
                count += abs(residual[j]) < tolerance
            if count > largest[t]:
                largest[t] = count
                for j in range(bands):
                    sets[t, j] = abs(residual[j]) < tolerance
    return sets
