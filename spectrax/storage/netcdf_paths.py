"""Every opening of a NetCDF file by its path.

The C library cannot follow every path. On Windows it takes the bytes of a name for the system's
code page, and elsewhere it turns a backslash into a slash. Such a file goes by its short name where
it has one. Otherwise it is read as a mapped image, and written in another folder and copied.
"""

import ctypes
import mmap
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_READ_AHEAD = 2**16  # more than the library reads past the header of a classic file


def open_netcdf(path: Path) -> Any:
    """A `netCDF4.Dataset` to read from. The caller holds the library's lock."""
    import netCDF4

    if name := _library_name(path):
        return netCDF4.Dataset(name)
    try:
        return _open_image(_mapped(path))
    except PermissionError:  # its word for the end of an image, in a file that is nearly all header
        return _open_image(path.read_bytes() + bytes(_READ_AHEAD))


def open_apart(path: Path) -> Any:
    """Open the file so that HDF5 does not share its state with another open of the same file.

    Where xarray holds a file open, reading its text through a second handle and closing that
    leaves a dangling pointer in HDF5, and the next open crashes. A mapped image counts as another
    file. Large variables are not read this way, since mapped pages count as memory.
    """
    image = None
    with path.open("rb") as file, suppress(OSError):  # not every file system can map
        if file.read(4) == b"\x89HDF":
            image = _mapped(path)
    return open_netcdf(path) if image is None else _open_image(image)


@contextmanager
def name_to_write(path: Path) -> Iterator[str]:
    """The name under which the library writes the file `path`. It must close it in this block."""
    path.touch()  # only what exists has a short name
    if name := _library_name(path):
        yield name
        return
    with _scratch_folder() as folder:
        yield (name := os.path.join(folder, "new.nc"))
        shutil.copyfile(name, path)


def _mapped(path: Path) -> mmap.mmap:
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _open_image(image: mmap.mmap | bytes) -> Any:
    import netCDF4

    root = netCDF4.Dataset.__new__(netCDF4.Dataset)
    try:
        root.__init__("image", memory=image)  # type: ignore[misc]
    except Exception:
        # Only this private method lets go of the image, and Windows cannot delete a mapped file.
        with suppress(AttributeError):
            root._close(False)
        if isinstance(image, mmap.mmap):
            image.close()
        raise
    return root


def _library_name(path: Path) -> str | None:
    """A name that leads the library to an existing file or folder, if there is one."""
    name = str(path.absolute())
    if sys.platform == "win32":
        if not name.isascii():
            short = ctypes.create_unicode_buffer(2**15)  # stays empty on failure
            ctypes.windll.kernel32.GetShortPathNameW(name, short, len(short))
            name = short.value
        return name if name and name.isascii() and not name.startswith("\\\\?") else None
    else:
        is_text = name.encode(sys.getfilesystemencoding(), "ignore") == os.fsencode(name)
        return name if is_text and "\\" not in name else None


@contextmanager
def _scratch_folder() -> Iterator[str]:
    """A private folder that the library can reach. The temporary one may bear the user's name."""
    shared = filter(None, map(os.environ.get, ("PROGRAMDATA", "PUBLIC")))
    for parent in (tempfile.gettempdir(), *shared):
        if name := _library_name(Path(parent)):
            folder = os.path.join(name, f"spectrax-{secrets.token_hex(8)}")
            with suppress(OSError):
                os.mkdir(folder, 0o700)
                break
    else:
        raise OSError(
            "the NetCDF library cannot follow the name of this folder, nor that of the temporary "
            "one. Set TMPDIR to a folder that is named in plain ASCII"
        )
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
