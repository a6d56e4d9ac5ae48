"""Annotations that say which arrays reach a kernel, so that it can be compiled ahead.

A kernel with these, and `int`, `float`, `bool` or tuples, on all its parameters is *declared*: it
has a version for each combination, and writable and read-only input share one. Every kernel must
be declared. A helper need not be.
"""

from collections.abc import Callable
from itertools import product
from typing import Annotated, Any, NamedTuple, cast, get_args, get_origin, get_type_hints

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

# The Numba type of each argument.
Signature = tuple[Any, ...]

_SCALARS = {bool: numba.boolean, int: numba.int64, float: numba.float64}


def declared_signatures(function: Callable[..., Any]) -> list[Signature]:
    """Each combination of Numba types that the annotations allow. None if one says too little."""
    hints, code = get_type_hints(function, include_extras=True), function.__code__
    return list(product(*(_types(hints.get(n)) for n in code.co_varnames[: code.co_argcount])))


def _types(hint: Any) -> list[Any]:
    """The Numba types that one annotation allows."""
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


def accepts(declared: Any, value: Any) -> bool:
    """Whether a Numba type, or a signature, takes `value` without loss."""
    if isinstance(declared, tuple | numba.types.BaseTuple):
        parts = tuple(cast(Any, declared))
        is_alike = isinstance(value, tuple) and len(value) == len(parts)
        return is_alike and all(map(accepts, parts, value))
    if not isinstance(declared, numba.types.Array):
        return np.isscalar(value) and np.can_cast(type(value), str(declared))
    given = numba.typeof(value)
    return (
        isinstance(given, numba.types.Array)
        and (given.dtype, given.ndim) == (declared.dtype, declared.ndim)
        and declared.layout in ("A", given.layout)
        and (given.mutable or not declared.mutable)
    )


def kinds_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """A key that tells apart whatever `accepts` does, and is quick enough for every call."""
    kinds: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            kinds += value.dtype, value.ndim, value.flags.num
        else:
            kinds.append(kinds_of(value) if isinstance(value, tuple) else type(value))
    return tuple(kinds)
