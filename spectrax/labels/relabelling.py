"""The labels of treated spectra, whose bands may have changed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from spectrax.axis.spectral_axis import Axis
from spectrax.labels.attrs import fresh_coordinate, fresh_encoding


def labelled(
    values: Any, like: xr.DataArray, before: Axis, after: Axis, attrs: Mapping[Any, Any]
) -> xr.DataArray:
    """`values` with the labels of `like`, on the axis `after` in place of `before`."""
    dims = tuple(after.dim if dim == before.dim else dim for dim in like.dims)
    variable = xr.Variable(dims, values, attrs, fresh_encoding(like.encoding))
    coords, indexes = coordinates_on(like, before, after)
    # The private `fastpath` takes 0.04 ms for 0.28 ms; all of `snv` on 100 spectra takes 0.36 ms.
    return xr.DataArray(variable, coords, name=like.name, indexes=indexes, fastpath=True)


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
