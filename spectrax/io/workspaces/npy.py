"""NumPy's .npy files and .npz archives. Arrays of objects are pickles, and are never loaded."""

import io
import math
import re
import struct
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib import format as npy_format

from spectrax.base.checks import listed
from spectrax.base.errors import FileError, read_as
from spectrax.io.block_source import FlatSource, SeenFile
from spectrax.io.file_labels import DEFAULT_NAME
from spectrax.io.guards import Allowance, library_errors, require_bytes
from spectrax.io.workspaces.find_spectra import spectra_among, spectra_among_readable
from spectrax.io.workspaces.named_array import Array, in_memory, is_vector, transposed

_HEADER_BYTES = 2**14
_ZIP = b"PK\x03\x04"
_ZIP_HEADER_BYTES = 30


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    size: int

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf" and self.dtype.itemsize <= 8

    @property
    def end(self) -> int:
        return self.size + math.prod(self.shape) * self.dtype.itemsize


def recognise(path: Path, head: bytes) -> bool:
    if head.startswith(_ZIP) and len(head) > _ZIP_HEADER_BYTES:
        (length,) = struct.unpack_from("<H", head, 26)
        first = head[_ZIP_HEADER_BYTES:][:length]
        return first.endswith(b".npy") or path.suffix.lower() == ".npz"
    return head.startswith(b"\x93NUMPY")


def read(path: Path, **options: Any) -> xr.DataArray:
    with path.open("rb") as file:
        is_archive = file.read(4) == _ZIP
    return (_read_archive if is_archive else _read_array)(path, options)


def _read_array(path: Path, options: dict[str, Any]) -> xr.DataArray:
    with read_as(path, "a NumPy array"):
        with path.open("rb") as file:
            header = _header(file)
        if not header.is_real:
            dtype = header.dtype
            held = "pickled objects, which could run code" if dtype.hasobject else f"{dtype} values"
            raise FileError(f"It holds {held}. Save the spectra as a plain array of real numbers.")
        if min(header.shape, default=0) < 1:
            raise FileError(f"It has the shape {header.shape}, and so holds no spectra.")
        values = _on_disk(path, 0, header)
        if is_vector(values):
            values = in_memory(values, Allowance(path)).ravel()
        return spectra_among([Array((DEFAULT_NAME,), values)], path, **options)


def _read_archive(path: Path, options: dict[str, Any]) -> xr.DataArray:
    with read_as(path, "a NumPy archive"):
        allowance, arrays, closed = Allowance(path), [], []
        with library_errors(), zipfile.ZipFile(path) as archive:
            allowance.charge(items=len(archive.infolist()))
            for member in archive.infolist():
                name = member.filename.removesuffix(".npy")
                if (values := _member(path, archive, member, allowance)) is None:
                    closed.append(name)
                else:
                    arrays.append(Array((name,), values))
        note = (
            f"It has arrays of objects or records, which are never loaded: {listed(closed[:20])}. "
            "Save them as arrays of numbers or text."
        )
        spectra = spectra_among_readable(arrays, path, note * bool(closed), options)
    if re.fullmatch(r"arr_\d+", str(spectra.name)):  # what savez calls an array with no name
        spectra.name = DEFAULT_NAME
    return spectra


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo, room: Allowance) -> Any:
    """An array's values, or None for pickles and records. A cube that is not packed stays put."""
    if not member.filename.endswith(".npy"):
        return None
    with archive.open(member) as file:
        header = _header(file)
        if not (header.is_real or header.dtype.kind in "bUSM"):
            return None
        require_bytes(member.file_size, header.end)
        is_cube = header.is_real and len(header.shape) == 3 and min(header.shape) > 1
        if is_cube and member.compress_type == zipfile.ZIP_STORED:
            with path.open("rb") as whole:
                whole.seek(member.header_offset + 26)
                lengths = struct.unpack("<2H", whole.read(4))  # of its name and its extra field
            return _on_disk(path, member.header_offset + _ZIP_HEADER_BYTES + sum(lengths), header)
        room.charge(header.end, items=math.prod(header.shape) if header.dtype.kind in "US" else 0)
        file.seek(0)
        values = npy_format.read_array(file, allow_pickle=False)
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "replace")
    return values.ravel() if is_vector(values) else values


def _header(file: IO[bytes]) -> _Header:
    head = io.BytesIO(file.read(_HEADER_BYTES))
    with library_errors(), warnings.catch_warnings(action="ignore"):
        if npy_format.read_magic(head) == (1, 0):
            return _Header(*npy_format.read_array_header_1_0(head), head.tell())
        return _Header(*npy_format.read_array_header_2_0(head), head.tell())


def _on_disk(path: Path, start: int, header: _Header) -> Any:
    seen, (shape, fortran, dtype, size) = SeenFile(path), header
    require_bytes(seen.size, start + header.end)
    stored = FlatSource(seen, start + size, shape[::-1] if fortran else shape, dtype)
    # In Fortran order, a block of a few rows would otherwise pass over the whole file.
    stored.disk_chunks = (1, 1, stored.shape[2]) if len(shape) == 3 else None
    return transposed(stored, range(len(shape))[:: -1 if fortran else 1])
