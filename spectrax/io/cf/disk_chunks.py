"""The chunks of a compressed NetCDF file or a Zarr store."""

import math
from collections.abc import Hashable

import xarray as xr

from spectrax.axis.spectral_axis import SPECTRAL_NAMES
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.io.block_source import plan_chunks


def regular_chunks(dataset: xr.Dataset) -> tuple[xr.Dataset, dict[Hashable, tuple[int, ...]]]:
    """A chunk shape for each numeric variable, and the Dataset with its dask chunks equal to them.

    Each chunk on disk is then written once, by one task.
    """
    dataset, shapes = dataset.copy(), {}
    for name, variable in dataset.variables.items():
        if not variable.ndim or not variable.size:
            continue
        if variable.chunks is None:
            if variable.dtype.kind in "iufb":
                shapes[name] = planned_chunks(variable)
            continue
        shape = tuple(max(sizes) for sizes in variable.chunks)
        if math.prod(shape) * variable.dtype.itemsize > 4 * CHUNK_BYTES:
            shape = planned_chunks(variable)
        variable.data = variable.data.rechunk(shape)
        if variable.dtype.kind in "iufb":
            shapes[name] = shape
    return dataset, shapes


def planned_chunks(variable: xr.Variable) -> tuple[int, ...]:
    spectral = [i for i, dim in enumerate(variable.dims) if str(dim).lower() in SPECTRAL_NAMES]
    return plan_chunks(variable.shape, variable.dtype, whole=spectral[0] if spectral else None)
