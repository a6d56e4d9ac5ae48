"""Each spectrum against a few references: its angles to them, and their abundances in it.

Abundances are by least squares: free, not negative, or also summing to 1. Orthogonalising the
endmembers turns each spectrum into a small triangular system, on which Lawson and Hanson's
active-set method runs by Givens rotations. No normal equations are formed, so nearly collinear
endmembers lose no more digits than they must. A few distinct endmembers have a quicker way to the
same answer, which is to try all their subsets side by side.
"""

from typing import Annotated

import numpy as np

from spectrax.kernels.array_types import Arrays, Floats, Matrix, MatrixOut, Spectra, SpectraOut
from spectrax.kernels.jit import helper, inline, kernel
from spectrax.kernels.missing import fill, is_present
from spectrax.kernels.products import added, four_vectors
from spectrax.kernels.simd import (
    LANES,
    aligned_zeros,
    last_vector,
    load,
    load_some,
    lowest,
    minimum,
    prefetch,
    splat,
    store,
    total,
    where_at_most,
)

# How many values ahead to fetch from memory.
_AHEAD = 512
# Nearer to ±1 than this, a cosine has lost five of its angle's digits.
_NEARLY_ONE = 1 - 1e-5

# The sum to 1 is the first equation. With this weight, a rotation with it is an exact elimination.
_HEAVY = 1e100
_ROUNDING = 2 * float(np.finfo(np.float64).eps)
# Beyond these, trying all subsets would be slower, or would lose more than three digits.
_FEW, _WELL_CONDITIONED = 6, 1e3
_SUBSET_NUMBERS = np.arange(2.0**_FEW)

Present = Annotated[np.ndarray, Arrays("? f8", 1)]


def zero_padded(table: np.ndarray) -> np.ndarray:
    """With zeros up to a multiple of four rows, and whole vectors in each."""
    rows, bands = table.shape
    return np.pad(np.ascontiguousarray(table, np.float64), [(0, -rows % 4), (0, -bands % LANES)])


@helper("exact", allocates=False)
def load_row(
    x: np.ndarray, i: int, origin: np.ndarray, row: np.ndarray, present: np.ndarray
) -> tuple[int, bool]:
    """Put spectrum `i` less `origin` in a table of one `row`, with 0 where it is missing.

    `present` becomes 1 at the other bands. Returns their number, and whether they have changed.
    """
    count = changes = 0
    for j in range(x.shape[1]):
        value = x[i, j] - origin[j]
        count += is_present(value)
        changes += is_present(value) != (present[j] > 0)
        row[0, j] = value if is_present(value) else 0.0
        present[j] = 1.0 if is_present(value) else 0.0
    return count, changes > 0


