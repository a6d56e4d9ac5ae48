"""Reading whole spectra from a file whose chunks cut across them.

In a compressed cube stored band by band, every block of spectra needs a part of every chunk.
Decompressing them all for each block takes quadratic time, and holding them takes the whole cube's
memory. So each chunk is decompressed once, into a scratch file.
"""

import copy
import itertools
import math
import os
import tempfile
import threading
import weakref
from typing import IO, Any

import numpy as np

from spectrax.base.errors import FileError, SpectraxError
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.io.block_source import BlockSource, Key, plan_chunks
from spectrax.io.flat_binary import read_flat, write_flat


def staged_if_needed(source: BlockSource, band_axis: int) -> BlockSource:
    if source.disk_chunks is None:
        return source
    smallest = plan_chunks(
        source.shape, source.dtype, whole=band_axis, multiples=source.disk_chunks, budget=0
    )
    if math.prod(smallest) * max(4, source.dtype.itemsize) <= CHUNK_BYTES:
        return source
    if source.reads_parts:
        unaligned = copy.copy(source)
        unaligned.disk_chunks = None
        return unaligned
    return Staged(source)


class _Scratch:
    """A nameless temporary file, which goes with the process however that ends."""

    def __init__(self) -> None:
        import dask

        folder = dask.config.get("temporary_directory", None)
        # No buffer: closing one in a forked child would move the parent's position in the file.
        self.file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self.owner = os.getpid()
        self.offsets: dict[tuple[int, ...], int] = {}
        self.size = 0
        weakref.finalize(self, self.file.close)


_LOCK = threading.Lock()
_scratches: "weakref.WeakValueDictionary[Any, _Scratch]" = weakref.WeakValueDictionary()
# A worker process may get a new copy of the source for each task, so it keeps the latest scratch.
_kept_by_worker: list[_Scratch] = []


def _start_afresh() -> None:
    """A forked child shares its parent's open files, and may inherit a lock that is held."""
    global _LOCK
    _LOCK = threading.Lock()
    _scratches.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


class Staged(BlockSource):
    def __init__(self, source: BlockSource, is_copy: bool = False) -> None:
        self._source, self._is_copy = source, is_copy
        self._scratch: _Scratch | None = None
        self.shape, self.dtype, self.path = source.shape, source.dtype, source.path
        self.identity = ("staged", source.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Staged, (self._source, True)

    def read(self, key: Key) -> np.ndarray:
        sizes = self._source.disk_chunks or self.shape
        block = np.empty([part.stop - part.start for part in key], self.dtype)
        overlaps = map(_overlaps, key, sizes, self.shape)
        try:
            with _LOCK, open(self._own_scratch().file.fileno(), "r+b", closefd=False) as file:
                for pieces in itertools.product(*overlaps):
                    chunk, in_chunk, in_block = zip(*pieces, strict=True)
                    shape = [part.stop - part.start for part in chunk]
                    offset = self._stage(file, chunk)
                    block[in_block] = read_flat(file, offset, shape, self.dtype, in_chunk)
        except OSError as error:
            if isinstance(error, SpectraxError):
                raise
            raise FileError(
                f"Reading {self.path} needs a scratch file as large as its uncompressed values: "
                f"{error.strerror or error}. Set TMPDIR to a folder with room."
            ) from error
        return block

    def _own_scratch(self) -> _Scratch:
        if self._scratch is None or self._scratch.owner != os.getpid():
            self._scratch = _scratches.get(self.identity) or _Scratch()
            _scratches[self.identity] = self._scratch
            if self._is_copy:
                _kept_by_worker[:] = [self._scratch]
        return self._scratch

    def _stage(self, file: IO[bytes], chunk: Key) -> int:
        scratch, corner = self._own_scratch(), tuple(part.start for part in chunk)
        if corner not in scratch.offsets:
            values = self._source.read(chunk).astype(self.dtype, copy=False)
            write_flat(file, scratch.size, values.shape, (slice(0, None),), values)
            file.flush()
            scratch.offsets[corner] = scratch.size
            scratch.size += values.nbytes
        return scratch.offsets[corner]


def _overlaps(wanted: slice, step: int, size: int) -> list[tuple[slice, slice, slice]]:
    """For each chunk that `wanted` touches: its extent, and the overlap in it and in `wanted`."""
    pieces = []
    for start in range(wanted.start // step * step, wanted.stop, step):
        low, high = max(start, wanted.start), min(start + step, wanted.stop)
        pieces.append(
            (
                slice(start, min(start + step, size)),
                slice(low - start, high - start),
                slice(low - wanted.start, high - wanted.start),
            )
        )
    return pieces
