"""Passes over all spectra, in memory or lazy, in blocks of whole spectra and bounded size."""

import math
from collections.abc import Callable, Hashable
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from spectrax.base.arrays import is_lazy, source_of, starts_in_memory
from spectrax.base.errors import warn
from spectrax.engine.threads import thread_map
from spectrax.engine.tiles import Tile, memory_blocks

_BLOCK_BYTES = 2 * 2**20

# A few of these per thread are alive at once, which sets the peak memory of a job.
CHUNK_BYTES = 16 * 2**20

T = TypeVar("T")

_PARTS_PER_MERGE = 8
# Of chunks that cut across the bands, and so are in memory together.
_REREAD_ABOVE, _WARN_ABOVE = CHUNK_BYTES, 256 * 2**20


def bands_last(spectra: xr.DataArray | xr.Variable, dim: Hashable) -> Any:
    """The NumPy or dask array behind `spectra`, with the bands last and in one chunk."""
    data = spectra.data
    position = spectra.dims.index(dim)
    order = [*range(position), *range(position + 1, spectra.ndim), position]
    if not is_lazy(data):
        return np.asarray(data).transpose(order)
    return whole_spectra(data if position == spectra.ndim - 1 else data.transpose(order))


def reduce_blocks(
    data: Any, summarise: Callable[[np.ndarray], T], merge: Callable[[T, T], T], flat: bool = True
) -> T:
    """Summarise each block of a bands-last array, and merge the summaries in a fixed order.

    `summarise` gets a (spectra, bands) table, possibly empty, in the data's own type and layout.
    Without `flat` it gets the block as it is, which saves a copy of some layouts.
    """
    on_block = partial(_summarise_table, summarise) if flat else summarise
    if not is_lazy(data):
        return reduce(merge, thread_map(on_block, [b for _, b in memory_blocks(data, CHUNK_BYTES)]))
    import dask

    parts = [dask.delayed(on_block)(block) for block in data.to_delayed().ravel()]
    return merge_tree(partial(reduce, merge), parts).compute()


def watched(data: Any, look: Callable[[np.ndarray], T], conclude: Callable[[list[T]], None]) -> Any:
    """`data` again, with `conclude` called on what `look` sees in each block. Nothing is read.

    A lazy array does so when one process has computed all its blocks, so never on a cluster.
    """
    if not is_lazy(data):
        conclude([look(data)])
        return data
    watch = partial(_watch, look, conclude, data.npartitions, {})
    return data.map_blocks(watch, meta=np.empty((0,) * data.ndim, data.dtype))


def _watch(
    look: Callable[[np.ndarray], T],
    conclude: Callable[[list[T]], None],
    count: int,
    seen: dict[Any, T],
    block: np.ndarray,
    block_id: Any = None,
) -> np.ndarray:
    is_new = block_id not in seen
    seen[block_id] = look(block)
    if is_new and len(seen) == count:
        conclude([seen[key] for key in sorted(seen)])
    return block


def merge_tree(
    merge_all: Callable[[list[T]], T], parts: list[Any], at_once: int = _PARTS_PER_MERGE
) -> Any:
    """One dask task from many, which merges their results in order, a few at a time."""
    import dask

    while len(parts) > 1:
        starts = range(0, len(parts), at_once)
        parts = [dask.delayed(merge_all)(parts[start : start + at_once]) for start in starts]
    return parts[0]


def gather(data: Any, positions: np.ndarray) -> np.ndarray:
    """The spectra of a bands-last array at flat (C-order) positions, as a table in that order.

    Only the chunks that hold one of them are read.
    """
    if data.ndim == 1:
        data = data[None]
    index = np.unravel_index(positions, data.shape[:-1])
    if not is_lazy(data):
        return data[index]
    import dask

    starts = [np.cumsum((0, *sizes)) for sizes in data.chunks[:-1]]
    block = [np.searchsorted(s, i, side="right") - 1 for s, i in zip(starts, index, strict=True)]
    local = [i - s[b] for i, s, b in zip(index, starts, block, strict=True)]
    flat_block = np.ravel_multi_index(block, data.numblocks[:-1])
    order = np.argsort(flat_block, kind="stable")
    used, first = np.unique(flat_block[order], return_index=True)
    groups = np.split(order, first[1:]) if used.size else []
    blocks = data.to_delayed().ravel()
    pieces = dask.compute(
        *(
            dask.delayed(_pick)(blocks[b], np.array([i[rows] for i in local]))
            for b, rows in zip(used, groups, strict=True)
        )
    )
    table = np.empty((len(positions), data.shape[-1]), data.dtype)
    for rows, piece in zip(groups, pieces, strict=True):
        table[rows] = piece
    return table


