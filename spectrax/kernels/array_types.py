"""Annotations that say which arrays reach a kernel, so that it can be compiled ahead.

A kernel with these, and `int`, `float`, `bool` or tuples, on all its parameters is *declared*: it
has a version for each combination, and writable and read-only input share one. Every kernel that
Python calls must be declared. One that only other kernels call need not be.
"""

from collections.abc import Callable
from itertools import product
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numba
import numpy as np


class Arrays(NamedTuple):
    """Any of `dtypes`, such as "f4 f8". The layout is "C" for contiguous, or "A" for any."""

    dtypes: str
    ndim: int
    written: bool = False
    layout: str = "C"


Spectra = Annotated[np.ndarray, Arrays("f4 f8", 2)]
SpectraOut = Annotated[np.ndarray, Arrays("f4 f8", 2, written=True)]
Floats = Annotated[np.ndarray, Arrays("f8", 1)]
FloatsOut = Annotated[np.ndarray, Arrays("f8", 1, written=True)]
Matrix = Annotated[np.ndarray, Arrays("f8", 2)]
MatrixOut = Annotated[np.ndarray, Arrays("f8", 2, written=True)]
Integers = Annotated[np.ndarray, Arrays("i8", 1)]
IntegersOut = Annotated[np.ndarray, Arrays("i8", 1, written=True)]
IntegerMatrix = Annotated[np.ndarray, Arrays("i8", 2)]
Flags = Annotated[np.ndarray, Arrays("?", 1)]

_SCALARS = {bool: numba.boolean, int: numba.int64, float: numba.float64}


def declared_signatures(function: Callable[..., Any]) -> list[tuple[Any, ...]]:
    """Each combination of Numba types that the annotations allow. None if one says too little."""
    hints, code = get_type_hints(function, include_extras=True), function.__code__
    found = list(product(*(_types(hints.get(n)) for n in code.co_varnames[: code.co_argcount])))
    return [types for types in found if not set(types) <= set(_SCALARS.values())]


def _types(hint: Any) -> list[Any]:
    if get_origin(hint) is Annotated:
        dtypes, ndim, written, layout = get_args(hint)[1]
        elements = [numba.from_dtype(np.dtype(dtype)) for dtype in dtypes.split()]
        return [numba.types.Array(each, ndim, layout, readonly=not written) for each in elements]
    if get_origin(hint) is tuple:
        parts, kind = get_args(hint), None
    elif hasattr(hint, "_fields"):
        parts, kind = tuple(get_type_hints(hint, include_extras=True).values()), hint
    else:
        return [_SCALARS[hint]] if hint in _SCALARS else []
    return [numba.types.BaseTuple.from_types(each, kind) for each in product(*map(_types, parts))]
