"""How every kernel is compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from spectrax.kernels import dispatch
from spectrax.kernels.helper_code import helper

if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
    raise RuntimeError(
        "spectrax's kernels use machine instructions that Python cannot run. "
        "Unset NUMBA_DISABLE_JIT."
    )

# Kernels take it from here: `from numba.extending` fails while another thread is importing Numba.
register_jitable = numba.extending.register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning, but
# test for them with `missing.is_present`: reordering can fold `np.isfinite` of a sum to True.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}


def kernel(function: F) -> F:
    """Compile on first call, release the GIL, and cache the machine code on disk."""
    return _compile(function, fastmath=_VECTOR_MATH)


def exact_kernel(function: F) -> F:
    """As `kernel`, with arithmetic in the order written, for code that relies on rounding."""
    return _compile(function, fastmath=False)


def lean_kernel(function: F) -> F:
    """As `kernel`, for one that allocates nothing and so need not count references.

    The option is private. Splicing takes 1.1 to 1.2 times as long without it.
    """
    return _compile(function, fastmath=_VECTOR_MATH, _nrt=False)


def fused_kernel(function: F) -> F:
    """As `exact_kernel`, but a product and a sum may be rounded as one."""
    return _compile(function, fastmath={"contract"})


def portable_kernel(function: F) -> F:
    """As `exact_kernel`, for source that Python can run too, to the same last bit.

    Python does so for the first small calls, which then need not wait for the compiler. The first
    two arguments are arrays, and tell the size of the work. The kernel allocates nothing, works in
    float64, squares by multiplying, and adds a product of vectors only with `simd.multiply_add`.
    """
    return _compile(function, portable=True, fastmath=False, _nrt=False)


def portable_helper(function: F) -> F:
    """As `portable_kernel`, for one that only kernels call. It is quicker to compile."""
    return cast(F, helper(function, pasted=False))


def pasted_helper(function: F) -> F:
    """As `portable_helper`, but pasted into its callers, for which it is then specialised."""
    return cast(F, helper(function, pasted=True))


def inline(function: F) -> F:
    """Paste a helper into the kernels that call it, where it takes on their arithmetic."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def instruction(in_python: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """Make a Numba intrinsic, which compiles in no time, and give it its meaning in Python."""

    def decorate(definition: Any) -> Any:
        intrinsic: Any = numba.extending.intrinsic(definition)
        intrinsic.py_func = in_python
        return intrinsic

    return decorate


def only_for(condition: Callable[..., bool]) -> Callable[[F], F]:
    """Keep to the declared combinations of Numba types that meet `condition`."""

    def decorate(compiled: Any) -> Any:
        compiled.only_for = condition
        return compiled

    return decorate


def _compile(function: F, portable: bool = False, **options: Any) -> F:
    options |= {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    fingerprint = _fingerprint(function.__module__.rpartition(".")[2])
    return cast(F, dispatch.Kernel(function, options, fingerprint, portable))


@cache
def _fingerprint(module: str) -> str:
    """Changes with a file of kernels, and with any whose helpers are compiled into it."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    helpers = re.findall(rb"^from spectrax\.kernels\.(\w+) import", source, re.MULTILINE)
    theirs = "".join(_fingerprint(helper.decode()) for helper in helpers)
    return hashlib.sha256(source + theirs.encode()).hexdigest()[:8]
