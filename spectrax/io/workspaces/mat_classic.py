"""MAT-files up to version 7, through SciPy.

SciPy allocates whatever a file claims, and a wrong type code or deep nesting can crash it. So
each variable is unpacked and its structure checked here, and SciPy gets only what has passed.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from spectrax.io.file_labels import text_array
from spectrax.io.guards import Allowance, damaged, library_errors
from spectrax.io.text_encoding import c_string

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 2, 5: 4, 6: 4, 7: 4, 9: 8, 12: 8, 13: 8, 16: 1, 17: 2, 18: 4}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17


class Cell(NamedTuple):
    """A cell array, with its items in MATLAB's order: down each column."""

    shape: tuple[int, ...]
    items: list[Any]


def classic_variables(path: Path, allowance: Allowance) -> tuple[dict[str, Any], list[str]]:
    """The variables, and the names of those that hold objects which only MATLAB can read."""
    allowance.charge(path.stat().st_size)
    data = path.read_bytes()
    if not all(data[:4]):  # version 4: plain matrices, which SciPy checks against the bytes
        return _through_scipy(data), []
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
                variables |= _through_scipy(b"".join([data[:_HEADER_BYTES], tag, body]))
    return variables, closed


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
    kind, parts = word & 0xFF, 1 + bool(word & 0x800)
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
    elif 5 < kind < 16 and any(len(v) != count * _ITEM_BYTES[t] for t, v in plain[2:]):
        raise damaged(f"An array claims {count:,} values that it does not have")
    classes, found = [kind], 0
    for element, child in elements:
        found += 1
        if element != _MATRIX or found > children:
            raise damaged("An array has parts that it should not")
        classes += set(_checked(child, order, allowance, depth + 1)[1]) - set(classes[1:])
    if found != children:
        raise damaged(f"An array claims {children:,} items but has {found:,}")
    return c_string(bytes(plain[kind != _OPAQUE][1][:256])), classes


def _through_scipy(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with library_errors(), warnings.catch_warnings(action="ignore"):
        found = loadmat(io.BytesIO(data))
        return {name: _tree(value) for name, value in found.items() if not name.startswith("__")}


def _tree(value: Any) -> Any:
    """What SciPy gives as the tree that `matlab.py` describes."""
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
