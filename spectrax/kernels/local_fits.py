"""A weighted PLS on the neighbours of each new spectrum.

It works on the neighbours' inner products, so a component costs neighbours² and not
2 × neighbours × bands (Rännar, Lindgren, Geladi and Wold 1994).
"""

from typing import Annotated, cast

import numpy as np

from spectrax.kernels.array_types import Arrays, Matrix, MatrixOut
from spectrax.kernels.jit import helper, kernel

# Under this share of the largest inner product, a direction is their rounding error.
_ROUNDING = 1e-14

Positions = Annotated[np.ndarray, Arrays("u4", 2)]
Results = Annotated[np.ndarray, Arrays("f8", 3, written=True)]
_Out = MatrixOut
Space = tuple[_Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out]


@helper("reordered", allocates=False)
def _dot(a: Matrix, i: int, b: Matrix, j: int) -> float:
    """Row `i` of `a` times row `j` of `b`."""
    total = 0.0
    for n in range(a.shape[1]):
        total += a[i, n] * b[j, n]
    return total


@helper("reordered", allocates=False)
def _add(a: MatrixOut, i: int, factor: float, b: Matrix, j: int) -> None:
    """Add `factor` times row `j` of `b` to row `i` of `a`."""
    for n in range(a.shape[1]):
        a[i, n] += factor * b[j, n]


@helper("reordered", allocates=False)
def _multiply(square: Matrix, a: Matrix, i: int, out: MatrixOut, j: int) -> None:
    """`out[j]` = `square` @ `a[i]`, by four rows at a time, the last of which may repeat."""
    last = len(square) - 1
    for r0 in range(0, last + 1, 4):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        t0 = t1 = t2 = t3 = 0.0
        for n in range(a.shape[1]):
            t0 += square[r0, n] * a[i, n]
            t1 += square[r1, n] * a[i, n]
            t2 += square[r2, n] * a[i, n]
            t3 += square[r3, n] * a[i, n]
        out[j, r0], out[j, r1], out[j, r2], out[j, r3] = t0, t1, t2, t3


def workspace(size: int, depth: int) -> Space:
    """What `local_fits` needs for `size` neighbours and `depth` − 1 components."""
    shapes = [(size, size), (1, depth), *[(depth, size)] * 3, *[(1, size)] * 6]
    return cast(Space, tuple(np.empty(shape) for shape in shapes))


@kernel("reordered", allocates=False)
def local_fits(
    x: Matrix,
    y: Matrix,
    new: Matrix,
    near: Positions,
    weights: Matrix,
    products: Matrix,
    rows: Positions,
    columns: Positions,
    predicted: Results,
    doubts: Results,
    space: Space,
) -> None:
    """Fill `predicted`, which is (new spectra, 0 or more components, columns of y).

    The neighbours of `new[i]` are `x[near[i]]`, and their inner products are at `rows[i]` and
    `columns[i]` of `products`. Each column of y has a PLS of its own. Unless it is empty,
    `doubts` gets the length of the coefficients times that of the new spectrum's residual.
    """
    size, depth = near.shape[1], predicted.shape[1]
    # Component 0 is a constant, which does the centring. Scores are `local` @ `duals`, and `own`
    # are those of the new spectrum.
    local, own, scores, weighted, duals, cross, left, slopes, fitted, rebuilt, image = space
    for i in range(len(new)):
        largest = 0.0
        for a in range(size):
            row = rows[i, a]
            for b in range(size):
                local[a, b] = products[row, columns[i, b]]
            cross[0, a] = _dot(x, near[i, a], new, i)
            largest = local[a, a] if local[a, a] > largest else largest
        for column in range(y.shape[1]):
            for a in range(size):
                left[0, a] = y[near[i, a], column]
                scores[0, a], duals[0, a] = 1.0, 0.0
                slopes[0, a] = fitted[0, a] = rebuilt[0, a] = 0.0
            own[0, 0], value, doubt, spent = 1.0, 0.0, 1.0, False
            for k in range(depth):
                if k and not spent:
                    mean = _dot(weighted, 0, left, 0)
                    for a in range(size):
                        duals[k, a] = weights[i, a] * (left[0, a] - mean)
                    _multiply(local, duals, k, scores, k)
                    own[0, k] = _dot(cross, 0, duals, k)
                    floor = _ROUNDING * largest * _dot(duals, k, duals, k)
                    spent = not _dot(scores, k, duals, k) > floor
                    for j in range(k):
                        overlap = _dot(weighted, j, scores, k)
                        _add(scores, k, -overlap, scores, j)
                        _add(duals, k, -overlap, duals, j)
                        own[0, k] -= overlap * own[0, j]
                if not spent:
                    for a in range(size):
                        weighted[k, a] = weights[i, a] * scores[k, a]
                    squares = _dot(weighted, k, scores, k)
                    spent = not squares > 1e-290
                if not spent:
                    inverse = 1 / squares
                    for a in range(size):
                        weighted[k, a] *= inverse
                    slope = _dot(weighted, k, left, 0)
                    _add(left, 0, -slope, scores, k)
                    value += slope * own[0, k]
                    if len(doubts):
                        _add(slopes, 0, slope, duals, k)
                        _add(fitted, 0, slope if k else 0.0, scores, k)
                        _add(rebuilt, 0, own[0, k], weighted, k)
                        _multiply(local, rebuilt, 0, image, 0)
                        _add(image, 0, -2.0, cross, 0)
                        residual = _dot(new, i, new, i) + _dot(rebuilt, 0, image, 0)
                        if residual < _ROUNDING * largest:
                            residual = _ROUNDING * largest
                        doubt = np.sqrt(abs(residual * _dot(slopes, 0, fitted, 0)))
                predicted[i, k, column] = value
                if len(doubts):
                    doubts[i, k, column] = doubt
