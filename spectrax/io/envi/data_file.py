"""How the values lie in an ENVI data file."""

import math
import secrets
from pathlib import Path

import numpy as np

from spectrax.base.checks import shown
from spectrax.base.errors import FileError, reading, warn
from spectrax.io.block_source import BlockSource, Key, file_stamp, require_unchanged
from spectrax.io.envi.file_pair import find_data
from spectrax.io.envi.header import Header
from spectrax.io.flat_binary import read_flat
from spectrax.storage.atomic import absolute
from spectrax.storage.urls import Url

MAX_BANDS = 10_000_000
DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The axes of (y, x, band) in the order in which each interleave stores them.
INTERLEAVES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


class DataFile(BlockSource):
    """The stored values. `order` transposes them to (y, x, band), or a library's (sample, band)."""

    path: Path

    def __init__(self, header: Header, path: Path | None) -> None:
        _refuse_unsupported(header)
        sizes = [header.whole(name, minimum=1) for name in ("lines", "samples", "bands")]
        self.dtype = _dtype(header)
        self._offset = header.whole("header offset", default=0)
        expected = self._offset + math.prod(sizes) * self.dtype.itemsize
        path = path or find_data(header.path, expected)
        with reading(path):
            self._stamp = file_stamp(path)
        self._check_size(path, sizes, expected)
        self.path = absolute(path)
        is_library = "library" in header.text("file type").lower() or path.suffix.lower() == ".sli"
        stored = (0, 1) if is_library and sizes[2] == 1 else _interleave(header, path, sizes)
        self.shape = tuple(sizes[axis] for axis in stored)
        self.order = tuple(stored.index(axis) for axis in range(len(stored)))
        self.bands = self.shape[self.order[-1]]
        if self.bands > MAX_BANDS:
            raise header.error(f"has {self.bands:,} bands; the limit is {MAX_BANDS:,}.")
        self.identity = (str(self.path), self._stamp, self._offset, self.shape, self.dtype.str)
        if isinstance(path, Url):  # a server need not tell its versions apart
            self.identity = (secrets.token_hex(16),)

    def read(self, key: Key) -> np.ndarray:
        with reading(self.path), self.path.open("rb") as file:
            try:
                return read_flat(file, self._offset, self.shape, self.dtype, key)
            finally:  # afterwards, so that a change during the read counts too
                require_unchanged(self.path, self._stamp)

    def _check_size(self, path: Path, sizes: list[int], expected: int) -> None:
        actual = self._stamp[0]
        offset = f", after an offset of {self._offset}" if self._offset else ""
        facts = (
            f"{path} has {actual} bytes, but its header describes {expected} ({sizes[0]} lines, "
            f"{sizes[1]} samples and {sizes[2]} bands of {self.dtype.name}{offset})."
        )
        if actual < expected:
            raise FileError(f"{facts} The file is cut short, or the header belongs to another.")
        if actual > expected:
            warn(f"{facts} The rest is ignored; check that the header belongs to this file.")


def _refuse_unsupported(header: Header) -> None:
    if header.whole("file compression", default=0):
        raise header.error(
            "says that the data is compressed. Unzip it and remove 'file compression'."
        )
    for name in ("major frame offsets", "minor frame offsets"):
        offsets = header.numbers(name)
        if offsets is not None and offsets.any():
            raise header.error(f"has '{name}', which are not supported.")
    kind = header.text("file type")
    if any(word in kind.lower() for word in ("tiff", "meta", "hdf", "jpeg", "nitf")):
        advice = "Open that file" if "tiff" in kind.lower() else "Export it as 'ENVI Standard'"
        raise header.error(f"describes a file of type {shown(kind)}. {advice} instead.")


def _dtype(header: Header) -> np.dtype:
    code, order = header.whole("data type"), header.whole("byte order", default=0)
    if code not in DATA_TYPES:
        raise header.error(
            f"has data type {code}{' (complex)' * (code in (6, 9))}. Spectra need one of the real "
            f"types {', '.join(map(str, DATA_TYPES))}."
        )
    if order > 1:
        raise header.error(f"has byte order {order}; it must be 0 (little-endian) or 1.")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _interleave(header: Header, path: Path, sizes: list[int]) -> tuple[int, ...]:
    stated = header.text("interleave").lower()
    if not stated:
        if sizes[2] == 1 or sizes[0] == sizes[1] == 1:  # every interleave is the same
            return INTERLEAVES["bsq"]
        stated = path.suffix.lower()[1:]
        if stated not in INTERLEAVES:
            warn(
                f"The header {header.path} has no 'interleave', so the default, bsq, is assumed. "
                "If the image looks scrambled, add 'interleave = bil' or 'interleave = bip'."
            )
            stated = "bsq"
    if stated not in INTERLEAVES:
        raise header.error(f"has interleave {shown(stated)}; it must be bil, bip or bsq.")
    return INTERLEAVES[stated]
