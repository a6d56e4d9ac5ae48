"""The inner products of two tables' rows, read where they lie.

BLAS first rearranges both tables, which is most of its work where one has few rows.
"""

from typing import Any

import numpy as np

from spectrax.kernels.array_types import Matrix, MatrixOut
from spectrax.kernels.jit import helper, kernel
from spectrax.kernels.simd import (
    LANES,
    MANY_REGISTERS,
    last_vector,
    load,
    load_some,
    multiply_add,
    splat,
    total,
)

# So many values of the first table stay in a core's own cache.
_CACHED_VALUES = 2**15
# Smaller products would not repay compiling, and shorter rows not the sums across lanes.
_FEWEST_PRODUCTS, _SHORTEST = 10**6, 128
# A BLAS that uses AVX-512 is 1.6 times as slow for 11 rows, as quick for this many results, and
# quicker for more. One that uses only AVX2 is 2.5 and 1.6 times as slow.
_MOST_RESULTS = 2**18


def suits(rows: int, others: int, length: int) -> bool:
    """Whether `inner_products` has a quicker way than BLAS for tables of these sizes."""
    is_worth_it = rows * others * length >= _FEWEST_PRODUCTS and rows * others <= _MOST_RESULTS
    return MANY_REGISTERS and is_worth_it and rows >= 4 and length >= _SHORTEST


def inner_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b.T, for float64 tables."""
    if not (b.flags.c_contiguous and suits(len(a), *b.shape)):
        return a @ b.T
    out = np.empty((len(a), len(b)))
    _four_by_four(np.ascontiguousarray(a), b, out)
    return out


@helper("fused", allocates=False, pasted=True)
def _four_rows(first: int, table: Matrix) -> tuple[int, int, int, int]:
    """The last row stands in for those past the end."""
    last = len(table) - 1
    return first, min(first + 1, last), min(first + 2, last), min(first + 3, last)


@helper("fused", allocates=False, pasted=True)
def _vectors(table: Matrix, rows: Any, start: int) -> Any:
    width, (p, q, r, s) = table.shape[1], rows
    first, second = load(table, p * width + start), load(table, q * width + start)
    return first, second, load(table, r * width + start), load(table, s * width + start)


@helper("fused", allocates=False, pasted=True)
def _end(table: Matrix, row: int) -> Any:
    last = last_vector(table.shape[1])
    return load_some(table, row * table.shape[1] + last, table.shape[1] - last, 0.0)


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
def _put(out: MatrixOut, row: int, columns: Any, sums: Any) -> None:
    out[row, columns[0]], out[row, columns[1]] = total(sums[0]), total(sums[1])
    out[row, columns[2]], out[row, columns[3]] = total(sums[2]), total(sums[3])


@kernel("fused", allocates=False)
def _four_by_four(a: Matrix, b: Matrix, out: MatrixOut) -> None:
    zero, step = splat(0.0), 4 * max(1, _CACHED_VALUES // (4 * a.shape[1]))
    zeros = zero, zero, zero, zero
    for first in range(0, len(a), step):
        for j in range(0, len(b), 4):
            columns = _four_rows(j, b)
            ends = (
                _end(b, columns[0]),
                _end(b, columns[1]),
                _end(b, columns[2]),
                _end(b, columns[3]),
            )
            for i in range(first, min(first + step, len(a)), 4):
                rows = _four_rows(i, a)
                p, q = added(zeros, _end(a, rows[0]), ends), added(zeros, _end(a, rows[1]), ends)
                r, s = added(zeros, _end(a, rows[2]), ends), added(zeros, _end(a, rows[3]), ends)
                for n in range(0, last_vector(a.shape[1]), LANES):
                    ours, theirs = _vectors(a, rows, n), _vectors(b, columns, n)
                    p, q = added(p, ours[0], theirs), added(q, ours[1], theirs)
                    r, s = added(r, ours[2], theirs), added(s, ours[3], theirs)
                _put(out, rows[0], columns, p)
                _put(out, rows[1], columns, q)
                _put(out, rows[2], columns, r)
                _put(out, rows[3], columns, s)
