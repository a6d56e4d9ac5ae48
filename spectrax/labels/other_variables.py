"""What becomes of a Dataset's other variables when the bands change."""

from collections.abc import Hashable, Mapping

import xarray as xr

from spectrax.axis.spectral_axis import Axis, take_bands
from spectrax.labels.attrs import without_stale
from spectrax.labels.relabelling import coordinates_on


def reassembled(
    dataset: xr.Dataset, treated: Mapping[Hashable, xr.Variable], before: Axis, after: Axis
) -> xr.Dataset:
    """`dataset` with the treated variables, on the axis `after`.

    Other variables along the axis are trimmed with the bands. Where the bands are new, they keep
    the old ones under the name "input_<dim>".
    """
    old_dim = f"input_{before.dim}"
    while old_dim in dataset.variables or old_dim in dataset.dims:
        old_dim += "_"
    variables = {}
    for name, variable in dataset.data_vars.variables.items():
        if name in treated:
            variables[name] = treated[name]
        elif after is before or before.dim not in variable.dims:
            variables[name] = variable
        elif name not in before.coords:
            variables[name] = _carried(variable, before, after, old_dim)
    coords = (
        dataset.coords
        if after is before
        else xr.Coordinates(*coordinates_on(dataset, before, after))
    )
    result = xr.Dataset(variables, coords, dataset.attrs)
    if after is not before:
        result = result.reset_coords([name for name in after.coords if name in dataset.data_vars])
    if old_dim in result.dims and before.name is not None:
        old = before.coords[before.name]
        result = result.assign_coords({old_dim: (old_dim, old.values, without_stale(old.attrs))})
    result.encoding = dict(dataset.encoding)
    return result


def _carried(variable: xr.Variable, before: Axis, after: Axis, old_dim: Hashable) -> xr.Variable:
    data = (variable if after.kept is None else take_bands(variable, before.dim, after.kept)).data
    new_dim = old_dim if after.kept is None else after.dim
    dims = [new_dim if dim == before.dim else dim for dim in variable.dims]
    encoding = {k: v for k, v in variable.encoding.items() if "chunk" not in k and "shape" not in k}
    return xr.Variable(dims, data, variable.attrs, encoding)
