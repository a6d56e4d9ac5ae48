"""What `stats.pls` does for each fold between two matrix products, for component `k`.

In NumPy these are some twenty calls, at each of which threads queue for the GIL.
"""

from typing import Annotated

import numpy as np

from spectrax.kernels.array_types import Arrays, Matrix, MatrixOut
from spectrax.kernels.jit import helper, kernel

# (folds, responses or components, bands or spectra)
ByFold = Annotated[np.ndarray, Arrays("f8", 3)]
ByFoldOut = Annotated[np.ndarray, Arrays("f8", 3, written=True)]
Alive = Annotated[np.ndarray, Arrays("?", 1, written=True)]


@helper("reordered", allocates=False)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@helper("reordered", allocates=False)
def _subtract(a: np.ndarray, factor: float, b: np.ndarray) -> None:
    for j in range(len(a)):
        a[j] -= factor * b[j]


@kernel("reordered", allocates=False)
def deflate(cross: ByFoldOut, weights: ByFold, rotations: ByFold, loadings: ByFold, k: int) -> None:
    """Take the component out of X'Y.

    That shrinks fast, and the rounding left along earlier weights would soon be all of it.
    """
    for f in range(len(cross)):
        for column in range(cross.shape[1]):
            own = cross[f, column]
            _subtract(own, _dot(own, rotations[f, k]), loadings[f, k])
            for j in range(k + 1):
                _subtract(own, _dot(own, weights[f, j]), weights[f, j])


@kernel("reordered", allocates=False)
def set_direction(
    w: MatrixOut, weights: ByFoldOut, rotations: ByFoldOut, loadings: ByFold, alive: Alive, k: int
) -> None:
    """The weights are `w` at unit length, with the largest positive. `w` becomes the rotations."""
    for f in range(len(w)):
        own, length, peak = w[f], np.sqrt(_dot(w[f], w[f])), 0.0
        for j in range(len(own)):
            peak = own[j] if abs(own[j]) > abs(peak) else peak
        alive[f] &= length > 1e-60
        factor = (1 if peak > 0 else -1) / length if alive[f] else 0.0
        for j in range(len(own)):
            own[j] = weights[f, k, j] = own[j] * factor
        for j in range(k):
            _subtract(own, _dot(loadings[f, j], weights[f, k]), rotations[f, j])
        for j in range(len(own)):
            rotations[f, k, j] = own[j]


@kernel("reordered", allocates=False)
def regress(
    scores: MatrixOut,
    masks: Matrix,
    y: ByFold,
    least: float,
    y_loadings: ByFoldOut,
    squares: MatrixOut,
    alive: Alive,
    k: int,
) -> None:
    """Centre the `scores`, and leave in their place the weights that regress anything on them."""
    for f in range(len(scores)):
        own, mask, count, size = scores[f], masks[f], 0.0, 0.0
        for i in range(len(own)):
            count += mask[i]
        mean = _dot(own, mask) / count
        for i in range(len(own)):
            centred = own[i] - mean
            own[i] = centred * mask[i]
            size += own[i] * centred
        alive[f] &= size > least
        squares[f, k] = size if alive[f] else 0.0
        for i in range(len(own)):
            own[i] = own[i] / size if alive[f] else 0.0
        for column in range(y.shape[1]):
            y_loadings[f, k, column] = _dot(y[f, column], own)
