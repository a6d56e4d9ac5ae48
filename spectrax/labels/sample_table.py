"""Tables with a row for each spectrum, and the names that results give their dimensions."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

SAMPLE = "sample"
COMPONENT = "component"


def take_positions(source: Any, dims: tuple[Hashable, ...], positions: np.ndarray) -> Any:
    """What lies at some flat positions of `dims`, along a `sample` dimension that comes first."""
    # Without labels, a row could not be traced back to its pixel.
    unlabelled = {dim: np.arange(source.sizes[dim]) for dim in dims if dim not in source.coords}
    source = unstacked_labels(source.assign_coords(unlabelled))
    index = np.unravel_index(positions, [source.sizes[dim] for dim in dims])
    if dims == (SAMPLE,):
        return source.isel({SAMPLE: positions}).transpose(SAMPLE, ...)
    renames = make_room(source, [SAMPLE])
    rows = {renames.get(d, d): xr.Variable(SAMPLE, i) for d, i in zip(dims, index, strict=True)}
    return source.rename(renames).isel(rows).transpose(SAMPLE, ...)


def make_room(obj: xr.DataArray | xr.Dataset, names: Iterable[Hashable]) -> dict[Any, Hashable]:
    """The renaming that frees `names`: a soil's `order` becomes `input_order`."""
    used = {*obj.dims, *obj.coords, *(obj.data_vars if isinstance(obj, xr.Dataset) else ())}
    renames: dict[Any, Hashable] = {}
    for name in used.intersection(names):
        renames[name] = f"input_{name}"
        while renames[name] in used:
            renames[name] = f"input_{renames[name]}"
    return renames


def unstacked_labels(obj: Any) -> Any:
    """`obj` with the levels of a stacked index as plain coordinates, which NetCDF can store."""
    stacked = [dim for dim in obj.dims if isinstance(obj.indexes.get(dim), pd.MultiIndex)]
    return obj.reset_index(stacked) if stacked else obj


def numbered(count: int, dim: str = COMPONENT) -> xr.Variable:
    return xr.Variable((dim,), np.arange(1, count + 1))
