"""MATLAB's .mat files.

The reader of each version gives the same tree: a dict for a struct or an object, a `Cell` for a
cell array or a field of a struct array, a vector of text for characters, numbers in the type of
their class, and None for the rest. A file may store them in a smaller type that holds them exactly.
"""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from spectrax.axis.names import names_axis
from spectrax.base.checks import listed
from spectrax.base.errors import read_as
from spectrax.io.cells import c_string
from spectrax.io.file_labels import text_array
from spectrax.io.guards import MAX_BYTES, Allowance, damaged, library_errors
from spectrax.io.hdf5 import loaded, member, on_disk, plain_file
from spectrax.io.workspaces.find_spectra import spectra_among_readable
from spectrax.io.workspaces.named_array import (
    Array,
    Cell,
    Place,
    gathered,
    in_memory,
    is_vector,
    transposed,
)

_SIGNATURES = (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM", b"\x02\x00MI")

_DECODED_AS_OPAQUE = 3
# h5py takes as long over one item as the other readers do over ten.
_ITEM_COST = 10
_SMALL_BYTES = 2**16

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800  # a flag beside the class
_CLASS_BYTES = {6: 8, 7: 4, 8: 1, 9: 1, 10: 2, 11: 2, 12: 4, 13: 4, 14: 8, 15: 8}
_LARGEST_VARIABLE = 2**31  # before version 7.3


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
            variables, closed = _hdf5_variables(path, allowance)
        else:
            variables, closed = _classic_variables(path, allowance)
        with library_errors():
            arrays = [a for name, v in variables.items() for a in _arrays((name,), v, allowance)]
        note = (
            f"Only MATLAB can read its tables, strings and other objects: {listed(closed[:20])}. "
            "Convert them with table2array, cellstr or struct, and save again."
        )
        return spectra_among_readable(arrays, path, note * bool(closed), options)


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


def _hdf5_variables(path: Path, allowance: Allowance) -> tuple[dict[str, Any], list[str]]:
    """The variables, and the names of those that hold objects which only MATLAB can read.

    Version 7.3 is HDF5, with each array's dimensions in reverse.
    """
    import h5py

    closed: dict[str, None] = {}

    def tree(node: Any, variable: str, depth: int) -> Any:
        allowance.charge(depth=depth)
        if node is None or "MATLAB_sparse" in node.attrs:
            return None
        kind = np.asarray(node.attrs.get("MATLAB_class", "")).astype(str).item()
        if kind == "function_handle":
            return None
        if node.attrs.get("MATLAB_object_decode") == _DECODED_AS_OPAQUE:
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
        return _hdf5_values(node, kind, allowance) if node.dtype.kind in "iuf" else None

    with plain_file(path) as file:
        allowance.charge(items=_ITEM_COST * len(file))
        names = [name for name in file if not name.startswith("#")]
        return {name: tree(member(file, name), name, 0) for name in names}, list(closed)


def _hdf5_values(node: Any, kind: str, allowance: Allowance) -> Any:
    if kind == "char":
        allowance.charge(items=node.shape[-1])
        rows = loaded(node, allowance).T.astype("<u2")
        return text_array([r.tobytes().decode("utf-16-le", "replace").strip(" \0") for r in rows])
    if kind == "logical":
        return loaded(node, allowance).T.astype(bool)
    if kind in ("double", "single") and node.dtype.kind != "f":
        allowance.charge(8 * node.size)
        return loaded(node, allowance).T.astype(kind)
    if is_vector(node) or node.nbytes <= _SMALL_BYTES:
        return loaded(node, allowance).T
    return transposed(on_disk(node), range(node.ndim)[::-1])


def _classic_variables(path: Path, allowance: Allowance) -> tuple[dict[str, Any], list[str]]:
    """As `_hdf5_variables`, for the versions up to 7, through SciPy.

    SciPy allocates whatever a file claims, and a wrong type code or deep nesting can crash it. So
    each variable is unpacked and its structure checked here, and SciPy gets only what has passed.
    """
    allowance.charge(path.stat().st_size)
    data = path.read_bytes()
    if not all(data[:4]):  # version 4: plain matrices, which SciPy checks against the bytes
        return {name: _as_double(v) for name, v in _through_scipy(data, False).items()}, []
    if len(data) < _HEADER_BYTES:
        raise damaged(f"It has only {len(data)} bytes")
    order = "<" if data[126:128] == b"IM" else ">"
    variables: dict[str, Any] = {}
    closed = []
    with library_errors():
        for kind, body in _elements(memoryview(data)[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                kind, body = _inflated(body, order, allowance)
            if kind != _MATRIX:
                raise damaged(f"It has an element of type {kind} in place of a variable")
            name, classes = _checked(body, order, allowance, 0)
            if name and _OPAQUE in classes and _FUNCTION not in classes:
                closed.append(name)
            if name and classes[0] not in (_SPARSE, _FUNCTION, _OPAQUE):
                tag = struct.pack(order + "II", _MATRIX, len(body))
                alone = b"".join([data[:_HEADER_BYTES], tag, body])
                found = _through_scipy(alone, by_class=True)
                if _COMPLEX in classes:
                    found = _with_complex(found, _through_scipy(alone, by_class=False))
                variables |= found
    return variables, closed


def _as_double(value: Any) -> Any:
    """Version 4 has no other class of numbers."""
    return value.astype(float) if value is not None and value.dtype.kind in "iuf" else value


def _with_complex(by_class: Any, stored: Any) -> Any:
    """SciPy drops the imaginary parts when it converts to a class, so these stay as stored."""
    if isinstance(stored, dict):
        return {name: _with_complex(by_class[name], item) for name, item in stored.items()}
    if isinstance(stored, Cell):
        return Cell(stored.shape, list(map(_with_complex, by_class.items, stored.items)))
    return stored if np.iscomplexobj(stored) else by_class


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each tagged element, one after another."""
    at = 0
    while at < len(data):
        if at + 8 > len(data):
            raise damaged("It ends within an element")
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, after = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(len(data), after):
            raise damaged(f"An element needs {size:,} bytes but has {len(data) - start:,}")
        yield kind, data[start : start + size]
        at = after


def _inflated(packed: memoryview, order: str, allowance: Allowance) -> tuple[int, memoryview]:
    kind, size = struct.unpack(order + "II", zlib.decompressobj().decompress(packed[:4096], 8))
    allowance.charge(size)
    # Room to spare, so that zlib reaches its checksum.
    whole = zlib.decompressobj().decompress(packed, size + 64)
    if not size + 8 <= len(whole) < size + 64:
        raise damaged(f"A variable does not unpack to the {size:,} bytes that it claims")
    return kind, memoryview(whole)[8 : 8 + size]


def _checked(
    body: memoryview, order: str, allowance: Allowance, depth: int
) -> tuple[str, list[int]]:
    """An array's name and the classes in it, its own first, if it has the parts that it should."""
    allowance.charge(depth=depth)
    if not body:
        return "", [0]
    plain: list[tuple[int, memoryview]] = []
    elements = _elements(body, order)
    flags = next(elements)[1]
    word, _ = struct.unpack(order + "II", flags)
    kind, parts = word & 0xFF, 1 + bool(word & _COMPLEX)
    # With the dimensions and the name, or for an opaque object its three names.
    leading = {_CELL: 2, _STRUCT: 4, _OBJECT: 5, _CHAR: 3, _FUNCTION: 2, _OPAQUE: 3}
    for _ in range(leading.get(kind, 4 + parts if kind == _SPARSE else 2 + parts)):
        plain.append(next(elements, (0, body[:0])))
        if plain[-1][0] not in _ITEM_BYTES:
            raise damaged("An array lacks one of its parts")
    shape = [] if kind == _OPAQUE else np.frombuffer(plain[0][1][:256], order + "i4").tolist()
    if kind != _OPAQUE and min(shape, default=-1) < 0:
        raise damaged(f"An array has the dimensions {shape}")
    count, children = math.prod(shape), int(kind in (_FUNCTION, _OPAQUE))
    if kind in (_CELL, _STRUCT, _OBJECT):
        width = 1 if kind == _CELL else struct.unpack(order + "i", plain[-2][1])[0]
        fields = 1 if kind == _CELL else len(plain[-1][1]) // max(width, 1)
        children = count * fields
        allowance.charge(items=max(count, children, fields))
    elif kind == _CHAR:
        allowance.charge(4 * math.prod(max(size, 1) for size in shape), math.prod(shape[:-1]))
    elif kind in _CLASS_BYTES:
        if any(len(v) != count * _ITEM_BYTES[t] for t, v in plain[2:]):
            raise damaged(f"An array claims {count:,} values that it does not have")
        # A large file may widen as far as MATLAB itself goes.
        size = count * _CLASS_BYTES[kind]
        if allowance.most_bytes < MAX_BYTES or size > _LARGEST_VARIABLE:
            allowance.charge(max(0, size - len(plain[2][1])))
    classes, found = [kind, _COMPLEX] if word & _COMPLEX else [kind], 0
    for element, child in elements:
        found += 1
        if element != _MATRIX or found > children:
            raise damaged("An array has parts that it should not")
        classes += set(_checked(child, order, allowance, depth + 1)[1]) - set(classes[1:])
    if found != children:
        raise damaged(f"An array claims {children:,} items but has {found:,}")
    return c_string(bytes(plain[kind != _OPAQUE][1][:256])), classes


def _through_scipy(data: bytes, by_class: bool) -> dict[str, Any]:
    from scipy.io import loadmat

    with library_errors(), warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(data), mat_dtype=by_class)
        return {name: _tree(value) for name, value in found.items() if not name.startswith("__")}


def _tree(value: Any) -> Any:
    """What SciPy gives as the tree that this module describes."""
    from scipy.io.matlab import MatlabFunction, MatlabOpaque

    if not isinstance(value, np.ndarray) or isinstance(value, MatlabFunction | MatlabOpaque):
        return None
    value = np.asarray(value)
    if value.dtype.names:
        fields = {name: _tree(value[name]) for name in value.dtype.names}
        return {name: cell.items[0] for name, cell in fields.items()} if value.size == 1 else fields
    if value.dtype.kind == "O":
        return Cell(value.shape, [_tree(item) for item in value.ravel("F")])
    if value.dtype.kind == "U":
        return text_array([text.strip() for text in value.ravel().tolist()])
    return value


def is_dataset(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and all(isinstance(value.get(field), Cell) for field in ("label", "axisscale"))
        and hasattr(value.get("data"), "dtype")
    )


def dataset_array(place: Place, fields: dict[str, Any], allowance: Allowance) -> Array:
    """One of Eigenvector's DataSet objects, as PLS_Toolbox and Solo save them.

    Labels, scales and classes are cell arrays of (dimension, values or their name, set).
    """
    array = Array(place, fields["data"])
    shape = array.shape
    scales = [list(_sets(fields["axisscale"], mode, size)) for mode, size in enumerate(shape)]
    named = [mode for mode, sets in enumerate(scales) if sets and names_axis(sets[0][1])]
    array.bands = named[0] if len(named) == 1 else len(shape) - 1
    for mode, size in enumerate(shape):
        prefix = "band_" if mode == array.bands else ""
        if mode == array.bands and scales[mode]:
            _, array.axis_text, array.centres = scales[mode].pop(0)
        labels = list(_sets(fields["label"], mode, size))
        if labels:
            array.headings[mode] = labels.pop(0)[2]
        classes = [
            (at, name, _class_names(fields.get("classlookup"), mode, at, codes))
            for at, name, codes in _sets(fields.get("class"), mode, size)
        ]
        for default, sets in (("label", labels), ("axisscale", scales[mode]), ("class", classes)):
            array.attached += [(name or prefix + default, (mode,), v) for _, name, v in sets]
        kept = _item(fields.get("include", fields.get("includ")), mode)
        if isinstance(kept, np.ndarray) and 0 < kept.size < size:
            included = np.isin(np.arange(1, size + 1), kept)
            array.attached.append((prefix + "included", (mode,), included))
    _fold(array, fields.get("imagesize"), allowance)
    if len(array.shape) == 2 and array.shape[1] == 1:  # one reference value for each sample
        return Array(place, in_memory(array.values, allowance).ravel())
    return array


def _item(cell: Any, at: int) -> Any:
    return cell.items[at] if isinstance(cell, Cell) and at < len(cell.items) else None


def _sets(cell: Any, mode: int, size: int) -> Iterator[tuple[int, str, np.ndarray]]:
    """The number, name and values of each set that has a value for every position."""
    if not isinstance(cell, Cell) or mode >= cell.shape[0]:
        return
    modes, stride = cell.shape[0], math.prod(cell.shape[:2])
    for at, start in enumerate(range(mode, len(cell.items), stride)):
        values, name = cell.items[start], _item(cell, start + modes) if stride > modes else None
        if isinstance(values, Cell) and (whole := gathered((), values.items)):
            values = whole.values
        if isinstance(values, np.ndarray) and values.size == size:
            title = str(name.item()) if isinstance(name, np.ndarray) and name.size == 1 else ""
            yield at, title, values.ravel()


def _class_names(lookups: Any, mode: int, at: int, codes: np.ndarray) -> np.ndarray:
    """A lookup table has a column of numbers and a column of names."""
    table = _item(lookups, mode + at * lookups.shape[0]) if isinstance(lookups, Cell) else None
    if not isinstance(table, Cell) or any(getattr(i, "size", 0) != 1 for i in table.items):
        return codes
    items, rows = [item.item() for item in table.items], table.shape[0]
    names = dict(zip(items[:rows], items[rows:], strict=False))
    if not names.keys() >= set(codes.tolist()):
        return codes
    return text_array([str(names[code]) for code in codes.tolist()])


def _fold(array: Array, size: Any, allowance: Allowance) -> None:
    """An image is stored as a table of its pixels, column after column."""
    if not isinstance(size, np.ndarray) or size.size != 2 or len(array.shape) != 2:
        return
    image = tuple(int(length) for length in size.ravel())
    if array.bands != 1 or math.prod(image) != array.shape[0]:
        return
    array.values = in_memory(array.values, allowance).reshape((*image, -1), order="F")
    array.bands = 2
    array.headings = {2: array.headings[1]} if 1 in array.headings else {}
    array.attached = [
        (name, (2,), values) if on == (1,) else (name, (0, 1), values.reshape(image, order="F"))
        for name, on, values in array.attached
    ]
