"""Reading whole spectra from a file whose chunks cut across them.

In a compressed cube stored band by band, every block of spectra needs a part of every chunk.
Decompressing them all for each block takes quadratic time, and holding them takes the whole cube's
memory. So each chunk is decompressed once, into a scratch file.
"""

import copy
import math
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from spectrax.base.errors import FileError, SpectraxError
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.io.block_source import (
    BlockSource,
    Key,
    overlapping_chunks,
    plan_chunks,
    read_flat,
    write_flat,
)

# Of the chunks that are being decompressed at one time. Each takes three times its size.
_BYTES_AT_ONCE = 3 * CHUNK_BYTES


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

    def __init__(self, chunk_bytes: int) -> None:
        import dask

        folder = dask.config.get("temporary_directory", None)
        # No buffer: closing one in a forked child would move the parent's position in the file.
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self.owner = os.getpid()
        self.offsets: dict[tuple[int, ...], int] = {}
        self.claims: dict[tuple[int, ...], threading.Lock] = {}
        self.room = threading.Semaphore(max(1, _BYTES_AT_ONCE // chunk_bytes))
        self._lock, self._size = threading.Lock(), 0
        weakref.finalize(self, self._file.close)

    @contextmanager
    def opened(self) -> Iterator[IO[bytes]]:
        with self._lock, open(self._file.fileno(), "r+b", closefd=False) as file:
            yield file

    def add(self, corner: tuple[int, ...], values: np.ndarray) -> None:
        with self.opened() as file:
            write_flat(file, self._size, values.shape, (slice(0, None),), values)
            file.flush()
            self.offsets[corner] = self._size
            self._size += values.nbytes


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
        self._chunks = source.disk_chunks or source.shape
        self.identity = ("staged", source.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        return Staged, (self._source, True)

    def read(self, key: Key) -> np.ndarray:
        block = np.empty([part.stop - part.start for part in key], self.dtype)
        pieces = list(overlapping_chunks(key, self._chunks, self.shape))
        try:
            scratch = self._own_scratch()
            # Threads mostly need the same chunks, so each first passes over those in other hands.
            for waits in (False, True):
                for chunk, _, _ in pieces:
                    self._stage(scratch, chunk, waits)
            with scratch.opened() as file:
                for chunk, in_chunk, in_block in pieces:
                    shape = [part.stop - part.start for part in chunk]
                    offset = scratch.offsets[_corner(chunk)]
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
        with _LOCK:
            if self._scratch is None or self._scratch.owner != os.getpid():
                chunk_bytes = math.prod(self._chunks) * self.dtype.itemsize
                self._scratch = _scratches.get(self.identity) or _Scratch(chunk_bytes)
                _scratches[self.identity] = self._scratch
                if self._is_copy:
                    _kept_by_worker[:] = [self._scratch]
            return self._scratch

    def _stage(self, scratch: _Scratch, chunk: Key, waits: bool) -> None:
        """Put a chunk in the scratch file once. Only if it `waits` is that done on return."""
        corner = _corner(chunk)
        claim = scratch.claims.setdefault(corner, threading.Lock())
        if corner in scratch.offsets or not claim.acquire(blocking=waits):
            return
        try:
            if corner not in scratch.offsets:
                with scratch.room:
                    scratch.add(corner, self._source.read(chunk).astype(self.dtype, copy=False))
        finally:
            claim.release()


def _corner(chunk: Key) -> tuple[int, ...]:
    return tuple(part.start for part in chunk)
