"""Pairing an ENVI header with its data file."""

import os
from pathlib import Path

from spectrax.base.checks import listed
from spectrax.base.errors import FileError, MissingFileError
from spectrax.storage.atomic import same_file
from spectrax.storage.urls import Url

DATA_SUFFIXES = (".img", ".raw", ".dat", ".bil", ".bip", ".bsq", ".sli", ".bin", ".hyspex", ".cube")
# Previews, sidecars and other formats that often share a header's name.
_NEVER_DATA = frozenset(
    {
        *(".hdr", ".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".pdf", ".xml", ".json"),
        *(".txt", ".log", ".csv", ".tsv", ".xlsx", ".nc", ".nc4", ".h5", ".zarr", ".sta", ".enp"),
        *(".ovr", ".aux", ".prj", ".roi", ".zip", ".gz", ".bak", ".md", ".py", ".asd", ".spc"),
        *(".sed", ".jdx", ".dx"),
    }
)


def is_header(path: Path) -> bool:
    return path.suffix.lower() == ".hdr"


def is_envi(path: Path) -> bool:
    """Whether `path` is a header, or a data file with a header beside it."""
    return is_header(path) or (_is_file(path) and find_header(path) is not None)


def recognise(path: Path, head: bytes) -> bool:
    return not path.is_dir() and is_envi(path)


def missing_header(data: Path) -> MissingFileError:
    return MissingFileError(
        f"{data} looks like ENVI data, but its header {data.stem}.hdr is not beside it."
    )


def companions(path: Path) -> list[Path]:
    """The other half of the pair, as far as it exists."""
    if is_header(path):
        return data_candidates(path)
    header = find_header(path) if _is_file(path) else None
    return [header] if header else []


def find_header(data: Path) -> Path | None:
    if data.suffix.lower() in _NEVER_DATA:
        return None
    names = [stem + suffix for stem in (data.name, data.stem) for suffix in (".hdr", ".HDR")]
    return next((path for path in map(data.parent.joinpath, names) if _is_file(path)), None)


def data_candidates(header: Path) -> list[Path]:
    """The files beside a header that may hold its data."""
    suffixes = ("", *DATA_SUFFIXES, *(suffix.upper() for suffix in DATA_SUFFIXES))
    found: list[Path] = []
    for path in (header.parent / (header.stem + suffix) for suffix in suffixes):
        # Some file systems ignore letter case, and so list one file twice.
        if _is_file(path) and not any(same_file(path, other) for other in found):
            found.append(path)
    if not found and header.parent.is_dir():
        siblings = (path for path in sorted(header.parent.iterdir()) if path.stem == header.stem)
        found = [path for path in siblings if _is_file(path) and find_header(path)]
    # leaf.raw belongs to leaf.raw.hdr where that exists, and not to leaf.hdr.
    return [
        path
        for path in found
        if path.name == header.stem or not _is_file(path.with_name(f"{path.name}.hdr"))
    ]


def find_data(header: Path, size: int) -> Path:
    """The data file of a header that describes `size` bytes."""
    found = data_candidates(header)
    if not found:
        raise MissingFileError(
            f"The header {header} has no data file beside it. Put the data in the same folder, "
            f"named {header.stem} with no extension or with one of {', '.join(DATA_SUFFIXES)}."
        )
    found = [path for path in found if path.stat().st_size == size] or found
    if len(found) > 1:
        raise FileError(
            f"The header {header} could describe any of {listed(path.name for path in found)}. "
            "Open the data file that you mean instead of the header."
        )
    return found[0]


def _is_file(path: Path) -> bool:
    return path.is_file() if isinstance(path, Url) else os.path.isfile(path)
