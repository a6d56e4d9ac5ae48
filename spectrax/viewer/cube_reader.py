"""Chosen rows, columns and bands of a cube, for the least reading that its storage allows."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from spectrax.base.arrays import result_dtype, source_of
from spectrax.io.block_source import Key
from spectrax.stats.subsets import evenly
from spectrax.storage.legal_netcdf import is_unread

# What a sample of whole spectra may hold, and what it may cost to read.
_BYTES_KEPT, _BYTES_READ = 64 * 2**20, 256 * 2**20
_FEWEST_LINES = 3
_LINES_AT_ONCE = 16


class CubeReader:
    """Positions and results are in the order of `dims`: down, across, and the bands.

    dask would read a whole chunk for one pixel, so a file of ours is read directly.
    `outer` says which of down and across is the cheaper to skip along; a *line* is one step of it.
    """

    def __init__(self, cube: xr.DataArray, dims: Sequence[Hashable]) -> None:
        self.cube, self.dims = cube, tuple(dims)
        self.shape = tuple(cube.sizes[dim] for dim in dims)
        self._axes = cube.get_axis_num(self.dims)
        self._source = source_of(cube.data) if cube.chunks else None
        self._in_memory = cube.chunks is None and not is_unread(cube.variable)
        self._blocks = self._stored_blocks()
        if self._blocks is not None:
            self.outer = int(self._blocks[1][-1] > self._blocks[0][-1] == 0)
            return
        # A block keeps the layout of its storage, and so shows which values lie side by side.
        corner = self._box(tuple(slice(0, min(2, size)) for size in cube.shape))
        strides = np.abs(corner.transpose(self._axes).strides)
        self.outer = int(strides[1] > strides[0])
        self._bands_adjoin = strides[2] <= min(strides[:2])

    def read(self, picks: Sequence[np.ndarray]) -> np.ndarray:
        """The values at every combination of these ascending positions, as floats."""
        parts = list(product(*(self.groups(axis, own) for axis, own in enumerate(picks))))
        stored_order = np.argsort(self._axes)
        wanted = [[picks[axis][part[axis]] for axis in stored_order] for part in parts]
        if self.cube.chunks and self._source is None:
            pieces = self._computed(wanted)
        else:
            pieces = map(self._piece, wanted)
        values = np.empty([len(own) for own in picks], result_dtype(self.cube.dtype))
        for part, piece in zip(parts, pieces, strict=True):
            values[part] = piece.transpose(self._axes)
        return values

    def groups(self, axis: int, positions: np.ndarray) -> list[slice]:
        """The stretches of `positions` that are best read together."""
        if self._blocks is not None:
            apart = np.diff(self._blocks[axis][positions]) > 0
        elif axis == self.outer:
            apart = (np.diff(positions) > 1) | (positions[1:] % _LINES_AT_ONCE == 0)
        else:
            apart = (np.diff(positions) > 1) & (axis == 2 and not self._bands_adjoin)
        starts = [0, *(np.flatnonzero(apart) + 1).tolist()]
        return list(map(slice, starts, [*starts[1:], len(positions)]))

    def affordable(self, rows: np.ndarray, columns: np.ndarray) -> list[np.ndarray]:
        """All of these pixels, or evenly spaced lines of them if their spectra cost too much."""
        picks, inner = [rows, columns], 1 - self.outer
        lines, along = picks[self.outer], picks[inner]
        spectrum = self.shape[2] * result_dtype(self.cube.dtype).itemsize
        count = _BYTES_KEPT // (spectrum * (int(np.ptp(along)) + 1))
        height, width = len(lines), 0 if self._in_memory else self.shape[inner]
        block = 1
        if self._blocks is not None:
            height, width = (self._covered(axis, picks[axis]) for axis in (self.outer, inner))
            block = height // len(self.groups(self.outer, lines))
        if height * width * spectrum > _BYTES_READ:
            count = min(count, _BYTES_READ // (block * width * spectrum))
        picks[self.outer] = evenly(lines, max(count, _FEWEST_LINES))
        return picks

    def _covered(self, axis: int, positions: np.ndarray) -> int:
        """How many positions the blocks that hold these have."""
        assert self._blocks is not None
        return int(np.isin(self._blocks[axis], self._blocks[axis][positions]).sum())

    def _stored_blocks(self) -> list[np.ndarray] | None:
        """The number of each position's block, if the storage is read in whole blocks."""
        sizes: Any = None
        if self._source is not None:
            sizes = self._source.disk_chunks
        elif self.cube.chunks:
            own = [self.cube.chunks[axis] for axis in self._axes]
            return [np.repeat(np.arange(len(chunks)), chunks) for chunks in own]
        elif not self._in_memory and (stated := self.cube.encoding.get("preferred_chunks")):
            sizes = [stated.get(dim, size) for dim, size in self.cube.sizes.items()]
        return sizes and [np.arange(self.cube.shape[axis]) // sizes[axis] for axis in self._axes]

    def _box(self, key: Key) -> np.ndarray:
        """A box of the cube, in its own order of dimensions. A file of ours is read directly."""
        return self.cube.variable[key].values if self._source is None else self._source.read(key)

    def _piece(self, wanted: list[np.ndarray]) -> np.ndarray:
        """The values at these positions, from one read of the box around them."""
        box = self._box(tuple(slice(int(own[0]), int(own[-1]) + 1) for own in wanted))
        return _taken(box, *(own - own[0] for own in wanted))

    def _computed(self, pieces: list[list[np.ndarray]]) -> Any:
        """As `_piece` for several pieces of a dask array, each of which lies in one chunk."""
        import dask

        starts = [np.cumsum((0, *sizes)) for sizes in self.cube.data.chunks]
        tasks = []
        for wanted in pieces:
            at = [
                np.searchsorted(s, w[0], "right") - 1 for s, w in zip(starts, wanted, strict=True)
            ]
            within = [w - s[i] for w, s, i in zip(wanted, starts, at, strict=True)]
            tasks.append(dask.delayed(_taken)(self._chunks[tuple(at)], *within))
        return dask.compute(dask.delayed(tasks))[0]

    @cached_property
    def _chunks(self) -> np.ndarray:
        return self.cube.data.to_delayed()


def _taken(box: np.ndarray, *positions: np.ndarray) -> np.ndarray:
    is_all = box.shape == tuple(map(len, positions))
    return box if is_all else box[np.ix_(*positions)]
