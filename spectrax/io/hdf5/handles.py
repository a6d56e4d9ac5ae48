"""When the NetCDF and HDF5 libraries may be entered, and how long their files stay open."""

import gc
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from spectrax.storage.legal_netcdf import OPEN_LOCK
from spectrax.storage.urls import Url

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
def hdf5_file(source: Path | IO[bytes]) -> Iterator[Any]:
    """A local file, a URL or an open URL through h5py.

    Some builds of h5py and netCDF4 share one HDF5 library, and so must share its lock.
    """
    import h5py

    with library_lock(), ExitStack() as stack:
        if isinstance(source, Url):
            source = stack.enter_context(source.open("rb"))
        # h5py holds its lock while it waits for fsspec's thread. Should that thread collect one
        # of h5py's objects meanwhile, it would wait for that lock, for ever.
        if not isinstance(source, Path) and gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield stack.enter_context(h5py.File(source, "r"))
