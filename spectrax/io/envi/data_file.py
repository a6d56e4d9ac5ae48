"""How the values lie in an ENVI data file."""

import math
from pathlib import Path

import numpy as np

from spectrax.base.checks import shown
from spectrax.base.errors import FileError, warn
from spectrax.io.block_source import SeenFile
from spectrax.io.envi.file_pair import find_data
from spectrax.io.envi.header import Header
from spectrax.io.flat_binary import FlatSource

MAX_BANDS = 10_000_000
DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The axes of (y, x, band) in the order in which each interleave stores them.
INTERLEAVES = {"bip": (0, 1, 2), "bil": (0, 2, 1), "bsq": (2, 0, 1)}


class DataFile(FlatSource):
    """The stored values. `order` transposes them to (y, x, band), or a library's (sample, band)."""

    def __init__(self, header: Header, path: Path | None) -> None:
        _refuse_unsupported(header)
        sizes = [header.whole(name, minimum=1) for name in ("lines", "samples", "bands")]
        dtype, offset = _dtype(header), header.whole("header offset", default=0)
        expected = offset + math.prod(sizes) * dtype.itemsize
        path = path or find_data(header.path, expected)
        file = SeenFile(path)
        after = f", after an offset of {offset}" if offset else ""
        facts = (
            f"{path} has {file.size} bytes, but its header describes {expected} ({sizes[0]} lines, "
            f"{sizes[1]} samples and {sizes[2]} bands of {dtype.name}{after})."
        )
        if file.size < expected:
            raise FileError(f"{facts} The file is cut short, or the header belongs to another.")
        if file.size > expected:
            warn(f"{facts} The rest is ignored; check that the header belongs to this file.")
        is_library = "library" in header.text("file type").lower() or path.suffix.lower() == ".sli"
        stored = (0, 1) if is_library and sizes[2] == 1 else _stored_order(header, path, sizes)
        super().__init__(file, offset, tuple(sizes[axis] for axis in stored), dtype)
        self.order = tuple(stored.index(axis) for axis in range(len(stored)))
        self.bands = self.shape[self.order[-1]]
        if self.bands > MAX_BANDS:
            raise header.error(f"has {self.bands:,} bands; the limit is {MAX_BANDS:,}.")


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
            f"has data type {code}{' (complex)' if code in (6, 9) else ''}. Spectra need one of "
            f"the real types {', '.join(map(str, DATA_TYPES))}."
        )
    if order > 1:
        raise header.error(f"has byte order {order}; it must be 0 (little-endian) or 1.")
    return np.dtype("<>"[order] + DATA_TYPES[code])


def _stored_order(header: Header, path: Path, sizes: list[int]) -> tuple[int, ...]:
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
