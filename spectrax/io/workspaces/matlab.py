"""MATLAB's .mat files.

The reader of each version gives the same tree: a dict for a struct or an object, a `Cell` for a
cell array or a field of a struct array, a vector of text for characters, numbers as they are, and
None for the rest.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from spectrax.base.checks import listed
from spectrax.base.errors import FileError, read_as, warn
from spectrax.io.guards import Allowance, library_errors
from spectrax.io.workspaces.eigenvector import dataset_array, is_dataset
from spectrax.io.workspaces.find_spectra import spectra_among
from spectrax.io.workspaces.mat_classic import Cell, classic_variables
from spectrax.io.workspaces.named_array import Array, Place, gathered, in_memory, is_vector

_SIGNATURES = (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM", b"\x02\x00MI")


def recognise(path: Path, head: bytes) -> bool:
    if head[124:128] in _SIGNATURES and all(head[:4]):
        return head.startswith(b"MATLAB") or path.suffix.lower() == ".mat"
    if path.suffix.lower() != ".mat":
        return False
    return bool(re.match(rb"MATLAB \d\.\d MAT-file", head)) or _is_version_4(head)


def _is_version_4(head: bytes) -> bool:
    """It has no signature: a code of its type, two sizes, a flag and the length of a name."""
    headers = (struct.unpack_from(order + "5I", head.ljust(20, b"\xff")) for order in "<>")
    return any(kind < 1053 and flag < 2 and 1 < name < 256 for kind, _, _, flag, name in headers)


def read(path: Path, **options: Any) -> xr.DataArray:
    with read_as(path, "a MATLAB file"):
        with path.open("rb") as file:
            head = file.read(128)
        allowance = Allowance(path)
        if head[124:128] in _SIGNATURES[2:] and all(head[:4]):
            from spectrax.io.workspaces.mat_hdf5 import hdf5_variables

            variables, closed = hdf5_variables(path, allowance)
        else:
            variables, closed = classic_variables(path, allowance)
        with library_errors():
            arrays = [a for name, v in variables.items() for a in _arrays((name,), v, allowance)]
        note = (
            f"Only MATLAB can read its tables, strings and other objects: {listed(closed[:20])}. "
            "Convert them with table2array, cellstr or struct, and save again."
        )
        try:
            spectra = spectra_among(arrays, path, **options)
        except FileError as error:
            raise FileError(f"{error} {note}") if closed else error from None
        if closed:
            warn(f"Part of {path.name} is left out. {note}")
        return spectra


def _arrays(place: Place, value: Any, allowance: Allowance) -> Iterator[Array]:
    if is_dataset(value):
        yield dataset_array(place, value, allowance)
    elif isinstance(value, dict):
        for name, item in value.items():
            yield from _arrays((*place, f".{name}"), item, allowance)
    elif isinstance(value, Cell):
        if is_vector(value) and (whole := gathered(place, value.items)):
            yield whole
            return
        for at, item in enumerate(value.items):
            if len(getattr(item, "shape", ())) != 1 and getattr(item, "shape", None) != (1, 1):
                yield from _arrays((*place[:-1], f"{place[-1]}{{{at + 1}}}"), item, allowance)
    elif value is not None:
        yield Array(place, in_memory(value, allowance).ravel() if is_vector(value) else value)
