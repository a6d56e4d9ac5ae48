"""A weighted PLS on the neighbours of each new spectrum.

It works on the neighbours' inner products, so a component costs neighbours² and not
2 × neighbours × bands (Rännar, Lindgren, Geladi and Wold 1994).
"""

from typing import Annotated, cast

import numpy as np

from spectrax.kernels.array_types import Arrays, Floats, Matrix, MatrixOut
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.simd import (
    LANES,
    aligned_zeros,
    last_vector,
    load,
    load_some,
    multiply_add,
    splat,
    store,
    total,
)

# Under this share of the largest inner product, a direction is their rounding error.
_ROUNDING = 1e-14
# So many values of the library stay in a core's own cache.
_CACHED_VALUES = 2**15

Positions = Annotated[np.ndarray, Arrays("u4", 2)]
Results = Annotated[np.ndarray, Arrays("f8", 3, written=True)]
_Out = MatrixOut
Space = tuple[_Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out, _Out]


@kernel("fused")
def products_with_neighbours(x: Matrix, new: Matrix, near: Positions) -> np.ndarray:
    """`x[near[i]] @ new[i]` for each i. `near` is sorted, so `x` is read a piece at a time."""
    products, done = np.empty(near.shape), np.empty(len(new), np.int64)
    done[:] = 0
    size, bands = near.shape[1], x.shape[1]
    step, last = max(1, _CACHED_VALUES // bands), last_vector(bands)
    for end in range(step, len(x) + step, step):
        for i in range(len(new)):
            a = done[i]
            while a < size and near[i, a] < end:
                b, c, d = min(a + 1, size - 1), min(a + 2, size - 1), min(a + 3, size - 1)
                p, q = near[i, a] * bands, near[i, b] * bands
                r, s = near[i, c] * bands, near[i, d] * bands
                own = load_some(new, i * bands + last, bands - last, 0.0)
                t0 = own * load_some(x, p + last, bands - last, 0.0)
                t1 = own * load_some(x, q + last, bands - last, 0.0)
                t2 = own * load_some(x, r + last, bands - last, 0.0)
                t3 = own * load_some(x, s + last, bands - last, 0.0)
                for n in range(0, last, LANES):
                    own = load(new, i * bands + n)
                    t0 = multiply_add(own, load(x, p + n), t0)
                    t1 = multiply_add(own, load(x, q + n), t1)
                    t2 = multiply_add(own, load(x, r + n), t2)
                    t3 = multiply_add(own, load(x, s + n), t3)
                products[i, a], products[i, b] = total(t0), total(t1)
                products[i, c], products[i, d] = total(t2), total(t3)
                a += 4
            done[i] = a
    return products


@helper("fused", allocates=False, pasted=True)
def _dot(a: Matrix, i: int, b: Matrix, j: int) -> float:
    """Row `i` of `a` times row `j` of `b`."""
    size, sums, others = a.shape[1], splat(0.0), splat(0.0)
    for n in range(0, size, LANES):  # two sums take turns, so that neither waits
        sums, others = others, multiply_add(load(a, i * size + n), load(b, j * size + n), sums)
    return total(sums + others)


@helper("fused", allocates=False, pasted=True)
def _add(a: MatrixOut, i: int, factor: float, b: Matrix, j: int) -> None:
    """Add `factor` times row `j` of `b` to row `i` of `a`."""
    size = a.shape[1]
    for n in range(0, size, LANES):
        at = i * size + n
        store(a, at, multiply_add(splat(factor), load(b, j * size + n), load(a, at)))


@helper("fused", allocates=False, pasted=True)
def _pack(products: Matrix, rows: Positions, columns: Positions, i: int, half: MatrixOut) -> None:
    """The lower half of a symmetric matrix, in the order in which `_multiply` reads it.

    That is four rows at a time, a vector of each in turn. Blocks on the diagonal are halved.
    """
    u, at = np.uint64, 0
    for first in range(0, rows.shape[1], 4):
        p, q, r, s = rows[i, first], rows[i, first + 1], rows[i, first + 2], rows[i, first + 3]
        for start in range(0, first + 1, LANES):
            for lane in range(LANES):
                column, to = columns[i, u(start + lane)], at + lane
                half[0, u(to)], half[0, u(to + LANES)] = products[p, column], products[q, column]
                half[0, u(to + 2 * LANES)] = products[r, column]
                half[0, u(to + 3 * LANES)] = products[s, column]
            at += 4 * LANES
        for n in range(at - 4 * LANES, at, LANES):
            store(half, n, load(half, n) * splat(0.5))


@helper("fused", allocates=False)
def _multiply(half: Matrix, a: Matrix, i: int, out: MatrixOut, j: int) -> None:
    """`out[j]` = the matrix of `_pack` @ `a[i]`. Each value is read once, and serves twice."""
    size, at = a.shape[1], 0
    for n in range(0, size, LANES):
        store(out, j * size + n, splat(0.0))
    for first in range(0, size, 4):
        f0, f1 = splat(a[i, first]), splat(a[i, first + 1])
        f2, f3 = splat(a[i, first + 2]), splat(a[i, first + 3])
        t0 = t1 = t2 = t3 = splat(0.0)
        for n in range(0, first + 1, LANES):
            p, q = load(half, at), load(half, at + LANES)
            r, s = load(half, at + 2 * LANES), load(half, at + 3 * LANES)
            v, above = load(a, i * size + n), load(out, j * size + n)
            t0, t1 = multiply_add(p, v, t0), multiply_add(q, v, t1)
            t2, t3 = multiply_add(r, v, t2), multiply_add(s, v, t3)
            above = multiply_add(q, f1, multiply_add(p, f0, above))
            store(out, j * size + n, multiply_add(s, f3, multiply_add(r, f2, above)))
            at += 4 * LANES
        out[j, first] += total(t0)
        out[j, first + 1] += total(t1)
        out[j, first + 2] += total(t2)
        out[j, first + 3] += total(t3)


def workspace(size: int, depth: int) -> Space:
    """What `local_fits` needs for `size` neighbours and `depth` − 1 components."""
    shapes = [(1, size * (size + LANES) // 2), (1, depth), *[(depth, size)] * 3, *[(1, size)] * 5]
    return cast(Space, tuple(aligned_zeros(a * b).reshape(a, b) for a, b in shapes))


@kernel("fused", allocates=False)
def local_fits(
    y: Matrix,
    lengths: Floats,
    cross: Matrix,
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

    New spectrum i has the squared length `lengths[i]` and the neighbours `near[i]`, which fill
    whole vectors. Their inner products with it are `cross[i]`, and those among them are at
    `rows[i]` and `columns[i]` of `products`. Each column of y has a PLS of its own. Unless it is
    empty, `doubts` gets the length of the coefficients times that of the spectrum's residual.
    """
    size, depth = near.shape[1], predicted.shape[1]
    # Component 0 is a constant, which does the centring. Scores are `local` @ `duals`, and `own`
    # are those of the new spectrum.
    local, own, scores, weighted, duals, left, slopes, fitted, rebuilt, image = space
    for i in range(len(near)):
        _pack(products, rows, columns, i, local)
        largest = 0.0
        for a in range(size):
            largest = max(largest, products[rows[i, a], columns[i, a]])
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
                    own[0, k] = _dot(cross, i, duals, k)
                    floor = _ROUNDING * largest * _dot(duals, k, duals, k)
                    spent = not _dot(scores, k, duals, k) > floor
                    for j in range(k):
                        overlap = _dot(weighted, j, scores, k)
                        _add(scores, k, -overlap, scores, j)
                        if len(doubts):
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
                        _add(image, 0, -2.0, cross, i)
                        residual = lengths[i] + _dot(rebuilt, 0, image, 0)
                        if residual < _ROUNDING * largest:
                            residual = _ROUNDING * largest
                        doubt = np.sqrt(abs(residual * _dot(slopes, 0, fitted, 0)))
                predicted[i, k, column] = value
                if len(doubts):
                    doubts[i, k, column] = doubt
