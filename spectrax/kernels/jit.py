"""How every kernel is compiled."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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

    The option is private. Splicing takes 1.1 to 1.2 times as long without it, and detrending 1.02
    (256 bands) to 1.12 (32 bands). SNV and filters of 256 bands gain nothing.
    """
    return _compile(function, fastmath=_VECTOR_MATH, _nrt=False)


def fused_kernel(function: F) -> F:
    """As `exact_kernel`, but a product and a sum may be rounded as one."""
    return _compile(function, fastmath={"contract"})


def inline(function: F) -> F:
    """Paste a helper into the kernels that call it, where it takes on their arithmetic."""
    return cast(F, numba.njit(inline="always", error_model="numpy")(function))


def _compile(function: F, **options: Any) -> F:
    # Numba names a kernel's cache after it, and notices a change only in the kernel's own file.
    function.__qualname__ += f"_{_fingerprint(function.__module__.rpartition('.')[2])}"
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return cast(F, jit(cache=True)(function))
    except RuntimeError:  # neither the install nor the home folder is writable
        if folder := _private_temporary_folder():
            numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        return cast(F, jit(cache=bool(folder))(function))


@cache
def _fingerprint(module: str) -> str:
    """Changes with a file of kernels, and with any whose helpers are compiled into it."""
    source = Path(__file__).with_name(f"{module}.py").read_bytes()
    helpers = re.findall(rb"^from spectrax\.kernels\.(\w+) import", source, re.MULTILINE)
    theirs = "".join(_fingerprint(helper.decode()) for helper in helpers)
    return hashlib.sha256(source + theirs.encode()).hexdigest()[:8]


def _private_temporary_folder() -> str | None:
    """A cache folder that only this user can write to, since cached code gets executed."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = os.path.join(tempfile.gettempdir(), f"spectrax-kernels-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
