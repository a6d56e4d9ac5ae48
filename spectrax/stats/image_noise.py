"""The covariance of an image's pixels and of their differences from the lower right neighbour.

Each block is read once, by itself. It hands on its edges, and the differences across a border
are taken when the two sides merge: first along each row of blocks, and then down the image.
"""

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from spectrax.base.arrays import is_lazy
from spectrax.engine.streaming import CHUNK_BYTES, merge_tree
from spectrax.engine.threads import thread_map
from spectrax.engine.tiles import TILE_VALUES, Workspace
from spectrax.stats.covariance import Summary, merge, summarise, summarise_tiles

_PARTS_PER_MERGE = 4


class _Piece(NamedTuple):
    """A rectangle of images. `edges` are its top, bottom, left and right, each one pixel thick."""

    pixels: Summary
    differences: Summary
    edges: tuple[np.ndarray, ...]


def pixels_and_differences(data: Any) -> tuple[Summary, Summary]:
    """Of a (..., rows, columns, bands) array, in memory or lazy, with at least one pixel."""
    if not is_lazy(data):
        step = max(1, CHUNK_BYTES * data.shape[-3] // data.nbytes)
        strips = [data[..., i : i + step, :, :] for i in range(0, data.shape[-3], step)]
        return reduce(_above, thread_map(partial(_piece, np.asarray), strips))[:2]
    import dask

    # Copies of the edges let the block go.
    on_block = dask.delayed(partial(_piece, np.copy))
    # Slicing by a lazy mask, or concatenating, can leave empty chunks.
    filled = np.ix_(*(np.flatnonzero(sizes) for sizes in data.chunks))
    blocks = data.to_delayed()[filled]
    images = [
        _tree(_above, [_tree(_beside, [on_block(block) for block in row]) for row in grid])
        for grid in blocks.reshape(-1, *blocks.shape[-3:-1])
    ]
    return _tree(_apart, images).compute()[:2]


def _tree(join: Callable[[_Piece, _Piece], _Piece], parts: list[Any]) -> Any:
    """One dask task that joins all the parts in order."""
    return merge_tree(partial(reduce, join), parts, _PARTS_PER_MERGE)


def _piece(keep: Callable[[np.ndarray], np.ndarray], block: np.ndarray) -> _Piece:
    """A block's summaries, and its edges for the differences with the blocks around it."""
    edges = block[..., :1, :, :], block[..., -1:, :, :], block[..., :1, :], block[..., -1:, :]
    inside = _differences(block[..., :-1, :-1, :], block[..., 1:, 1:, :])
    return _Piece(summarise(block), inside, tuple(map(keep, edges)))


def _beside(a: _Piece, b: _Piece) -> _Piece:
    """Join two pieces that lie side by side."""
    across = _differences(a.edges[3][..., :-1, :, :], b.edges[2][..., 1:, :, :])
    top, bottom = (np.concatenate([a.edges[i], b.edges[i]], axis=-2) for i in (0, 1))
    return _joined(a, b, across, (top, bottom, a.edges[2], b.edges[3]))


def _above(a: _Piece, b: _Piece) -> _Piece:
    """Both are as wide as the image, so their sides are no longer needed."""
    across = _differences(a.edges[1][..., :-1, :], b.edges[0][..., 1:, :])
    return _joined(a, b, across, (a.edges[0], b.edges[1]))


def _apart(a: _Piece, b: _Piece) -> _Piece:
    """Join two pieces that do not touch."""
    return _Piece(merge(a.pixels, b.pixels), merge(a.differences, b.differences), ())


def _joined(a: _Piece, b: _Piece, across: Summary, edges: tuple[np.ndarray, ...]) -> _Piece:
    """Join two pieces, with the differences `across` their border."""
    both = _apart(a, b)
    return _Piece(both.pixels, merge(both.differences, across), edges)


def _differences(upper: np.ndarray, lower: np.ndarray) -> Summary:
    return summarise_tiles(_subtracted(upper, lower), upper.shape[-1])


def _subtracted(upper: np.ndarray, lower: np.ndarray) -> Iterator[np.ndarray]:
    """In float64, since unsigned counts would wrap around."""
    if not upper.size:
        return
    (rows, columns, bands), space = upper.shape[-3:], Workspace()
    step = max(1, TILE_VALUES // (2 * columns * bands))
    for image in np.ndindex(upper.shape[:-3]):
        for start in range(0, rows, step):
            a, b = (part[(*image, slice(start, start + step))] for part in (upper, lower))
            tile = space.table(len(a) * columns, bands, np.dtype(np.float64))
            with np.errstate(all="ignore"):
                np.subtract(a, b, out=tile.reshape(a.shape), dtype=np.float64)
            tile.setflags(write=False)
            yield tile
