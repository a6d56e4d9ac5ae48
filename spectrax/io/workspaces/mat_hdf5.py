"""MAT-files of version 7.3, which are HDF5 with each array's dimensions in reverse."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from spectrax.io.file_labels import text_array
from spectrax.io.guards import Allowance
from spectrax.io.hdf5.plain import loaded, on_disk, plain_file
from spectrax.io.hdf5.source import member
from spectrax.io.workspaces.mat_classic import Cell
from spectrax.io.workspaces.named_array import is_vector, transposed

_OPAQUE = 3
# h5py takes as long over one item as the other readers do over ten.
_ITEM_COST = 10
_SMALL_BYTES = 2**16


def hdf5_variables(path: Path, allowance: Allowance) -> tuple[dict[str, Any], list[str]]:
    """The variables, and the names of those that hold objects which only MATLAB can read."""
    closed: dict[str, None] = {}

    def tree(node: Any, variable: str, depth: int) -> Any:
        allowance.charge(depth=depth)
        if node is None or "MATLAB_sparse" in node.attrs:
            return None
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if kind == "function_handle":
            return None
        if node.attrs.get("MATLAB_object_decode") == _OPAQUE:
            closed[variable] = None
            return None
        if isinstance(node, h5py.Group):
            allowance.charge(items=_ITEM_COST * len(node))
            return {name: tree(member(node, name), variable, depth + 1) for name in node}
        if node.attrs.get("MATLAB_empty") or not node.size:
            return np.empty(0, str if kind == "char" else float)
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            allowance.charge(items=_ITEM_COST * node.size)
            items = [node.file[reference] for reference in loaded(node, allowance).ravel()]
            return Cell(node.shape[::-1], [tree(item, variable, depth + 1) for item in items])
        return _values(node, kind, allowance) if node.dtype.kind in "iuf" else None

    with plain_file(path) as file:
        allowance.charge(items=_ITEM_COST * len(file))
        names = [name for name in file if not name.startswith("#")]
        return {name: tree(member(file, name), name, 0) for name in names}, list(closed)


def _values(node: h5py.Dataset, kind: str, allowance: Allowance) -> Any:
    if kind == "char":
        allowance.charge(items=node.shape[-1])
        rows = loaded(node, allowance).T.astype("<u2")
        return text_array([r.tobytes().decode("utf-16-le", "replace").strip(" \0") for r in rows])
    if kind == "logical":
        return loaded(node, allowance).T.astype(bool)
    if is_vector(node) or node.nbytes <= _SMALL_BYTES:
        return loaded(node, allowance).T
    return transposed(on_disk(node), range(node.ndim)[::-1])
