"""NumPy's .npy files. Arrays of objects are pickles, and are never loaded."""

import io
import math
import warnings
from pathlib import Path
from typing import Any

import xarray as xr
from numpy.lib import format as npy_format

from spectrax.base.errors import FileError, read_as
from spectrax.io.block_source import FlatSource, SeenFile
from spectrax.io.file_labels import DEFAULT_NAME
from spectrax.io.guards import Allowance, library_errors, require_bytes
from spectrax.io.workspaces.find_spectra import spectra_among
from spectrax.io.workspaces.named_array import Array, in_memory, is_vector, transposed

_HEADER_BYTES = 2**14


def recognise(path: Path, head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read(path: Path, **options: Any) -> xr.DataArray:
    with read_as(path, "a NumPy array"):
        with path.open("rb") as file:
            head = io.BytesIO(file.read(_HEADER_BYTES))
        with library_errors(), warnings.catch_warnings(action="ignore"):
            if npy_format.read_magic(head) == (1, 0):
                shape, fortran, dtype = npy_format.read_array_header_1_0(head)
            else:
                shape, fortran, dtype = npy_format.read_array_header_2_0(head)
        if dtype.kind not in "iuf" or dtype.itemsize > 8:
            held = "pickled objects, which could run code" if dtype.hasobject else f"{dtype} values"
            raise FileError(f"It holds {held}. Save the spectra as a plain array of real numbers.")
        seen, needed = SeenFile(path), head.tell() + math.prod(shape) * dtype.itemsize
        if min(shape, default=0) < 1:
            raise FileError(f"It has the shape {shape}, and so holds no spectra.")
        require_bytes(seen.size, needed)
        stored = FlatSource(seen, head.tell(), shape[::-1] if fortran else shape, dtype)
        # In Fortran order, a block of a few rows would otherwise pass over the whole file.
        stored.disk_chunks = (1, 1, stored.shape[2]) if len(shape) == 3 else None
        values = transposed(stored, range(len(shape))[:: -1 if fortran else 1])
        if is_vector(values):
            values = in_memory(values, Allowance(path)).ravel()
        return spectra_among([Array((DEFAULT_NAME,), values)], path, **options)
