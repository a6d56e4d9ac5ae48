"""Eigenvector's DataSet objects, as PLS_Toolbox and Solo save them.

Labels, scales and classes are cell arrays of (dimension, values or their name, set).
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spectrax.axis.names import names_axis
from spectrax.io.file_labels import text_array
from spectrax.io.guards import Allowance
from spectrax.io.workspaces.named_array import Array, Cell, Place, gathered, in_memory


def is_dataset(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and all(isinstance(value.get(field), Cell) for field in ("label", "axisscale"))
        and hasattr(value.get("data"), "dtype")
    )


def dataset_array(place: Place, fields: dict[str, Any], allowance: Allowance) -> Array:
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
