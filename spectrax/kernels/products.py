"""The inner products of many tables' rows with those of one table, which is arranged only once.

BLAS arranges both tables anew at every call, which is most of its work where one has few rows.
"""

from functools import cached_property
from typing import Any

import numpy as np

from spectrax.kernels.array_types import Floats, Matrix, MatrixOut
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.simd import (
    LANES,
    MANY_REGISTERS,
    aligned_zeros,
    load,
    multiply_add,
    splat,
    store_some,
    transpose_block,
)

# The results whose sums fit in the registers.
_DOWN, _ACROSS = (12, 2 * LANES) if MANY_REGISTERS else (4, LANES)
# Smaller products would not repay compiling.
_FEWEST_PRODUCTS = 10**6
_MOST_ARRANGED = 2**22


class InnerProducts:
    """`InnerProducts(table)(a)` is a @ table.T, for float64 tables.

    If the table `is_lower` triangular, its zeros cost nothing.
    """

    def __init__(self, table: np.ndarray, is_lower: bool = False) -> None:
        self.table, self._is_lower = table, is_lower

    def __reduce__(self) -> tuple[Any, ...]:
        return InnerProducts, (self.table, self._is_lower)

    def __call__(self, a: np.ndarray) -> np.ndarray:
        if not _suits(len(a), self.table.size):
            return a @ self.table.T
        out = np.empty((len(a), len(self.table)))
        _multiply(np.ascontiguousarray(a), self._panels, self._is_lower, out)
        return out

    @cached_property
    def _panels(self) -> np.ndarray:
        is_flipped = self.table.flags.f_contiguous
        table = self.table.T if is_flipped else np.ascontiguousarray(self.table)
        return _arranged(table, is_flipped, self._is_lower)


def _suits(rows: int, values: int) -> bool:
    """Whether the kernel beats BLAS, for so many rows against a table of so many values."""
    return rows >= 4 and rows * values >= _FEWEST_PRODUCTS and values <= _MOST_ARRANGED


@helper("fused", allocates=False, pasted=True)
def _length(first: int, columns: int, is_lower: bool) -> int:
    """How many columns of the table count, in the panel of rows from `first` on."""
    return min(first + _ACROSS, columns) if is_lower else columns


@kernel("fused")
def _arranged(table: Matrix, is_flipped: bool, is_lower: bool) -> np.ndarray:
    """Panels of a few rows, each column by column. A table that `is_flipped` comes transposed."""
    rows, columns = (table.shape[1], len(table)) if is_flipped else table.shape
    size = at = 0
    for first in range(0, rows, _ACROSS):
        size += _ACROSS * _length(first, columns, is_lower)
    panels, u = aligned_zeros(size), np.uint64
    for first in range(0, rows, _ACROSS):
        length, count = _length(first, columns, is_lower), min(_ACROSS, rows - first)
        whole = length // LANES * LANES if count == _ACROSS and not is_flipped else 0
        for i in range(0, _ACROSS, LANES):
            for k in range(0, whole, LANES):
                start = (first + i) * columns + k
                transpose_block(table, start, columns, panels, at + k * _ACROSS + i, _ACROSS)
        for k in range(whole, length):
            for i in range(count):
                value = table[u(k), u(first + i)] if is_flipped else table[u(first + i), u(k)]
                panels[u(at + k * _ACROSS + i)] = value
        at += length * _ACROSS
    return panels


@helper("fused", allocates=False, pasted=True)
def four_vectors(rows: np.ndarray, at: int, width: int) -> Any:
    first, second = load(rows, at), load(rows, at + width)
    return first, second, load(rows, at + 2 * width), load(rows, at + 3 * width)


@helper("fused", allocates=False, pasted=True)
def added(sums: Any, factor: Any, vectors: Any) -> Any:
    """Four sums, each with `factor` times its vector added."""
    (a, b, c, d), (p, q, r, s) = sums, vectors
    a, b = multiply_add(factor, p, a), multiply_add(factor, q, b)
    return a, b, multiply_add(factor, r, c), multiply_add(factor, s, d)


@helper("fused", allocates=False, pasted=True)
def _four_rows(first: int, table: Matrix) -> Any:
    """The last row stands in for those past the end."""
    last, u = len(table) - 1, np.uint64
    p, q = u(min(first, last)), u(min(first + 1, last))
    return p, q, u(min(first + 2, last)), u(min(first + 3, last))


@helper("fused", allocates=False, pasted=True)
def _spread_column(table: Matrix, rows: Any, column: int) -> Any:
    (p, q, r, s), k = rows, np.uint64(column)
    return splat(table[p, k]), splat(table[q, k]), splat(table[r, k]), splat(table[s, k])


@helper("fused", allocates=False, pasted=True)
def _put(out: MatrixOut, rows: Any, column: int, sums: Any) -> None:
    width = out.shape[1]
    for n in range(4 if column < width else 0):
        store_some(out, np.int64(rows[n]) * width + column, sums[n], min(LANES, width - column))


@kernel("fused", allocates=False)
def _multiply(a: Matrix, panels: Floats, is_lower: bool, out: MatrixOut) -> None:
    zero, at = splat(0.0), 0
    for j in range(0, out.shape[1], _ACROSS):
        length = _length(j, a.shape[1], is_lower)
        for i in range(0, len(a), _DOWN):
            top, middle, bottom = _four_rows(i, a), _four_rows(i + 4, a), _four_rows(i + 8, a)
            p = q = r = s = t = v = zero, zero, zero, zero
            for k in range(length):
                low, values = load(panels, at + k * _ACROSS), _spread_column(a, top, k)
                p = added(p, low, values)
                if MANY_REGISTERS:
                    high = load(panels, at + k * _ACROSS + LANES)
                    q, values = added(q, high, values), _spread_column(a, middle, k)
                    r, s = added(r, low, values), added(s, high, values)
                    values = _spread_column(a, bottom, k)
                    t, v = added(t, low, values), added(v, high, values)
            _put(out, top, j, p)
            if MANY_REGISTERS:
                _put(out, top, j + LANES, q)
                _put(out, middle, j, r)
                _put(out, middle, j + LANES, s)
                _put(out, bottom, j, t)
                _put(out, bottom, j + LANES, v)
        at += length * _ACROSS
