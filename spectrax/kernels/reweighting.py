"""Baselines by reweighted penalised least squares: AsLS, arPLS and airPLS.

Each round solves a banded system, in which every band waits for the one before it. So many spectra
are solved side by side, each in a column, and one that has converged hands its column to the next.
"""

import math

import numpy as np

from spectrax.kernels.array_types import (
    FloatsOut,
    IntegersOut,
    Matrix,
    MatrixOut,
)
from spectrax.kernels.jit import exact_kernel, register_jitable
from spectrax.kernels.logarithms import _exp10

ASLS, ARPLS, AIRPLS, NORMALISED_AIRPLS = range(4)
# Rows of zeros before and after the bands, so that the ends need no code of their own.
MARGIN = 2

# The work arrays are flat. Only with rows a constant apart does the compiler vectorise the solver.
_COLUMNS = 32
_ONE_ROW, _TWO_ROWS = np.uint64(_COLUMNS), np.uint64(2 * _COLUMNS)
_EPS = float(np.finfo(np.float64).eps)
_LOG10_E = math.log10(math.e)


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
    """
    work, sums = _aligned(5, penalty.shape[1] * _COLUMNS), _aligned(8, _COLUMNS)
    owner = np.full(min(_COLUMNS, len(table)), -1)
    _iterate(table, weights, penalty, rule, p, tol, max_iter, owner, *work, *sums)


def _aligned(rows: int, size: int) -> np.ndarray:
    spare = np.zeros(rows * size + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: rows * size].reshape(rows, size)


@register_jitable
def _exp(value: float) -> float:
    """Limited so that a weight's square is still a normal float."""
    power = value * _LOG10_E
    return _exp10(-100.0 if power < -100.0 else 100.0 if power > 100.0 else power, 14)


@exact_kernel
def _iterate(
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
