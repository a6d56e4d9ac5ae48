"""The one bridge from labelled arrays, in memory or lazy, to kernels and back."""

import pickle
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import groupby, islice
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, result_dtype
from spectrax.engine.streaming import bands_last
from spectrax.engine.threads import thread_map
from spectrax.engine.tiles import Stage, run_stages
from spectrax.labels.image_plane import Plane, image_dims

_SLAB_BYTES = 2 * 2**20


def transform_values(
    spectra: xr.DataArray, dim: Hashable, stages: Sequence[Stage], references: Sequence[Any]
) -> Any:
    """Run `stages` along `dim`. The result keeps the dimension order, and is lazy if the input is.

    Each reference has the bands last, and the other dimensions in order, of full size or of size 1.
    """
    if any(stage.reach for stage in stages):
        return _with_neighbours(spectra, dim, stages, references)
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


def _with_neighbours(
    spectra: xr.DataArray, dim: Hashable, stages: Sequence[Stage], references: Sequence[Any]
) -> Any:
    """Each stage with a `reach` gets a pass of its own, with float64 between passes."""
    values, pending = spectra.variable, iter(references)
    plane = image_dims(spectra, [d for d in spectra.dims if d != dim]) or ()
    if len(stages) > 1 or stages[0].slow:
        values = values.astype(np.float64)
    for reach, grouped in groupby(stages, lambda stage: stage.reach):
        group = list(grouped)
        if reach:
            for stage in group:
                values = _with_rim(stage, values, dim, plane).transpose(*spectra.dims)
        else:
            own = list(islice(pending, sum(stage.references for stage in group)))
            data = transform_values(xr.DataArray(values), dim, group, own)
            values = xr.Variable(spectra.dims, data)
    return values.data.astype(result_dtype(spectra.dtype), copy=False)


def _with_rim(stage: Stage, values: xr.Variable, dim: Hashable, plane: Plane) -> xr.Variable:
    """One stage, whose lazy blocks each get a rim of their neighbours' pixels."""
    others = [d for d in values.dims if d != dim]
    if stage.along is not None:
        rimmed_dims, on_block = [stage.along], partial(_on_lines, stage, not is_lazy(values.data))
    else:
        rimmed_dims, on_block = list(plane), partial(_on_images, stage)
    dims = [*(d for d in others if d not in rimmed_dims), *rimmed_dims, dim]
    data = xr.Variable([*others, dim], bands_last(values, dim)).transpose(*dims).data
    axes, dtype = list(map(dims.index, rimmed_dims)), result_dtype(data.dtype)
    return xr.Variable(dims, with_rim(on_block, data, axes, stage.reach, dtype, stage.width))


def with_rim(
    on_block: Callable[[np.ndarray], np.ndarray],
    data: Any,
    axes: Sequence[int],
    reach: int,
    dtype: np.dtype,
    width: int | None = None,
) -> Any:
    """`on_block` of an array, or of each lazy block with `reach` more along `axes`.

    It keeps a block's shape, but for any new `width` of the last axis.
    """
    if not is_lazy(data):
        return on_block(data)
    from dask.array.overlap import overlap, trim_internal

    depth = {i: min(reach, data.shape[i]) for i in axes if reach and data.numblocks[i] > 1}
    rimmed = overlap(data, depth, boundary="none") if depth else data
    treated = rimmed.map_blocks(
        on_block,
        chunks=rimmed.chunks if width is None else (*rimmed.chunks[:-1], (width,)),
        meta=np.empty((0,) * data.ndim, dtype),
    )
    return trim_internal(treated, depth, boundary="none") if depth else treated


def _on_lines(stage: Stage, threaded: bool, block: np.ndarray) -> np.ndarray:
    """Run a stage on a block's lines, a slab of them at a time."""
    out = np.empty((*block.shape[:-1], stage.width), result_dtype(block.dtype))
    step = max(1, _SLAB_BYTES // max(1, block.shape[-2] * stage.width * out.itemsize))

    def run(slab: tuple[Any, ...]) -> None:
        lines = np.ascontiguousarray(block[slab], out.dtype).view()
        lines.setflags(write=False)  # or the kernel would be compiled for both kinds
        stage.kernel(lines, out[slab], *stage.arguments)

    pieces = [slice(start, start + step) for start in range(0, block.shape[-3], step)]
    slabs = [(*image, piece) for image in np.ndindex(block.shape[:-3]) for piece in pieces]
    if threaded:
        thread_map(run, slabs)
    else:
        for slab in slabs:
            run(slab)
    return out


def _on_images(stage: Stage, block: np.ndarray) -> np.ndarray:
    """Run a stage on each (rows, columns, bands) image of a block."""
    out = np.empty((*block.shape[:-1], stage.width), result_dtype(block.dtype))
    for index in np.ndindex(block.shape[:-3]):
        stage.kernel(block[index], out[index], *stage.arguments)
    return out
