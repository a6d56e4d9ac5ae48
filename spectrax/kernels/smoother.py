"""Whittaker's smoother: z = (I + λ·DᵀD)⁻¹·x, where D takes divided differences."""

import math

import numpy as np

from spectrax.kernels.array_types import (
    Floats,
    FloatsOut,
    Integers,
    IntegersOut,
    MatrixOut,
    Spectra,
    SpectraOut,
)
from spectrax.kernels.jit import exact_kernel
from spectrax.kernels.missing import is_present, storable
from spectrax.kernels.simd import LANES, load, splat, store

# Spectra that are solved side by side, since each band of one waits for the band before it.
_GROUP = 2 * LANES


def smooth(
    x: np.ndarray, out: np.ndarray, centres: np.ndarray, runs: np.ndarray, lam: float, order: int
) -> None:
    """`runs` numbers each band's run. Missing bands are left out of the system, and stay NaN."""
    size = x.shape[1]
    factor, columns = np.empty((size, order + 1)), np.zeros((size, _GROUP))
    places = np.empty(size, np.int64), np.empty(_GROUP, np.int64)
    _smooth(x, out, centres, runs, lam, factor, columns, np.empty(order + 1), *places)


@exact_kernel
def _smooth(
    x: Spectra,
    out: SpectraOut,
    centres: Floats,
    runs: Integers,
    lam: float,
    factor: MatrixOut,
    columns: MatrixOut,
    row: FloatsOut,
    bands: IntegersOut,
    members: IntegersOut,
) -> None:
    """Spectra in a row that miss the same bands share a factor, and are solved as a group."""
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
            _solve(factor, columns, count)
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


@exact_kernel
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


@exact_kernel
def _solve(factor: np.ndarray, columns: np.ndarray, count: int) -> None:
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
