"""The one bridge from labelled arrays, in memory or lazy, to kernels and back."""

import pickle
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.engine.stage import Stage
from spectrax.engine.streaming import bands_last
from spectrax.engine.tiles import run_stages

_ORIGIN = "_spectrax_origin"


class _Origin(NamedTuple):
    """How a lazy result was made, so that the next call can join the same pass over memory."""

    name: str
    position: int
    source: Any
    stages: tuple[Stage, ...]
    references: tuple[Any, ...]


def transform_values(
    spectra: xr.DataArray, dim: Hashable, stages: Sequence[Stage], references: Sequence[Any]
) -> Any:
    """Run `stages` along `dim`. The result keeps the dimension order, and is lazy if the input is.

    Each reference has the bands last, and the other dimensions in order, of full size or of size 1.
    """
    position = spectra.dims.index(dim)
    back = [*range(position), spectra.ndim - 1, *range(position, spectra.ndim - 1)]
    data = spectra.data
    if not is_lazy(data):
        data = bands_last(spectra, dim)
        return run_stages(stages, data, *map(np.asarray, references), threaded=True).transpose(back)

    # Kept on the array object, not looked up by name: a persisted copy must not be recomputed.
    origin = getattr(data, _ORIGIN, None)
    if origin is None or (origin.name, origin.position) != (data.name, position):
        origin = _Origin("", position, bands_last(spectra, dim), (), ())
    # Rounding where the call ends makes joined calls equal to separate ones, bit for bit.
    last = stages[-1]._replace(rounded_to=result_dtype(data.dtype))
    origin = origin._replace(
        stages=(*origin.stages, *stages[:-1], last), references=(*origin.references, *references)
    )
    result = _lazily(origin.source, origin.stages, origin.references)
    if position != spectra.ndim - 1:
        result = result.transpose(back)
    if not any(stage.slow for stage in stages):
        setattr(result, _ORIGIN, origin._replace(name=result.name))
    return result


def _lazily(source: Any, stages: tuple[Stage, ...], references: Sequence[Any]) -> Any:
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
    return dask.array.blockwise(
        partial(run_stages, stages),
        index,
        *(item for array in inputs for item in (array, index)),
        adjust_chunks={index[-1]: stages[-1].width},
        align_arrays=False,
        name=f"spectrax-{tokenize(identity, *inputs)}",
        meta=np.empty((0,) * source.ndim, dtype),
    )
