"""Differences between neighbouring columns: independent stripes on a scene that drifts.

Each column of a (pairs, components) table is a chain of its own, e[c] = t[c + 1] − t[c] + u[c].
The stripes t have one variance, and the scene's steps u have one for each pair.
"""

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    Matrix,
)
from spectrax.kernels.jit import exact_kernel


@exact_kernel
def solve_chains(e: Matrix, scene: Matrix, stripes: Floats) -> np.ndarray:
    """The inverse of the covariance of `e`, which is tridiagonal, times `e`."""
    pivots, result = scene + 2 * stripes, e.copy()
    for c in range(1, len(e)):
        for k in range(e.shape[1]):
            link = stripes[k] / pivots[c - 1, k]
            pivots[c, k] -= link * stripes[k]
            result[c, k] += link * result[c - 1, k]
    for c in range(len(e) - 1, -1, -1):
        for k in range(e.shape[1]):
            later = stripes[k] * result[c + 1, k] if c + 1 < len(e) else 0.0
            result[c, k] = (result[c, k] + later) / pivots[c, k]
    return result


@exact_kernel
def chain_deviance(e: Matrix, scene: Matrix, stripes: float) -> np.ndarray:
    """−2 log likelihood of each chain, but for a constant."""
    size = e.shape[1]
    pivots, rests = np.full(size, np.inf), np.zeros(size)
    deviance, product = np.zeros(size), np.ones(size)
    for c in range(len(e)):
        for k in range(size):
            link = stripes / pivots[k]
            pivots[k] = scene[c, k] + (2 - link) * stripes
            rests[k] = e[c, k] + link * rests[k]
            deviance[k] += rests[k] ** 2 / pivots[k]
            product[k] *= pivots[k]
        if c % 16 == 15 or c == len(e) - 1:  # logarithms are dear
            for k in range(size):
                deviance[k] += np.log(product[k])
                product[k] = 1.0
    return deviance
