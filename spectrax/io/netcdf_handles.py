"""When the NetCDF library may be entered, and how long its files stay open."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from spectrax.storage.legal_netcdf import OPEN_LOCK

_MOST_OPEN = 8
_kept: dict[Hashable, Any] = {}
_scopes: list[None] = []


@contextmanager
def library_lock() -> Iterator[None]:
    """Keeps out our other threads, and those of xarray, whose lock has no public name."""
    with OPEN_LOCK, NETCDF4_PYTHON_LOCK:
        yield


@contextmanager
def keeping_files_open() -> Iterator[None]:
    """Opening a file costs more than reading a block, so within this it is done once.

    A timer or a finaliser cannot do the closing: it would enter the library at a moment when the
    user's own code, which takes no lock, may be in it.
    """
    _scopes.append(None)
    try:
        yield
    finally:
        _scopes.pop()
        with library_lock():
            while _kept:
                _kept.popitem()[1].close()


@contextmanager
def opened(key: Hashable, open_file: Callable[[], Any]) -> Iterator[Any]:
    """The file for `key`. The caller holds the lock."""
    file = _kept.pop(key) if key in _kept else open_file()
    try:
        yield file
    finally:
        _kept[key] = file
        while len(_kept) > (_MOST_OPEN if _scopes else 0):
            _kept.pop(next(iter(_kept))).close()


@contextmanager
def write_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        raise OSError(f"{error} (a full disk is the usual cause)") from error
