"""The one bridge from labelled arrays, in memory or lazy, to kernels and back."""

import pickle
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.engine.stage import Stage
from spectrax.engine.streaming import bands_last
from spectrax.engine.tiles import run_stages


def transform_values(
    spectra: xr.DataArray, dim: Hashable, stages: Sequence[Stage], references: Sequence[Any]
) -> Any:
    """Run `stages` along `dim`. The result keeps the dimension order, and is lazy if the input is.

    Each reference has the bands last, and the other dimensions in order, of full size or of size 1.
    """
    position = spectra.dims.index(dim)
    back = [*range(position), spectra.ndim - 1, *range(position, spectra.ndim - 1)]
    data = bands_last(spectra, dim)
    if is_lazy(data):
        result = _lazily(data, tuple(stages), references)
    else:
        result = run_stages(stages, data, *map(np.asarray, references), threaded=True)
    return result if position == spectra.ndim - 1 else result.transpose(back)


def _lazily(source: Any, stages: tuple[Stage, ...], references: Sequence[Any]) -> Any:
    """The stages on each block of a dask array, with the references cut to match."""
    import dask.array
    from dask.base import tokenize

    index = tuple(range(source.ndim))
    inputs = [source]
    for reference in references:
        chunks = [c if n > 1 else -1 for c, n in zip(source.chunks, reference.shape, strict=True)]
        inputs.append(dask.array.asarray(reference).rechunk((*chunks[:-1], -1)))
    dtype = result_dtype(source.dtype)
    # dask's own way to name stages takes milliseconds, but only it copes with users' functions.
    identity = stages if any(stage.slow for stage in stages) else pickle.dumps(stages)
    # This builds the graph in 0.2 ms, where `map_blocks` takes 1 ms.
    return dask.array.blockwise(
        partial(run_stages, stages),
        index,
        *(item for array in inputs for item in (array, index)),
        adjust_chunks={index[-1]: stages[-1].width},
        align_arrays=False,
        name=f"spectrax-{tokenize(identity, *inputs)}",
        meta=np.empty((0,) * source.ndim, dtype),
    )
