"""Running steps on maps, which have no bands or hold classes. Few steps take those."""

from collections.abc import Hashable, Sequence
from typing import Any

import xarray as xr

from spectrax.axis.spectral_axis import spectral_dims
from spectrax.labels.flags import is_class_map
from spectrax.labels.image_plane import image_dims, plane_of
from spectrax.labels.results import with_step
from spectrax.pipeline.planning import BoundStep
from spectrax.pipeline.recipe import step_text
from spectrax.transforms.step import Dim


def is_for_maps(bound: BoundStep, data: xr.DataArray | xr.Dataset, dim: Dim) -> bool:
    """Whether the step takes maps, and all that it is to treat are such."""
    if not bound.step._takes_maps:
        return False
    if isinstance(data, xr.DataArray):
        return _is_map(data, dim) and (bound.variables is None or data.name in bound.variables)
    if bound.variables is None:
        return dim is None and not spectral_dims(data)
    return all(name in data.data_vars and _is_map(data[name], dim) for name in bound.variables)


def run_on_maps(bound: BoundStep, data: Any) -> Any:
    """Of a Dataset, the variables that the step names, or else all that are images."""
    if isinstance(data, xr.DataArray):
        result = bound.step._on_map(data)
        result.attrs = with_step(result.attrs, step_text(bound.step))
        return result
    names: Sequence[Hashable] = bound.variables or _images(bound, data)
    result = data.assign({name: run_on_maps(bound, data[name]).variable for name in names})
    result.attrs = with_step(data.attrs, str(bound))
    return result


def _is_map(array: xr.DataArray, dim: Dim) -> bool:
    return is_class_map(array) or (dim is None and not spectral_dims(array))


def _images(bound: BoundStep, dataset: xr.Dataset) -> list[Hashable]:
    planes = (image_dims(array, array.dims) for array in dataset.data_vars.values())
    plane = image_dims(dataset, list(dataset.dims)) or next(filter(None, planes), None)
    plane = plane or plane_of(dataset, f"The step {bound.name}")
    maps = {
        name: array for name, array in dataset.data_vars.items() if array.dtype.kind not in "mM"
    }
    return [name for name, array in maps.items() if set(plane) <= set(array.dims)]
