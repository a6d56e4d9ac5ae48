"""Abundances by least squares: free, not negative, or also summing to 1.

Orthogonalising the endmembers turns each spectrum into a small triangular system, on which Lawson
and Hanson's active-set method runs by Givens rotations. No normal equations are formed, so nearly
collinear endmembers lose no more digits than they must.
"""

from typing import Annotated

import numpy as np

from spectrax.kernels.array_types import (
    Arrays,
    Floats,
    Matrix,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import fused_kernel, inline, kernel
from spectrax.kernels.missing import fill, is_present
from spectrax.kernels.padded_rows import load_row, products
from spectrax.kernels.simd import LANES, load, splat, store

# The sum to 1 is the first equation. With this weight, a rotation with it is an exact elimination.
_HEAVY = 1e100
_ROUNDING = 2 * float(np.finfo(np.float64).eps)

Present = Annotated[np.ndarray, Arrays("? f8", 1)]


@kernel
def orthogonalise(
    endmembers: Matrix,
    present: Present,
    sums_to_one: bool,
    tolerance: float,
    basis: MatrixOut,
    triangle: MatrixOut,
) -> int:
    """QR on the `present` bands; of the differences from the first, where abundances sum to 1.

    Returns the first endmember that earlier ones make up within `tolerance`, or -1.
    """
    count, bands = endmembers.shape
    start, largest = int(sums_to_one), 0.0
    for k in range(count):
        size = 0.0
        for j in range(bands):
            size += present[j] * endmembers[k, j] ** 2
            basis[k, j] = present[j] * (endmembers[k, j] - start * endmembers[0, j])
        largest = max(size, largest) if sums_to_one else size
        for m in range(count):
            triangle[m, k] = _HEAVY if m < start else 0.0
        if k < start:
            continue
        for _ in range(2):  # Gram-Schmidt is orthogonal to rounding after a second round
            for m in range(start, k):
                product = 0.0
                for j in range(bands):
                    product += basis[m, j] * basis[k, j]
                for j in range(bands):
                    basis[k, j] -= product * basis[m, j]
                triangle[m, k] += product
        left = 0.0
        for j in range(bands):
            left += basis[k, j] ** 2
        if not left > tolerance**2 * largest:
            return k
        triangle[k, k] = np.sqrt(left)
        for j in range(bands):
            basis[k, j] /= triangle[k, k]
    return -1


@inline
def _rotate(system: np.ndarray, row: int, column: int) -> None:
    """Mix `row` with the next, so that the next becomes zero in `column`."""
    upper, lower, width = system[row, column], system[row + 1, column], system.shape[1]
    if lower != 0:
        scale = 1 / np.sqrt(upper * upper + lower * lower)
        cos, sin = splat(upper * scale), splat(lower * scale)
        for at in range(row * width, (row + 1) * width, LANES):
            a, b = load(system, at), load(system, at + width)
            store(system, at, cos * a + sin * b)
            store(system, at + width, cos * b - sin * a)
        system[row + 1, column] = 0.0


@fused_kernel
def _solve(
    system: np.ndarray,
    order: np.ndarray,
    found: np.ndarray,
    trial: np.ndarray,
    bounded: bool,
    noise: float,
) -> None:
    """`system` is the triangle, and then the right-hand side as a column.

    The `free` endmembers come first in `order`, and the others are held at 0. All start free, and
    those that turn out negative are dropped. Then the most helpful is freed, until none helps.
    """
    count = free = len(system)
    for k in range(count):
        order[k], found[k] = k, 0.0
    # The error falls each time that one is freed, so only rounding could use up these rounds.
    for _ in range(100 * count):
        step, blocker = 1.0, -1
        for p in range(free - 1, -1, -1):
            k, rest = order[p], system[p, count]
            for q in range(p + 1, free):
                rest -= system[p, order[q]] * trial[order[q]]
            trial[k] = rest / system[p, k]
            if bounded and trial[k] < 0 and found[k] / (found[k] - trial[k]) <= step:
                step, blocker = found[k] / (found[k] - trial[k]), k
        if blocker >= 0:
            # Go towards the trial as far as the bounds allow, and hold what reaches them.
            for p in range(free - 1, -1, -1):
                k = order[p]
                found[k] += step * (trial[k] - found[k])
                if k == blocker or (found[k] <= 0 and trial[k] < 0):
                    found[k] = 0.0
                    free -= 1
                    for q in range(p, free):
                        order[q] = order[q + 1]
                        _rotate(system, q, order[q])
                    order[free] = k
            continue
        for p in range(free):
            found[order[p]] = trial[order[p]]
        most, best = noise, -1
        for p in range(free, count):
            slope = size = 0.0
            for row in range(free, count):
                slope += system[row, order[p]] * system[row, count]
                size += system[row, order[p]] ** 2
            if slope > 0 and slope * slope > most * size:
                most, best = slope * slope / size, p
        if best < 0:
            return
        order[free], order[best] = order[best], order[free]
        for row in range(count - 2, free - 1, -1):
            _rotate(system, row, order[free])
        free += 1


@kernel
def abundances(
    x: Spectra,
    out: SpectraOut,
    endmembers: Matrix,
    origin: Floats,
    bounded: bool,
    sums_to_one: bool,
    tolerance: float,
) -> None:
    """Over the bands that a spectrum and the endmembers have. NaN if those leave them ambiguous.

    `origin` is the first endmember where abundances sum to 1, or else zeros. It is NaN at the
    bands that any endmember lacks, and `endmembers` are 0 there.
    """
    count, start = len(endmembers), int(sums_to_one)
    rows, width = -(-count // 4) * 4, -(-x.shape[1] // LANES) * LANES
    columns = (count // LANES + 1) * LANES
    basis, triangle = np.zeros((rows, width)), np.zeros((count, columns))
    system, order = np.empty((count, columns)), np.empty(count, np.int64)
    row, present, factored = np.zeros((1, width)), np.zeros(width), np.zeros(width)
    zeros, dots, found, trial = np.zeros(width), np.zeros(rows), np.zeros(count), np.zeros(count)
    is_whole = is_unique = False
    for i in range(len(x)):
        squares = products(basis, x, i, origin, dots) if is_whole else np.nan
        if not is_present(squares):
            held, changed = load_row(x, i, origin, row, present)
            is_whole, differences = held == x.shape[1], 0
            # Neighbours mostly miss the same bands, even with masked pixels between them.
            for j in range(width if held and changed else 0):
                differences += factored[j] != present[j]
                factored[j] = present[j]
            if differences:
                first = orthogonalise(endmembers, present, sums_to_one, tolerance, basis, triangle)
                is_unique = first < 0
            if is_whole:  # as its neighbours are, so that no chunk's start rounds differently
                squares = products(basis, x, i, origin, dots)
            elif held:
                squares = products(basis, row, np.int64(0), zeros, dots)
        if not (is_unique and is_present(squares)):
            fill(out, i, np.nan)
            continue
        for at in range(0, count * columns, LANES):
            store(system, at, load(triangle, at))
        for k in range(count):
            system[k, count] = _HEAVY if k < start else dots[k]
        _solve(system, order, found, trial, bounded, _ROUNDING**2 * squares)
        for k in range(count):
            out[i, k] = found[k]
