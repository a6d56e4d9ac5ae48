"""Penalised least squares: Whittaker's smoother, and the baselines that reweight it.

The smoother is z = (I + λ·DᵀD)⁻¹·x, where D takes divided differences. AsLS, arPLS and airPLS put
weights in place of I, and renew them from the residuals in each round.
"""

import math

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    FloatsOut,
    Integers,
    IntegersOut,
    Matrix,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.missing import is_present, storable
from spectrax.kernels.pointwise import exp10
from spectrax.kernels.simd import LANES, aligned_zeros, load, splat, store

ASLS, ARPLS, AIRPLS, NORMALISED_AIRPLS = range(4)
# Rows of zeros before and after the bands, so that the ends need no code of their own.
MARGIN = 2

# The work arrays are flat. Only with rows a constant apart does the compiler vectorise the solver.
_COLUMNS = 32
_ONE_ROW, _TWO_ROWS = np.uint64(_COLUMNS), np.uint64(2 * _COLUMNS)
_EPS = float(np.finfo(np.float64).eps)
_LOG10_E = math.log10(math.e)

# Spectra that are solved side by side, since each band of one waits for the band before it.
_GROUP = 2 * LANES


def subtract_reweighted(
    table: np.ndarray,
    weights: np.ndarray,
    penalty: np.ndarray,
    rule: int,
    p: float,
    tol: float,
    max_iter: int,
) -> None:
    """Take the baselines from a complete float64 `table`, in place. NaN marks a failed one.

    `weights` are those of the first round: one row for all, or one for each spectrum. `penalty` has
    the diagonal and the two below it, by row of the matrix, with the margins.

    Each round solves a banded system, in which every band waits for the one before it. So many
    spectra are solved side by side, each in a column, and one that has converged hands its column
    to the next.
    """
    # The kernel is slower if it makes these itself.
    work = aligned_zeros(5 * penalty.shape[1] * _COLUMNS).reshape(5, -1)
    sums = aligned_zeros(8 * _COLUMNS).reshape(8, -1)
    owner = np.full(min(_COLUMNS, len(table)), -1)
    _reweight(table, weights, penalty, rule, p, tol, max_iter, owner, *work, *sums)


@helper("exact")
def _exp(value: float) -> float:
    """The exponential, limited so that a weight's square is still a normal float."""
    power = value * _LOG10_E
    return exp10(-100.0 if power < -100.0 else 100.0 if power > 100.0 else power, 14)


@kernel("exact")
def _reweight(
    table: MatrixOut,
    weights: Matrix,
    penalty: Matrix,
    rule: int,
    p: float,
    tol: float,
    max_iter: int,
    owner: IntegersOut,
    y: FloatsOut,
    w: FloatsOut,
    z: FloatsOut,
    inverse: FloatsOut,
    lower: FloatsOut,
    rounds: FloatsOut,
    count: FloatsOut,
    total: FloatsOut,
    deepest: FloatsOut,
    slope: FloatsOut,
    centre: FloatsOut,
    change: FloatsOut,
    size: FloatsOut,
) -> None:
    """`count`, `total` and `deepest` describe a column's negative residuals, and `slope` and
    `centre` the curve that turns residuals into weights. `change` / `size` measures its progress.
    """
    u = np.uint64
    spectra, bands = table.shape
    columns, first, end = owner.size, MARGIN * _COLUMNS, (MARGIN + bands) * _COLUMNS
    started = finished = 0
    while finished < spectra:
        for k in range(columns):
            if owner[k] < 0 and started < spectra:
                own, length = started % weights.shape[0], 0.0
                for j in range(bands):
                    at = u(first + j * _COLUMNS + k)
                    y[at], w[at] = table[started, j], weights[own, j]
                    length += abs(table[started, j])
                owner[k], rounds[k], size[k] = started, 0.0, length
                started += 1
            count[k] = total[k] = deepest[k] = slope[k] = change[k] = 0.0
            rounds[k] += 1

        # Cholesky's method, rounded as in LAPACK. Other ways differ from it by 1e-15 times lam.
        for j in range(MARGIN, MARGIN + bands):
            a, b, c = penalty[0, j], penalty[1, j], penalty[2, j]
            for k in range(columns):
                at = u(j * _COLUMNS + k)
                far = c * inverse[at - _TWO_ROWS]
                near = (b - far * lower[at - _ONE_ROW]) * inverse[at - _ONE_ROW]
                scale = 1 / math.sqrt(a + w[at] - far * far - near * near)
                z[at] = (w[at] * y[at] - far * z[at - _TWO_ROWS] - near * z[at - _ONE_ROW]) * scale
                inverse[at], lower[at] = scale, near
        for j in range(MARGIN + bands - 1, MARGIN - 1, -1):
            c = penalty[2, j + 2]
            for k in range(columns):
                at = u(j * _COLUMNS + k)
                far, near = c * inverse[at], lower[at + _ONE_ROW]
                z[at] = (z[at] - far * z[at + _TWO_ROWS] - near * z[at + _ONE_ROW]) * inverse[at]

        for row in range(first, end if rule != ASLS else 0, _COLUMNS):
            for k in range(columns):
                residual = y[u(row + k)] - z[u(row + k)]
                count[k] += 1.0 if residual < 0 else 0.0
                total[k] += residual if residual < 0 else 0.0
                deepest[k] = min(deepest[k], residual)
        for k in range(columns):
            centre[k] = total[k] / count[k]
        for row in range(first, end if rule == ARPLS else 0, _COLUMNS):
            for k in range(columns):
                residual = y[u(row + k)] - z[u(row + k)]
                deviation = residual - centre[k]
                slope[k] += deviation * deviation if residual < 0 else 0.0
        for k in range(columns):
            if rule >= AIRPLS:
                slope[k], change[k] = min(rounds[k], 50.0) / total[k], -total[k]
                centre[k] = deepest[k] if rule == NORMALISED_AIRPLS else 0.0
            else:
                sd = math.sqrt(slope[k] / (count[k] - 1)) if slope[k] > 0 else _EPS
                slope[k], centre[k], size[k] = 2 / sd, 2 * sd - centre[k], 0.0
        for row in range(first, end, _COLUMNS):
            for k in range(columns):  # the factor has served, so `lower` takes the new weights
                at = u(row + k)
                residual = y[at] - z[at]
                lower[at] = (p if residual > 0 else 1 - p) if rule == ASLS else residual
            for k in range(columns if rule != ASLS else 0):
                at = u(row + k)
                power = _exp(slope[k] * (lower[at] - centre[k]))
                lower[at] = 1 / (1 + power) if rule == ARPLS else power if lower[at] < 0 else 0.0
            for k in range(columns if rule < AIRPLS else 0):
                old, new = w[u(row + k)], lower[u(row + k)]
                change[k] += (new - old) * (new - old)
                size[k] += old * old
        w, lower = lower, w

        for k in range(columns):
            moved = change[k] / size[k] if rule >= AIRPLS else math.sqrt(change[k] / size[k])
            failed = not abs(z[first + k]) < np.inf  # a NaN anywhere has spread to here
            ended = moved < tol or rounds[k] > max_iter or (rule != ASLS and count[k] < 2)
            if owner[k] >= 0 and (ended or failed):
                for j in range(bands):
                    at = u(first + j * _COLUMNS + k)
                    table[u(owner[k]), j] = y[at] - z[at]
                owner[k] = -1
                finished += 1


