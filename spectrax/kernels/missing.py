"""Helpers that give all kernels the same view of missing bands and of rounding."""

import math
from typing import Any

import numba
import numpy as np

from spectrax.kernels.jit import inline, instruction

_SUM_ROUNDING = 16 * float(np.finfo(np.float64).eps)


def _magnitude(builder: Any, value: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.fabs", [value.type]), [value])


def _nan_beyond(largest: float) -> Any:
    """A generator of code that turns a value larger in size than `largest` into NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[0]
        within = builder.fcmp_ordered("<=", _magnitude(builder, value), value.type(largest))
        return builder.select(within, value, value.type(math.nan))

    return generate


@instruction(math.isfinite)
def is_present(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = _magnitude(builder, arguments[0])
        return builder.fcmp_ordered("<", size, size.type(math.inf))

    return numba.boolean(value if value == numba.float32 else numba.float64), generate


@instruction(lambda value: np.float64(value if math.isfinite(value) else math.nan))
def or_nan(typing: Any, value: Any) -> Any:
    return numba.float64(numba.float64), _nan_beyond(float(np.finfo(np.float64).max))


@instruction(lambda value, out: value if abs(value) <= np.finfo(out.dtype).max else np.nan)
def storable(typing: Any, value: Any, out: Any) -> Any:
    """`value`, or NaN where it would be infinite in `out`."""
    return numba.float64(numba.float64, out), _nan_beyond(float(np.finfo(str(out.dtype)).max))


def rounding(dtype: Any) -> float:
    """The relative size under which a spread of floats is only rounding. Kernels can call it."""
    return max(np.float64(np.finfo(dtype).eps), _SUM_ROUNDING)


@numba.extending.overload(rounding, strict=False)
def _rounding_as_constant(dtype: Any) -> Any:
    constant = rounding(str(dtype.dtype))
    return lambda dtype: constant


@inline
def fill(out: np.ndarray, i: int, value: float) -> None:
    for j in range(out.shape[1]):
        out[i, j] = value


@inline
def level(x: np.ndarray, i: int) -> float:
    """A value of spectrum `i` to subtract before summing, so that an offset costs no digits.

    It is the smaller of two, since one wild band would swamp the others. It is NaN only if the
    spectrum is empty.
    """
    first, middle = np.float64(x[i, 0]), np.float64(x[i, np.uint64(x.shape[1] // 2)])
    best = first if abs(first) < abs(middle) or not is_present(middle) else middle
    j = 0
    while not is_present(best) and j < x.shape[1]:
        best, j = np.float64(x[i, np.uint64(j)]), j + 1
    return or_nan(best)


@inline
def load_present(x: np.ndarray, i: int, values: np.ndarray) -> int:
    """Put spectrum `i` in `values`, with 0 for missing bands. Count the others."""
    count = 0
    for j in range(x.shape[1]):
        value = np.float64(x[i, j])
        values[j] = value if is_present(value) else 0.0
        count += is_present(value)
    return count


@inline
def update_pattern(x: np.ndarray, i: int, present: np.ndarray) -> bool:
    """Set `present` to 1 or 0 for each band of spectrum `i`, and tell whether it changed.

    Neighbouring spectra mostly miss the same bands, so what depends only on them can be kept.
    """
    changes = 0
    for j in range(x.shape[1]):
        now = 1.0 if is_present(x[i, j]) else 0.0
        changes += now != present[j]
        present[j] = now
    return changes > 0


@inline
def first_missing(x: np.ndarray, i: int) -> int:
    """A band to probe in the next spectrum, which spares most masked ones a pass that must fail."""
    for j in range(x.shape[1]):
        if not is_present(x[i, j]):
            return j
    return 0
