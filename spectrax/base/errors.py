"""The errors and the warning that spectrax raises."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from spectrax.base.credentials import without_secrets

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class SpectraxError(Exception):
    """Base of every error that spectrax raises on bad input."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_secrets(arg) if isinstance(arg, str) else arg for arg in args))


class ArgumentError(SpectraxError, ValueError):
    """An argument has a value that cannot be used."""


class BandError(SpectraxError, ValueError):
    """The spectral axis is missing, ambiguous, or does not match another."""


class DataError(SpectraxError, ValueError):
    """The spectra cannot support what was asked, for instance because too few are valid."""


class RecipeError(SpectraxError, ValueError):
    """Recipe text cannot be understood."""


class FileError(SpectraxError, OSError, ValueError):
    """A file is damaged, ambiguous or unsupported, or cannot be written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file or folder does not exist."""


class OutputExistsError(FileError, FileExistsError):
    """The output exists and ``overwrite`` was not given."""


class MissingExtraError(SpectraxError, ImportError):
    """An optional dependency is not installed."""


class SpectraxWarning(UserWarning):
    """Something was left out or guessed, or a result is doubtful."""


# Another object after each warning, which shows whether some work has warned.
last_warning = object()


def warn(message: str) -> None:
    """Issue a `SpectraxWarning` that points at the user's line."""
    global last_warning
    last_warning = object()
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(without_secrets(message), SpectraxWarning, stacklevel=level)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report what the operating system refuses as one of our errors."""
    try:
        yield
    except OSError as error:
        if isinstance(error, SpectraxError):
            raise
        kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
        raise kind(f"Cannot read {path}: {error.strerror or error}.") from error


@contextmanager
def read_as(path: Path, kind: str) -> Iterator[None]:
    """Puts the file's name and format before our errors."""
    try:
        yield
    except (FileError, ArgumentError) as error:
        raise type(error)(f"Cannot read {path.name} as {kind}. {error}") from error.__cause__
