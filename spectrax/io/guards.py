"""What stands between a binary file and the library that reads it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spectrax.base.errors import FileError, SpectraxError
from spectrax.storage.urls import Url

MAX_BYTES = 2**30
MAX_ITEMS = 1_000_000
MAX_DEPTH = 40
# Measured spectra pack 2 to 20 times; masks pack far better, but are small.
_ALWAYS_ALLOWED = 2**27
_MOST_PACKED = 200


class Allowance:
    """How much one file may put in memory. Sizes are charged before they are allocated."""

    def __init__(self, path: Path) -> None:
        self.most_bytes = min(MAX_BYTES, max(_ALWAYS_ALLOWED, _MOST_PACKED * path.stat().st_size))
        self._bytes = self._items = 0

    def charge(self, size: int = 0, items: int = 0, depth: int = 0) -> None:
        if size < 0 or items < 0:
            raise damaged("It gives a negative size")
        self._bytes += size
        self._items += items
        for count, limit, what in (
            (self._bytes, self.most_bytes, "bytes when unpacked"),
            (self._items, MAX_ITEMS, "separate items"),
            (depth, MAX_DEPTH, "levels of nesting"),
        ):
            if count > limit:
                raise FileError(
                    f"It has more than {limit:,} {what}, the limit for this file. If it is not "
                    "damaged, save the spectra on their own, or as NetCDF or ENVI."
                )


def damaged(finding: str) -> FileError:
    return FileError(f"{finding}: the file is damaged or cut short. Copy or export it again.")


def require_bytes(size: int, needed: int) -> None:
    if size < needed:
        raise damaged(f"It has {size:,} bytes but needs {needed:,}")


@contextmanager
def library_errors() -> Iterator[None]:
    """Libraries meet a damaged file with any kind of exception."""
    try:
        yield
    except (SpectraxError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        reason = str(error)[:200] or type(error).__name__
        raise damaged(f"Its contents make no sense ({reason})") from error


@contextmanager
def damage_errors(path: Path, otherwise: str) -> Iterator[None]:
    """As `library_errors`, for a file or URL that is read lazily, and so must be named here.

    `otherwise` lists what else than damage may be the cause.
    """
    try:
        yield
    except (SpectraxError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(path, Url):  # not chained, since the error may quote credentials
            reason, cause = path.cleaned(error), None
        else:
            reason, cause = getattr(error, "strerror", None) or error, error
        raise FileError(f"Cannot read {path} ({reason}). It is damaged, {otherwise}.") from cause
