"""The labels of treated spectra, and a Dataset's other variables, when the bands change."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from spectrax.axis.spectral_axis import Axis, take_bands
from spectrax.labels.results import array_of, bounds_of, fresh_coordinate, fresh_encoding, make_room
from spectrax.labels.variables import band_descriptions


def labelled(
    values: Any, like: xr.DataArray, before: Axis, after: Axis, attrs: Mapping[Any, Any]
) -> xr.DataArray:
    """`values` with the labels of `like`, on the axis `after` in place of `before`."""
    dims = tuple(after.dim if dim == before.dim else dim for dim in like.dims)
    variable = xr.Variable(dims, values, attrs, fresh_encoding(like.encoding))
    coords, indexes = coordinates_on(like, before, after)
    return array_of(variable, coords, indexes, like.name)


def coordinates_on(
    obj: xr.DataArray | xr.Dataset, before: Axis, after: Axis
) -> tuple[dict[Any, xr.Variable], dict[Any, xr.Index]]:
    """The coordinates and indexes of `obj`, with those of one axis exchanged for another's."""
    old_indexes = obj.xindexes
    changed = after is not before
    coords = {
        name: after.coords[name] if changed and before.dim in coord.dims else coord.copy(deep=False)
        for name, coord in obj.coords.variables.items()
        if name in after.coords or before.dim not in coord.dims
    }
    indexes: dict[Any, Any] = {name: old_indexes[name] for name in old_indexes if name in coords}
    for name, coord in after.coords.items() if changed else ():
        coords[name] = fresh_coordinate(coord)
        indexes.pop(name, None)
        if coord.ndim == 1 and (name == after.dim or name in old_indexes):
            # Through `xr.Coordinates`, `difference` on 100 spectra takes 1.26 times as long.
            index = PandasIndex(pd.Index(coord.values, name=name), after.dim, coord.dtype)
            coords |= index.create_variables({name: coords[name]})
            indexes[name] = index
    return coords, indexes


def following_bands(
    dataset: xr.Dataset,
    dims: Sequence[Hashable],
    kept: np.ndarray | None,
    describing: Collection[Hashable],
) -> dict[Hashable, tuple[Hashable, xr.Variable]]:
    """Each variable along the bands, by its old name, with its new name and as it becomes.

    The bands are `dims[0]`; a further name is the same bands on a matrix's other side. They are
    trimmed to the positions `kept`. With None the bands are new, and the variables stay on the old
    ones, whose dimension and `describing` variables get "input_" before their names. If those are
    all that is left, they go.
    """
    along = {name: v for name, v in dataset.variables.items() if set(dims) & set(v.dims)}
    if kept is not None:
        return {name: (name, _trimmed(variable, dims, kept)) for name, variable in along.items()}
    if set(along) <= set(describing):
        return {}
    bounds = {bounds_of(variable) for variable in along.values()}
    names = make_room(dataset, {*dims, *describing} - bounds)
    return {name: (names.get(name, name), with_dims_renamed(v, names)) for name, v in along.items()}


def about_bands(dataset: xr.Dataset, dim: Hashable) -> list[Hashable]:
    """The coordinates along `dim`, and the data variables that describe its bands."""
    coords = [name for name, coord in dataset.coords.variables.items() if dim in coord.dims]
    return [*coords, *band_descriptions(dataset, dim)]


def reassembled(
    dataset: xr.Dataset, treated: Mapping[Hashable, xr.Variable], before: Axis, after: Axis
) -> xr.Dataset:
    """`dataset` with the treated variables, on the axis `after`."""
    variables = {**dataset.data_vars.variables, **treated}
    if after is before:
        result = xr.Dataset(variables, dataset.coords, dataset.attrs)
    else:
        others = dataset.drop_vars(treated)
        moved = following_bands(others, [before.dim], after.kept, about_bands(others, before.dim))
        if after.kept is not None:  # the axis brings its own descriptions, converted if need be
            moved = {
                name: (name, with_dims_renamed(variable, {before.dim: after.dim}))
                for name, (_, variable) in moved.items()
                if name not in before.coords
            }
        pairs = [
            moved.get(name, (name, variable))
            for name, variable in variables.items()
            if name in treated or name in moved or before.dim not in variable.dims
        ]
        coords = xr.Coordinates(*coordinates_on(dataset, before, after))
        result = xr.Dataset(dict(pairs), coords, dataset.attrs)
        result = result.reset_coords([name for name in after.coords if name in dataset.data_vars])
        old = dict(pair for name, pair in moved.items() if name in dataset.coords)
        result = result.assign_coords(old)
    result.encoding = dict(dataset.encoding)
    return result


def _trimmed(variable: xr.Variable, dims: Sequence[Hashable], kept: np.ndarray) -> xr.Variable:
    """At the bands `kept`, without what described its old range and shape."""
    is_run = kept.size and (np.diff(kept) == 1).all()
    bands = slice(kept[0], kept[-1] + 1) if is_run else kept
    result = variable
    for dim in dims:
        result = take_bands(result, dim, bands)
    if result.shape != variable.shape:
        result.attrs.pop("actual_range", None)
        result.encoding = {
            k: v for k, v in result.encoding.items() if "chunk" not in k and "shape" not in k
        }
    return result


def with_dims_renamed(variable: xr.Variable, names: Mapping[Hashable, Hashable]) -> xr.Variable:
    """With other names for its dimensions."""
    dims = [names.get(dim, dim) for dim in variable.dims]
    encoding = {k: v for k, v in variable.encoding.items() if k != "preferred_chunks"}
    return xr.Variable(dims, variable.data, variable.attrs, encoding)
