"""Turning what the user typed into input files, and finding those that belong with them."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from spectrax.base.checks import shown, suggestion
from spectrax.base.errors import ArgumentError, MissingFileError
from spectrax.io.envi.locate import find_header, is_header
from spectrax.io.formats import FORMATS
from spectrax.storage.atomic import PathLike, as_path
from spectrax.storage.provenance import read_from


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


def source_files(obj: xr.DataArray | xr.Dataset) -> list[Path]:
    """The files that an object was read from, so that no output replaces them."""
    return with_companions(read_from(obj))


def with_companions(paths: Iterable[Path]) -> list[Path]:
    """The paths, with the files that belong with each."""
    finders = [row.companions for row in FORMATS if row.companions]
    return [found for path in paths for found in (path, *(c for f in finders for c in f(path)))]


def _natural(name: str) -> list[str | int]:
    """So that scan2 comes before scan10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
