"""Arrays in files that are read a block at a time, and the chunks to read them in."""

import itertools
import math
import numbers
import os
import secrets
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from spectrax.base.arrays import result_dtype
from spectrax.base.checks import listed, shown
from spectrax.base.errors import ArgumentError, FileError, reading
from spectrax.engine.streaming import CHUNK_BYTES
from spectrax.storage.urls import Url

Key = tuple[slice, ...]
BLOCK_BYTES = CHUNK_BYTES // 2
MAX_CHUNKS = 10_000_000

# Below this, reading past unwanted values is cheaper than seeking over them.
_SKIP_BYTES = 2**15
# Linux caches a long write in huge pages, which a virtual machine can be slow to supply: 1 GiB
# took 3 s in writes of 8 MiB, and 0.4 s in these.
_WRITE_BYTES = 2**18


class BlockSource(ABC):
    """An array in a file. It holds no handle, so it can be sent to other processes."""

    shape: tuple[int, ...]
    dtype: np.dtype
    identity: tuple[Any, ...]  # equal only for equal values: it names the dask array
    path: Path | None = None
    header_path: Path | None = None
    disk_chunks: tuple[int, ...] | None = None
    reads_parts: bool = False  # whether a part of a disk chunk costs less than all of it
    unwritten: Any = None  # what the format's library leaves where nothing was written

    @abstractmethod
    def read(self, key: Key) -> np.ndarray:
        """A new array of the values in non-empty slices that have a start, a stop and no step."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> np.ndarray:
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        picks = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        spans = [pick if isinstance(pick, range) else range(pick, pick + 1) for pick in picks]
        if not all(spans):
            return np.empty([len(pick) for pick in picks if isinstance(pick, range)], self.dtype)
        block = self.read(tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans))
        steps = (slice(None, None, p.step) if isinstance(p, range) else 0 for p in picks)
        return block[(*steps, ...)]

    def in_whole_spectra(self) -> Any:
        """As a dask array in the usual chunks, if the bands are last."""
        return as_dask(
            self, plan_chunks(self.shape, self.dtype, whole=-1, multiples=self.disk_chunks)
        )

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.identity


def file_stamp(path: Path | Url) -> tuple[int, Any]:
    """Changes when the file does. It is the same on every machine that mounts the file."""
    if isinstance(path, Url):
        return path.stamp()
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


class SeenFile:
    """A file or URL as it was on opening, which it must still be when its blocks are read."""

    def __init__(self, path: Path) -> None:
        with reading(path):
            self.path, self._stamp = path.absolute(), file_stamp(path)
        self.size, self.identity = self._stamp[0], f"{self.path} {self._stamp}"
        if isinstance(path, Url):  # a server need not tell its versions apart
            self.identity = secrets.token_hex(16)

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        with reading(self.path):
            if not isinstance(self.path, Url):  # where asking would cost one more request
                self._check()
            try:
                yield
            finally:  # afterwards, so that a change during the read counts too
                self._check()

    def _check(self) -> None:
        if file_stamp(self.path) != self._stamp:
            raise FileError(f"{self.path} has changed since it was opened. Open it again.")


def plan_chunks(
    shape: Sequence[int],
    dtype: np.dtype,
    *,
    whole: int | None = None,
    multiples: Sequence[int] | None = None,
    budget: int = BLOCK_BYTES,
) -> tuple[int, ...]:
    """Chunk sizes that fill the last axes first, keep axis `whole` in one piece, and fit `budget`
    even once the values are floats. They are `multiples` of the file's own chunks."""
    sizes = [max(1, size) for size in shape]
    chunks = [min(size, step) for size, step in zip(sizes, multiples or sizes, strict=True)]
    chunks = chunks if multiples else [1] * len(sizes)
    if whole is not None:
        chunks[whole] = sizes[whole]
    for axis in reversed(range(len(sizes))):
        room = max(1, budget // (math.prod(chunks) * result_dtype(dtype).itemsize))
        chunks[axis] = min(sizes[axis], chunks[axis] * room)
    return tuple(chunks)


def overlapping_chunks(
    key: Key, chunks: Sequence[int], shape: Sequence[int]
) -> Iterator[tuple[Key, ...]]:
    """For each chunk that `key` touches: its extent, and the overlap in it and in `key`."""
    for pieces in itertools.product(*map(_overlaps_along_axis, key, chunks, shape)):
        yield tuple(zip(*pieces, strict=True))


def chunk_keys(shape: Sequence[int], chunks: Sequence[int]) -> list[Key]:
    """The extent of each chunk of a whole array, in C order."""
    whole = tuple(slice(0, size) for size in shape)
    return [extent for extent, _, _ in overlapping_chunks(whole, chunks, shape)]


def _overlaps_along_axis(
    wanted: slice, step: int, size: int
) -> Iterator[tuple[slice, slice, slice]]:
    for start in range(wanted.start // step * step, wanted.stop, step):
        low, high = max(start, wanted.start), min(start + step, wanted.stop)
        yield (
            slice(start, min(start + step, size)),
            slice(low - start, high - start),
            slice(low - wanted.start, high - wanted.start),
        )


def chunk_sizes(
    dims: Sequence[Hashable], default: Sequence[int], chunks: Any
) -> tuple[int | tuple[int, ...], ...]:
    """The user's `chunks=` for each dimension, with `default` for those left out."""
    if isinstance(chunks, Mapping):
        if unknown := [dim for dim in chunks if dim not in dims]:
            raise ArgumentError(
                f"chunks names {listed(unknown)}, but the dimensions are {listed(dims)}."
            )
        wanted = [chunks.get(dim, "auto") for dim in dims]
    else:
        wanted = list(chunks) if isinstance(chunks, tuple | list) else [chunks] * len(dims)
    if len(wanted) != len(dims) or not all(map(_is_chunk_size, wanted)):
        raise ArgumentError(
            f"chunks must be 'auto', None, or a size for each of {listed(dims)} that is positive "
            f"or -1 for all, such as {{{dims[0]!r}: 64}}; got {shown(chunks)}."
        )
    return tuple(
        d if size == "auto" else int(size) for size, d in zip(wanted, default, strict=True)
    )


def _is_chunk_size(size: Any) -> bool:
    if isinstance(size, numbers.Integral) and not isinstance(size, bool):
        return int(size) > 0 or size == -1
    return isinstance(size, str) and size == "auto"


def spectra_variable(source: BlockSource, dims: Sequence[Hashable], chunks: Any) -> xr.Variable:
    """A bands-last source as a variable: dask, or with `chunks=None` read when indexed."""
    default = plan_chunks(source.shape, source.dtype, whole=-1, multiples=source.disk_chunks)
    if chunks is None:
        preferred = {"preferred_chunks": dict(zip(dims, default, strict=True))}
        return xr.Variable(dims, on_demand(source), encoding=preferred)
    sizes = chunk_sizes(dims, default, chunks)
    small_table = (
        source.ndim <= 2 and math.prod(source.shape) * source.dtype.itemsize <= CHUNK_BYTES
    )
    if chunks == "auto" and small_table:
        return xr.Variable(dims, source[()])
    return xr.Variable(dims, as_dask(source, sizes))


def as_dask(source: BlockSource, chunks: Any) -> Any:
    import dask.array
    from dask.base import tokenize

    count = math.prod(
        -(-n // c)
        for n, c in zip(source.shape, chunks, strict=True)
        if isinstance(c, int) and c > 0
    )
    if count > MAX_CHUNKS:
        raise FileError(
            f"{source.path} claims an array of shape {source.shape}, which makes {count:,} chunks; "
            f"the limit is {MAX_CHUNKS:,}."
        )
    return dask.array.from_array(
        source,
        chunks=chunks,
        name=f"read-{tokenize(source.identity, chunks)}",
        asarray=False,
        fancy=False,
        getitem=_read_block,
        meta=np.empty((0,) * source.ndim, source.dtype),
    )


def _read_block(source: BlockSource, key: Key) -> np.ndarray:
    return source[key]


def on_demand(source: BlockSource) -> Any:
    """What xarray's own backends give: an array that reads only the part that is indexed.

    xarray's guide to backends prescribes `core.indexing`. One pixel of 128 MiB then takes 0.1 MiB.
    """
    return indexing.LazilyIndexedArray(_Indexable(source))


class _Indexable(BackendArray):
    def __init__(self, source: BlockSource) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.source.__getitem__
        )


class FlatSource(BlockSource):
    """The array that begins `offset` bytes into a file, in C order.

    Plain reads and writes rather than a memory map: mapped pages count towards a process's memory,
    and a mapped file that shrinks kills the process.
    """

    def __init__(
        self, file: SeenFile, offset: int, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._file, self._offset = file, offset
        self.path, self.shape, self.dtype = file.path, shape, dtype
        self.identity = (file.identity, offset, shape, dtype.str)

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), self._file.path.open("rb") as file:
            return read_flat(file, self._offset, self.shape, self.dtype, key)


def read_flat(
    file: IO[bytes], offset: int, shape: Sequence[int], dtype: np.dtype, key: Key
) -> np.ndarray:
    block = np.empty([part.stop - part.start for part in key], dtype)
    _read_into(block, file, offset, tuple(shape), key)
    return block


def write_flat(
    file: IO[bytes], offset: int, shape: Sequence[int], key: Key, block: np.ndarray
) -> None:
    stride = math.prod(shape[1:]) * block.itemsize
    start = offset + key[0].start * stride
    if block.shape[1:] == tuple(shape[1:]):
        file.seek(start)
        content = np.ascontiguousarray(block).reshape(-1).view(np.uint8)
        for first in range(0, content.size, _WRITE_BYTES):
            file.write(content[first : first + _WRITE_BYTES].data)
        return
    for i, part in enumerate(block):
        write_flat(file, start + i * stride, shape[1:], key[1:], part)


def _read_into(block: np.ndarray, file: Any, offset: int, shape: tuple[int, ...], key: Key) -> None:
    stride = math.prod(shape[1:]) * block.itemsize
    start = offset + key[0].start * stride
    if block.shape[1:] == shape[1:]:
        file.seek(start)
        if file.readinto(block.reshape(-1).view(np.uint8)) != block.nbytes:
            raise OSError("the file ends early")
    elif stride <= _SKIP_BYTES:
        rows = BLOCK_BYTES // stride
        for first in range(0, len(block), rows):
            part = block[first : first + rows]
            wide = np.empty((len(part), *shape[1:]), block.dtype)
            _read_into(wide, file, start, shape, (slice(first, first + len(part)),))
            part[...] = wide[(slice(None), *key[1:])]
    else:
        for i, part in enumerate(block):
            _read_into(part, file, start + i * stride, shape[1:], key[1:])