def _pick(block: np.ndarray, index: np.ndarray) -> np.ndarray:
    return block[tuple(index)]


def _summarise_table(summarise: Callable[[np.ndarray], T], block: np.ndarray) -> T:
    return summarise(block.reshape(int(np.prod(block.shape[:-1])), block.shape[-1]))


def whole_spectra(data: Any) -> Any:
    """A bands-last dask array with its bands in one chunk and the other chunks shrunk to suit."""
    if data.numblocks[-1] == 1:
        return data
    held = math.prod(data.chunksize[:-1]) * data.shape[-1] * data.itemsize
    if held > _REREAD_ABOVE and (source := source_of(data)) is not None:
        return source.in_whole_spectra()
    if held > _WARN_ABOVE and not starts_in_memory(data):
        warn(
            f"The array's chunks cut across its bands, so {held / 2**20:,.0f} MiB must be in "
            "memory at once to make whole spectra. Open the file with sx.open_spectra and leave "
            "out chunks=, or keep the bands whole, as in chunks={'y': 16, 'wavelength': -1}."
        )
    excess = held / max(CHUNK_BYTES, math.prod(data.chunksize) * data.itemsize)
    chunks = []
    for sizes in data.chunks[:-1]:
        # Outer dimensions shrink first, and only by splitting, so no spectrum changes block twice.
        longest = max(1, int(max(sizes) / max(excess, 1)))
        excess *= longest / max(*sizes, 1)
        chunks.append(tuple(piece for size in sizes for piece in _split(size, longest)))
    return data.rechunk((*chunks, (data.shape[-1],)))


def _split(size: int, longest: int) -> list[int]:
    """Nearly equal lengths that add up to `size`."""
    count = max(1, -(-size // longest))
    return [size // count + (i < size % count) for i in range(count)]


def map_spectra(
    function: Callable[[np.ndarray], np.ndarray],
    data: Any,
    width: int,
    first: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Any:
    """`function` turns (spectra, bands) into float64 (spectra, width). Lazy if `data` is.

    Any `first` treats each piece as it lies, so that no treated copy of the whole is made.
    """
    on_block = partial(_on_block, function, width, first)
    if not is_lazy(data):
        return _in_pieces(on_block, width, True, data)
    on_block = partial(_in_pieces, on_block, width, False) if first else on_block
    meta = np.empty((0,) * data.ndim)
    return data.map_blocks(on_block, chunks=(*data.chunks[:-1], (width,)), meta=meta)


def _in_pieces(
    on_block: Callable[[np.ndarray], np.ndarray], width: int, threaded: bool, data: np.ndarray
) -> np.ndarray:
    if data.ndim == 1 or data.nbytes <= _BLOCK_BYTES:
        return on_block(data)
    result = np.empty((data.size // data.shape[-1], width))

    def fill(tile: Tile) -> None:
        values = on_block(tile[1]).reshape(-1, width)
        result[tile[0] : tile[0] + len(values)] = values

    each: Any = thread_map if threaded else map
    list(each(fill, memory_blocks(data, _BLOCK_BYTES)))
    return result.reshape(*data.shape[:-1], width)


def _on_block(
    function: Callable[[np.ndarray], np.ndarray],
    width: int,
    first: Callable[[np.ndarray], np.ndarray] | None,
    block: np.ndarray,
) -> np.ndarray:
    """A function of tables, on a block of any shape."""
    block = first(block) if first else block
    table = block.reshape(math.prod(block.shape[:-1]), block.shape[-1])
    return function(table).reshape(*block.shape[:-1], width)
