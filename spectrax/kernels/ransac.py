"""RANSAC on pairs of spectra, for VSN's weights."""

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    Matrix,
)
from spectrax.kernels.jit import inline, kernel
from spectrax.kernels.missing import is_present


@inline
def _solve(system: np.ndarray, solution: np.ndarray) -> bool:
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


@kernel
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
        if not _solve(system, solution):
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
