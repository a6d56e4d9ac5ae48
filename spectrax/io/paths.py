"""Turning what the user typed into input files, with their companions and copies of URLs."""

import glob
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.checks import shown, suggestion
from spectrax.base.errors import ArgumentError, FileError, MissingFileError, SpectraxError, reading
from spectrax.io.block_source import SeenFile
from spectrax.io.envi.header import find_header, is_header
from spectrax.io.formats import FORMATS, format_named_by
from spectrax.storage.atomic import PathLike, as_path, as_place
from spectrax.storage.legal_netcdf import name_for_windows
from spectrax.storage.provenance import read_from
from spectrax.storage.urls import Url

MAX_FETCHED_BYTES = 256 * 2**20


def existing_path(path: PathLike) -> Path:
    found = as_path(path)
    if not os.path.exists(found):
        readable = os.path.isdir(found.parent) and os.access(found.parent, os.R_OK)
        beside = os.listdir(found.parent)[:5000] if readable else []
        advice = _typing_advice(str(found)) or suggestion(found.name, beside)
        raise MissingFileError(f"There is no file {found}.{advice}")
    return found


def _typing_advice(name: str) -> str:
    """For a path that was pasted from Windows' Explorer."""
    if re.search(r"[\a\b\f\n\r\t\v]", name):
        return r' Python reads \n, \t and the like as one character, so write r"C:\new\table.csv".'
    return " Leave out the quotation marks." if name[0] == name[-1] == '"' else ""


def existing_place(path: PathLike) -> Path:
    """As `existing_path`, for spectra, which may also be at a URL."""
    place = as_place(path)
    if not isinstance(place, Url):
        return existing_path(place)
    if not place.exists():
        place.info()  # raises the reason
    return place


def is_pattern(path: PathLike) -> bool:
    """A file whose name really holds "[" or "*" is not a pattern."""
    if isinstance(place := as_place(path), Url):
        return place.is_pattern()
    return bool(re.search(r"[*?[]", os.path.splitdrive(place)[1])) and not os.path.exists(place)


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that paths and patterns name. A pattern's matches are in natural order."""
    if isinstance(paths, str | os.PathLike | Url):
        paths = [paths]
    if not isinstance(paths, Iterable) or isinstance(paths, bytes) or hasattr(paths, "read"):
        given = type(paths).__name__ if isinstance(paths, bytes) else shown(paths)
        raise ArgumentError(f"Give a path, a pattern or a list of paths, got {given}.")
    found: list[Path] = []
    for path in map(as_place, paths):
        matches = _matches(path) if is_pattern(path) else [path]
        if not matches:
            raise MissingFileError(f"No file matches the pattern {path}.")
        found += in_natural_order(matches)
    if not found:
        raise ArgumentError("The list of files is empty.")
    # An ENVI header and its data file are one input.
    headers = {path for path in found if is_header(path)}
    return [path for path in found if not (headers and find_header(path) in headers)]


def _matches(pattern: Path) -> list[Any]:
    if isinstance(pattern, Url):
        return pattern.matches()
    # A folder that exists is meant as it is, even one such as "wheat [2024]".
    top = next((folder for folder in pattern.parents if os.path.isdir(folder)), None)
    if top is None:
        return []
    found = glob.glob(str(pattern.relative_to(top)), root_dir=top, recursive=True)
    return [top / name for name in found]


def source_files(obj: xr.DataArray | xr.Dataset) -> list[Path]:
    """The files that an object was read from, so that no output replaces them."""
    return with_companions(read_from(obj))


def with_companions(paths: Iterable[Path], ask_servers: bool = False) -> list[Path]:
    """The paths, with the files that belong with each."""
    finders = [row.companions for row in FORMATS if row.companions]
    found = []
    for path in paths:
        found.append(path)
        if ask_servers or not isinstance(path, Url):
            found += [companion for finder in finders for companion in finder(path)]
    return found


def side_files(path: Path) -> list[Path]:
    """Those beside it that change how it is read, such as a GeoTIFF's mask."""
    row = format_named_by(path)
    found = row.side_files(path) if row and row.side_files else []
    if isinstance(path, Url):  # some servers answer every name with a page
        return [url for url in found if not url.is_page() and not url.is_echo_of(path)]
    return found


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """So that scan2 comes before scan10."""

    def key(path: Path) -> list[str | int]:
        return [int(p) if i % 2 else p for i, p in enumerate(re.split(r"(\d+)", str(path)))]

    return sorted(paths, key=key)


@contextmanager
def local_file(path: PathLike, kind: str) -> Iterator[Path]:
    """An existing file, which is `fetched` if it is at a URL."""
    place = existing_place(path)
    with fetched(place, kind) if isinstance(place, Url) else nullcontext(place) as file:
        yield file


@contextmanager
def fetched(url: Path, kind: str) -> Iterator[Path]:
    """A local copy, for a format that cannot be read in parts.

    It has the same name and its `side_files`, and goes afterwards, so load what is read from it.
    """
    with tempfile.TemporaryDirectory() as folder:
        copy, *_ = [_download(file, kind, folder) for file in (url, *side_files(url))]
        try:
            yield copy
        except SpectraxError as error:
            raise type(error)(str(error).replace(str(copy), str(url))) from error.__cause__


def _download(url: Path, kind: str, folder: str) -> Path:
    seen = SeenFile(url)
    if seen.size > MAX_FETCHED_BYTES:
        raise FileError(
            f"{url} has {seen.size:,} bytes. From a URL, {kind} files are fetched whole, up to "
            f"{MAX_FETCHED_BYTES:,} bytes. Download it, or convert it to NetCDF-4, Zarr or ENVI."
        )
    name = name_for_windows(url.name) if sys.platform == "win32" else url.name
    copy = Path(folder, Path(name).name or "spectra")
    with seen.unchanged(), reading(copy), url.open("rb") as file:
        copy.write_bytes(file.read(seen.size))
    return copy