@kernel("exact")
def smooth(
    x: Spectra, out: SpectraOut, centres: Floats, runs: Integers, lam: float, order: int
) -> None:
    """`runs` numbers each band's run. Missing bands are left out of the system, and stay NaN.

    Spectra in a row that miss the same bands share a factor, and are solved as a group.
    """
    factor, row = np.empty((x.shape[1], order + 1)), np.empty(order + 1)
    columns = np.zeros((x.shape[1], _GROUP))
    bands, members = np.empty(x.shape[1], np.int64), np.empty(_GROUP, np.int64)
    count = waiting = 0
    for i in range(x.shape[0] + 1):
        found = same = 0
        if i < x.shape[0]:
            for j in range(x.shape[1]):
                found += is_present(x[i, j])
                out[i, j] = np.nan
            if found == 0:
                continue
            same = count
            if count < x.shape[1] or found < count:
                for j in range(count):
                    same -= not is_present(x[i, bands[j]])
        changed = found != count or same != count
        if waiting == _GROUP or (changed and waiting > 0):
            _substitute(factor, columns, count)
            for k in range(waiting):
                for j in range(count):
                    out[members[k], np.uint64(bands[j])] = storable(columns[j, k], out)
            waiting = 0
        if found == 0:
            break
        if changed:
            count = 0
            for j in range(x.shape[1]):
                bands[count] = j
                count += is_present(x[i, j])
            _factorise(centres, runs, bands, count, lam, row, factor)
        for j in range(count):
            columns[j, waiting] = x[i, np.uint64(bands[j])]
        members[waiting] = i
        waiting += 1


@helper("exact")
def _factorise(
    centres: np.ndarray,
    runs: np.ndarray,
    bands: np.ndarray,
    count: int,
    lam: float,
    row: np.ndarray,
    factor: np.ndarray,
) -> None:
    """The banded triangle R with RᵀR = I + λ·DᵀD, by rows, with its diagonal inverted.

    Each row of √λ·D is rotated into I. Adding λ·DᵀD to I would lose twice as many digits, which is
    all of them for a large λ or two bands that nearly coincide.
    """
    width = row.size
    for j in range(count):
        for a in range(width):
            factor[j, a] = a == 0
    for j in range(count - width + 1):
        if runs[bands[j]] != runs[bands[j + width - 1]]:
            continue
        for a in range(width):
            weight = math.sqrt(lam)
            for b in range(width):
                weight *= b if b else 1  # order!, which makes them plain differences on even bands
                if b != a:
                    weight /= centres[bands[j + a]] - centres[bands[j + b]]
            row[a] = weight
        for a in range(width):
            length = math.sqrt(factor[j + a, 0] * factor[j + a, 0] + row[a] * row[a])
            cosine, sine = factor[j + a, 0] / length, row[a] / length
            for b in range(width - a):
                old, new = factor[j + a, b], row[a + b]
                factor[j + a, b], row[a + b] = cosine * old + sine * new, cosine * new - sine * old
    for j in range(count):
        factor[j, 0] = 1 / factor[j, 0]


@helper("exact")
def _substitute(factor: np.ndarray, columns: np.ndarray, count: int) -> None:
    """Down with Rᵀ and up with R, in place."""
    for step in range(2 * count):
        down = step < count
        j = step if down else 2 * count - 1 - step
        left, right = load(columns, j * _GROUP), load(columns, j * _GROUP + LANES)
        for a in range(min(factor.shape[1] - 1, j if down else count - 1 - j), 0, -1):
            other = j - a if down else j + a
            weight = splat(factor[other if down else j, a])
            left = left - weight * load(columns, other * _GROUP)
            right = right - weight * load(columns, other * _GROUP + LANES)
        store(columns, j * _GROUP, left * splat(factor[j, 0]))
        store(columns, j * _GROUP + LANES, right * splat(factor[j, 0]))
