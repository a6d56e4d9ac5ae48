"""Running stages of which some look at neighbouring pixels."""

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import groupby, islice
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.engine.bridge import transform_values
from spectrax.engine.stage import Stage
from spectrax.engine.streaming import bands_last


def image_dims(others: Sequence[Hashable]) -> tuple[Hashable, ...] | None:
    """The rows and columns among the dimensions beside the bands, or None if it is no image."""
    if {"y", "x"} <= set(others):
        return "y", "x"
    return tuple(others) if len(others) == 2 else None


def transform_image(
    spectra: xr.DataArray, dim: Hashable, stages: Sequence[Stage], references: Sequence[Any]
) -> Any:
    """As `transform_values`. Each stage with a `reach` gets a pass of its own, in float64."""
    values, pending = spectra.variable.astype(np.float64), iter(references)
    for reach, grouped in groupby(stages, lambda stage: stage.reach):
        group = list(grouped)
        if reach:
            for stage in group:
                values = _with_rim(stage, values, dim).transpose(*spectra.dims)
        else:
            own = list(islice(pending, sum(stage.references for stage in group)))
            data = transform_values(xr.DataArray(values), dim, group, own)
            values = xr.Variable(spectra.dims, data)
    return values.data.astype(result_dtype(spectra.dtype), copy=False)


def _with_rim(stage: Stage, values: xr.Variable, dim: Hashable) -> xr.Variable:
    values = values.transpose(..., *image_dims([d for d in values.dims if d != dim]) or (), dim)
    data = bands_last(values, dim)
    if not is_lazy(data):
        return xr.Variable(values.dims, _on_images(stage, data))
    from dask.array.overlap import overlap, trim_internal

    depth = {i: min(stage.reach, data.shape[i]) for i in (data.ndim - 3, data.ndim - 2)}
    rimmed = overlap(data, depth, boundary="none")
    treated = rimmed.map_blocks(
        partial(_on_images, stage),
        chunks=(*rimmed.chunks[:-1], (stage.width,)),
        meta=np.empty((0,) * data.ndim),
    )
    return xr.Variable(values.dims, trim_internal(treated, depth, boundary="none"))


def _on_images(stage: Stage, block: np.ndarray) -> np.ndarray:
    out = np.empty((*block.shape[:-1], stage.width))
    for index in np.ndindex(block.shape[:-3]):
        stage.kernel(block[index], out[index], *stage.arguments)
    return out
