"""Turning what the user typed into input files, and telling their formats apart."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spectrax.base.checks import shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, MissingFileError, SpectraxError
from spectrax.io.envi.locate import find_header, is_envi, is_header
from spectrax.io.formats import NETCDF_SUFFIXES
from spectrax.storage.atomic import PathLike, as_path, is_zarr_store

_NETCDF_SIGNATURES = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def existing_path(path: PathLike) -> Path:
    found = as_path(path)
    if not os.path.exists(found):
        readable = os.path.isdir(found.parent) and os.access(found.parent, os.R_OK)
        beside = os.listdir(found.parent)[:5000] if readable else []
        raise MissingFileError(f"There is no file {found}.{suggestion(found.name, beside)}")
    return found


def is_pattern(path: PathLike) -> bool:
    """A file whose name really holds "[" or "*" is not a pattern."""
    return bool(re.search(r"[*?[]", str(path))) and not os.path.exists(as_path(path))


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that paths and patterns name. A pattern's matches are in natural order."""
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    if not isinstance(paths, Iterable) or isinstance(paths, bytes) or hasattr(paths, "read"):
        raise ArgumentError(f"Give a path, a pattern or a list of paths, got {shown(paths)}.")
    found: list[Path] = []
    for path in map(as_path, paths):
        matches = glob.glob(str(path), recursive=True) if is_pattern(path) else [str(path)]
        if not matches:
            raise MissingFileError(f"No file matches the pattern {path}.")
        found += map(Path, sorted(matches, key=_natural))
    if not found:
        raise ArgumentError("The list of files is empty.")
    # An ENVI header and its data file are one input.
    headers = {path for path in found if is_header(path)}
    return [path for path in found if not (headers and find_header(path) in headers)]


def cube_format(path: Path) -> str | None:
    """One of "netcdf", "zarr" and "envi", or None for a table or an instrument's file."""
    with reading(path):
        if is_zarr_store(path):
            return "zarr"
        if path.is_dir():
            raise FileError(
                f"{path} is a folder, and not a Zarr store. Name a file in it, or several with "
                f"a pattern such as {path / '*.hdr'}."
            )
        if not path.is_file():
            raise FileError(f"{path} is not a regular file. Save its contents to a file first.")
        with path.open("rb") as file:
            start = file.read(8)
    if start.startswith(_NETCDF_SIGNATURES) or path.suffix.lower() in NETCDF_SUFFIXES:
        return "netcdf"
    return "envi" if is_envi(path) else None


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


def _natural(name: str) -> list[str | int]:
    """So that scan2 comes before scan10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
