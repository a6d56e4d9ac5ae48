"""The one way in for users' arrays, so that no label, mask or unit is lost."""

import sys
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def taken_in(value: Any) -> xr.DataArray:
    """Any array as a DataArray. What is no array gets the type `object`, for the caller to refuse.

    What is masked or missing becomes NaN, or None among text. A pint quantity's unit becomes the
    attribute. pandas' indexes become coordinates, unless they only count the rows. An array
    without labels has xarray's default dimensions (see `is_plain`).
    """
    if isinstance(value, xr.DataArray):
        return without_quantities(value)
    if _is_quantity(value):
        return taken_in(value.magnitude).assign_attrs(units=_unit_of(value))
    if isinstance(value, pd.Series) and isinstance(value.index, pd.MultiIndex):
        levels = xr.DataArray.from_series(pd.Series(_values(value), value.index))
        return levels.rename(value.name)
    array = xr.DataArray(_values(value))
    if isinstance(value, pd.Series | pd.DataFrame):
        array.name = value.name if isinstance(value, pd.Series) else None
        for dim, index in zip(array.dims, value.axes, strict=True):
            if index.name is not None or not index.equals(pd.RangeIndex(len(index))):
                array = array.assign_coords({dim: (dim, index.to_flat_index().rename(dim))})
                array = (
                    array if index.name in (None, *array.dims) else array.rename({dim: index.name})
                )
    return array


def is_plain(array: xr.DataArray) -> bool:
    """Whether nothing but their order says where the values belong."""
    return not array.coords and array.dims == tuple(f"dim_{i}" for i in range(array.ndim))


def without_quantities(obj: Labelled) -> Labelled:
    """`obj` with pint's units as attributes, which is where every method looks for them."""
    if "pint" not in sys.modules:
        return obj
    coords = {name: _stripped(c) for name, c in obj.coords.variables.items() if _holds_quantity(c)}
    obj = obj.drop_vars(coords).assign_coords(coords) if coords else obj
    if isinstance(obj, xr.Dataset):
        variables = obj.data_vars.variables
        return obj.assign({k: _stripped(v) for k, v in variables.items() if _holds_quantity(v)})
    if not _holds_quantity(obj.variable):
        return obj
    return obj.copy(deep=False, data=obj.data.magnitude).assign_attrs(units=_unit_of(obj.data))


def _values(value: Any) -> np.ndarray:
    """A NumPy copy, with NaN or None for what is masked or missing."""
    if isinstance(value, pd.DataFrame) and value.columns.size:
        return np.column_stack([_values(column) for _, column in value.items()])
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        if isinstance(value.dtype, np.dtype):
            return np.array(value)
        value = np.asarray(value.astype(object)).tolist()
    if isinstance(value, np.ma.MaskedArray):
        if not np.ma.is_masked(value):
            return np.array(value)
        numeric = value.dtype.kind in "biuf"
        return np.where(value.mask, np.nan if numeric else None, value.data)  # type: ignore[arg-type]
    if isinstance(value, list | tuple):
        return _of_items(value)
    return np.array(value)


def _of_items(items: list[Any] | tuple[Any, ...]) -> np.ndarray:
    """NumPy would take a masked item for a number, and turn a NaN among text into "nan"."""
    if any(isinstance(item, list | tuple | np.ndarray) and np.ndim(item) for item in items[:1]):
        rows = [_values(item) for item in items]
        return np.array(rows) if len({row.shape for row in rows}) == 1 else np.array(None)
    objects = np.fromiter(items, object, len(items))
    missing = pd.isna(objects) | np.array([item is np.ma.masked for item in items], bool)
    if not all(np.isscalar(item) or getattr(item, "ndim", 1) == 0 for item in objects[~missing]):
        return np.where(missing, None, objects)  # type: ignore[call-overload]
    present = np.array(objects[~missing].tolist())
    if present.dtype.kind not in "biuf" or any(map(_is_quantity, objects)):
        return np.where(missing, None, objects)  # type: ignore[call-overload]
    if not missing.any():
        return present
    numbers = np.full(len(items), np.nan)
    numbers[~missing] = present
    return numbers


def _holds_quantity(variable: xr.Variable) -> bool:
    # The public `data` would load a variable that is still on disk.
    return _is_quantity(variable._data)


def _is_quantity(value: Any) -> bool:
    pint = sys.modules.get("pint")
    return pint is not None and isinstance(value, pint.facets.plain.PlainQuantity)


def _unit_of(quantity: Any) -> str:
    return f"{quantity.units:~C}" or "1"


def _stripped(variable: xr.Variable) -> xr.Variable:
    """A variable of pint quantities as plain numbers with a `units` attribute."""
    attrs = {**variable.attrs, "units": _unit_of(variable.data)}
    return xr.Variable(variable.dims, variable.data.magnitude, attrs, variable.encoding)
