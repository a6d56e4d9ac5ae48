"""Savings that only the owner of a process may make, so the library never does."""

import atexit
import gc
import platform
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# dask.array imports these if it can, for work that no command does.
_UNUSED_BY_DASK = ("scipy.fftpack", "scipy.sparse")


def quieten_collector() -> None:
    """Scanning the libraries' many objects for cycles, on loading and at exit, finds nothing."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def prepare_for_blocks() -> None:
    """Before a command that may stream a cube."""
    _reuse_freed_blocks()
    _import_dask_without_scipy()


def _reuse_freed_blocks() -> None:
    """glibc gives a freed block back to the system, and each page of the next one then faults.

    Keeping them saves about a fifth of the time for each block of an uncompressed cube.
    """
    if platform.libc_ver()[0] == "glibc":
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


def _import_dask_without_scipy() -> None:
    """This halves the time of the import. Anything else can still import those modules later."""
    hidden = [name for name in _UNUSED_BY_DASK if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import dask.array  # noqa: F401
    finally:
        for name in hidden:
            del sys.modules[name]