@helper("fused", allocates=False, pasted=True)
def products(
    table: np.ndarray, x: np.ndarray, i: int | np.int64, origin: np.ndarray, out: np.ndarray
) -> float:
    """`out` = a `zero_padded` table @ (x[i] − `origin`). Returns that difference's sum of squares.

    With it, spectral angles take under half the time that they do with plain loops.
    """
    bands, width, size = x.shape[1], table.shape[1], 0.0
    end, zeros = last_vector(bands), (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    for k in range(0, len(table), 4):
        values = load_some(x, i * bands + end, bands - end, 0.0)
        values = values - load_some(origin, end, bands - end, 0.0)
        sums = added(zeros, values, four_vectors(table, k * width + end, width))
        squares = values * values
        for j in range(0, end, LANES):
            prefetch(x, i * bands + j + _AHEAD)
            values = load(x, i * bands + j) - load(origin, j)
            sums = added(sums, values, four_vectors(table, k * width + j, width))
            squares = squares + values * values
        out[k], out[k + 1] = total(sums[0]), total(sums[1])
        out[k + 2], out[k + 3], size = total(sums[2]), total(sums[3]), total(squares)
    return size


def angles(
    x: np.ndarray, out: np.ndarray, references: np.ndarray, has: np.ndarray, all_whole: bool
) -> None:
    """Over the bands that both have. `references` and `has` are padded, and 0 at missing bands."""
    halves = np.empty(out.shape)
    _half_tangents(x, halves, references, has, all_whole)
    # NumPy's arctangent is vectorised, where Numba's arccosine took a third of the time.
    np.multiply(np.arctan(halves, out=halves), 2, out=out)


@kernel("reordered")
def _half_tangents(
    x: Spectra, out: MatrixOut, references: Matrix, has: Matrix, all_whole: bool
) -> None:
    """The tangent of half of each angle, which keeps its digits near 0 and near π."""
    count, width = references.shape
    row, present, zeros = np.zeros((1, width)), np.zeros(width), np.zeros(width)
    dots, theirs, shared = np.zeros(count), np.zeros(count), np.zeros(count)
    is_whole = False
    for i in range(len(x)):
        squares = products(references, x, i, zeros, dots) if is_whole else np.nan
        if not is_present(squares):
            held, changed = load_row(x, i, zeros, row, present)
            is_whole = all_whole and held == x.shape[1]
            if not held:
                fill(out, i, np.nan)
                continue
            for k in range(count if changed else 0):  # neighbours mostly miss the same bands
                size = bands = 0.0
                for j in range(width):
                    size += references[k, j] * references[k, j] * present[j]
                    bands += has[k, j] * present[j]
                theirs[k], shared[k] = size, bands
            if is_whole:  # as its neighbours are, so that no chunk's start rounds differently
                squares = products(references, x, i, zeros, dots)
            else:
                squares = products(references, row, np.int64(0), zeros, dots)
        for k in range(out.shape[1]):
            ours = squares if all_whole else 0.0
            for j in range(0 if all_whole else width):
                ours += row[0, j] * has[k, j] * row[0, j]
            lengths, dot = np.sqrt(ours * theirs[k]), dots[k]
            if shared[k] < 2 or not 0 < lengths < np.inf:
                out[i, k] = np.nan
            elif abs(dot) < _NEARLY_ONE * lengths:
                out[i, k] = np.sqrt((lengths - dot) / (lengths + dot))
            else:  # what is left beside the reference gives the sine, which keeps its digits
                along, left = dot / theirs[k], 0.0
                for j in range(x.shape[1]):
                    rest = x[i, j] - along * references[k, j]
                    left += rest * rest if has[k, j] * present[j] > 0 else 0.0
                tangent = np.sqrt(left * theirs[k]) / (lengths + abs(dot))
                out[i, k] = tangent if dot > 0 else 1 / tangent


@kernel("reordered")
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


@helper("fused", allocates=False)
def _solve_active_set(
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


def subset_solutions(triangle: np.ndarray, bounded: bool, sums_to_one: bool) -> np.ndarray:
    """For `_solve_by_subsets`, as (equation × endmember, subset). Empty where that does not suit.

    In subset s, endmember k is held at 0 if s has bit k. What the free ones leave of a spectrum
    then lies along the outward normals of the held ones' bounds. A subset's matrix gives those
    lengths and the free abundances, and it is the best one if none of them is negative.
    """
    count, start = len(triangle), int(sums_to_one)
    if not bounded or count > _FEW:
        return np.empty((0, 0))
    is_sum = np.arange(count)[:, None] < start
    scale = np.where(is_sum, 1, np.abs(triangle[start:]).max())
    corners = np.where(is_sum, 1, triangle / scale)
    normals = np.where(is_sum, 0, -np.linalg.inv(corners).T)
    if np.abs(normals).max() > _WELL_CONDITIONED:
        return np.empty((0, 0))
    subsets = np.arange(max(2**count, LANES)) % (2**count - start)  # a sum needs one that is free
    held = subsets[:, None, None] >> np.arange(count) & 1
    solutions = np.linalg.inv(np.where(held, normals, corners)) / scale.T
    padded = np.zeros((count, count + -count % 4, len(subsets)))
    padded[:, :count] = solutions.T
    return padded.reshape(-1, len(subsets))


@helper("fused", allocates=False, pasted=True)
def _solve_by_subsets(
    solutions: np.ndarray, sides: np.ndarray, trials: np.ndarray, found: np.ndarray
) -> bool:
    """From the right-hand `sides`. False if rounding leaves no subset, as it may on a bound."""
    count, subsets = len(found), solutions.shape[1]
    rows, zero, first = (count + 3) & ~3, splat(0.0), splat(subsets)
    for s in range(0, subsets, LANES):
        least = zero
        for k in range(0, rows, 4):
            values = zero, zero, zero, zero
            for m in range(count):
                weights = four_vectors(solutions, (m * rows + k) * subsets + s, subsets)
                values = added(values, splat(sides[np.uint64(m)]), weights)
            for row in range(4):
                store(trials, (k + row) * subsets + s, values[row])
                least = minimum(least, values[row])
        first = minimum(first, where_at_most(zero, least, load(_SUBSET_NUMBERS, s), first))
    best = int(lowest(first))
    if best == subsets:
        return False
    for k in range(count):
        found[np.uint64(k)] = trials[np.uint64(k * subsets + best)] * (1 - (best >> k & 1))
    return True


@helper("exact")
def _aligned_table(rows: int, columns: int) -> np.ndarray:
    return aligned_zeros(rows * columns).reshape(rows, columns)


@kernel("reordered")
def abundances(
    x: Spectra,
    out: SpectraOut,
    endmembers: Matrix,
    origin: Floats,
    bounded: bool,
    sums_to_one: bool,
    tolerance: float,
    solutions: Matrix,
) -> None:
    """Over the bands that a spectrum and the endmembers have. NaN if those leave them ambiguous.

    `origin` is the first endmember where abundances sum to 1, or else zeros. It is NaN at the
    bands that any endmember lacks, and `endmembers` are 0 there. The `subset_solutions` serve the
    spectra that have all the other bands.
    """
    count, start = len(endmembers), int(sums_to_one)
    rows, width = -(-count // 4) * 4, -(-x.shape[1] // LANES) * LANES
    columns = (count // LANES + 1) * LANES
    basis, triangle = _aligned_table(rows, width), _aligned_table(count, columns)
    system, order = _aligned_table(count, columns), np.empty(count, np.int64)
    row, present, factored = np.zeros((1, width)), np.zeros(width), np.zeros(width)
    zeros, dots, found, trial = np.zeros(width), np.zeros(rows), np.zeros(count), np.zeros(count)
    trials, shared = aligned_zeros(rows * solutions.shape[1]), 0
    for j in range(x.shape[1]):
        shared += is_present(origin[j])
    is_whole = is_unique = has_solutions = False
    for i in range(len(x)):
        squares = products(basis, x, i, origin, dots) if is_whole else np.nan
        if not is_present(squares):
            held, changed = load_row(x, i, origin, row, present)
            is_whole, differences = held == x.shape[1], 0
            has_solutions = held == shared and solutions.size > 0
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
        if sums_to_one:
            dots[0] = 1.0
        if not (has_solutions and _solve_by_subsets(solutions, dots, trials, found)):
            for at in range(0, count * columns, LANES):
                store(system, at, load(triangle, at))
            for k in range(count):
                system[k, count] = _HEAVY if k < start else dots[k]
            _solve_active_set(system, order, found, trial, bounded, _ROUNDING**2 * squares)
        for k in range(count):
            out[np.uint64(i), np.uint64(k)] = found[np.uint64(k)]
