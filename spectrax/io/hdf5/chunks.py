"""The values of an HDF5 dataset, read and compressed without the HDF5 library.

The library does all its work under one lock. Here it only says where the values lie, so that any
number of threads can read and inflate them. It still reads whatever is unusual.
"""

import math
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import IO, Any

import numpy as np

from spectrax.io.block_source import Key, overlapping_chunks
from spectrax.io.flat_binary import read_flat
from spectrax.storage.legal_netcdf import OPEN_LOCK

DIRECT_BYTES = 2**20  # an array up to this size does not repay the import of h5py
_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_KNOWN_FILTERS = ((), (_DEFLATE,), (_SHUFFLE, _DEFLATE))
_MOST_CHUNKS = 2**20  # listing them takes 2 s and 16 MiB
_MOST_LAYOUTS = 32
_layouts: dict[str, "Layout | None"] = {}


@dataclass(frozen=True)
class Layout:
    """Where a dataset's chunks lie in its file. A contiguous dataset is one chunk."""

    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    filters: tuple[int, ...]
    places: np.ndarray  # the offset and size of each chunk, or zeros to leave it to the library

    def read(self, file: IO[bytes], key: Key) -> np.ndarray | None:
        """The values, or None if a chunk is unwritten or damaged: the library must judge those."""
        pieces = list(overlapping_chunks(key, self.chunks, self.shape))
        places = [
            self.places[tuple(p.start // n for p, n in zip(chunk, self.chunks, strict=True))]
            for chunk, _, _ in pieces
        ]
        if not all(size for _, size in places):
            return None
        block = np.empty([part.stop - part.start for part in key], self.dtype)
        for (_, in_chunk, in_block), place in zip(pieces, places, strict=True):
            offset, size = place.tolist()
            if self.filters:
                file.seek(offset)
                if not self._inflate(file.read(size), in_chunk, block[in_block]):
                    return None
            elif len(pieces) == 1:
                return read_flat(file, offset, self.chunks, self.dtype, in_chunk)
            else:
                block[in_block] = read_flat(file, offset, self.chunks, self.dtype, in_chunk)
        return block

    def _inflate(self, packed: bytes, part: Key, out: np.ndarray) -> bool:
        """Put `part` of a compressed chunk in `out`. False leaves a damaged one to the library."""
        size, codec = math.prod(self.chunks) * self.dtype.itemsize, _fastest_zlib()
        inflater = codec.decompressobj()
        try:
            data = inflater.decompress(packed, size + 1)  # so that a bomb stops here
        except codec.error:
            return False
        if len(data) <= size and not inflater.eof:
            return False
        if len(data) != size:
            raise OSError(f"a chunk does not hold the {size:,} bytes that it should")
        if _SHUFFLE not in self.filters:
            out[...] = np.frombuffer(data, self.dtype).reshape(self.chunks)[part]
            return True
        planes = np.frombuffer(data, np.uint8).reshape(-1, *self.chunks)
        for byte, plane in enumerate(planes):
            out[..., None].view(np.uint8)[..., byte] = plane[part]
        return True


class KnownLayout:
    """A layout that each process asks the library for once, and that is too large to send."""

    def __init__(self) -> None:
        self._key = secrets.token_hex(16)  # a file's name and time do not prove its layout

    def get(self, find: Callable[[], Layout | None]) -> Layout | None:
        with suppress(KeyError):
            return _layouts[self._key]
        with OPEN_LOCK:
            if self._key not in _layouts:
                if len(_layouts) >= _MOST_LAYOUTS:
                    del _layouts[next(iter(_layouts))]
                _layouts[self._key] = find()
            return _layouts[self._key]


def layout_of(dataset: Any) -> Layout | None:
    """That of an h5py dataset of plain numbers, or None if only the library can read it."""
    from h5py import h5d, h5t

    settings, file = dataset.id.get_create_plist(), dataset.file
    filters = tuple(settings.get_filter(i)[0] for i in range(settings.get_nfilters()))
    is_plain = dataset.dtype.kind in "iuf" and dataset.id.get_type() == h5t.py_create(dataset.dtype)
    # Before HDF5 1.14.4, addresses leave out a user block.
    if not (is_plain and dataset.size and filters in _KNOWN_FILTERS) or file.userblock_size:
        return None
    if _SHUFFLE in filters and settings.get_filter(0)[2] != (dataset.dtype.itemsize,):
        return None
    chunks = dataset.chunks or dataset.shape
    grid = [-(-size // step) for size, step in zip(dataset.shape, chunks, strict=True)]
    if math.prod(grid) > _MOST_CHUNKS:
        return None
    places = np.zeros((*grid, 2), np.int64)
    full, end = math.prod(chunks) * dataset.dtype.itemsize, file.id.get_filesize()

    def note(corner: tuple[int, ...], skipped_filters: int, offset: int, size: int) -> None:
        if not skipped_filters and offset + size <= end and (filters or size == full):
            index = tuple(start // step for start, step in zip(corner, chunks, strict=True))
            places[index] = offset, size

    if settings.get_layout() == h5d.CONTIGUOUS and (offset := dataset.id.get_offset()):
        note((0,) * len(grid), 0, offset, dataset.id.get_storage_size())
    elif settings.get_layout() == h5d.CHUNKED and _lists_chunks_rightly(dataset):
        dataset.id.chunk_iter(lambda found: note(*found))
    return Layout(dataset.shape, dataset.dtype, chunks, filters, places) if places.any() else None


def _lists_chunks_rightly(dataset: Any) -> bool:
    """The index that HDF5 1.10 brought for one unlimited dimension can report wrong corners,
    unless that dimension is the first."""
    if not hasattr(dataset.id, "chunk_iter"):
        return False
    unlimited = [size is None for size in dataset.maxshape]
    return sum(unlimited) != 1 or unlimited[0]


def deflated(block: np.ndarray, chunks: tuple[int, ...], level: int) -> np.ndarray:
    """The bytes of one chunk after HDF5's shuffle and deflate. An edge chunk is stored whole."""
    planes = np.zeros((block.itemsize, *chunks), np.uint8)
    inside = tuple(slice(size) for size in block.shape)
    for byte, plane in enumerate(planes):
        plane[inside] = block[..., None].view(np.uint8)[..., byte]
    codec = _fastest_zlib() if level == 1 else zlib
    # ISA-L's level 2 packs like zlib's level 1, 5 to 10 times as fast. It has none that packs more.
    packed = codec.compress(planes.reshape(-1).data, level if codec is zlib else 2)
    return np.frombuffer(packed, np.uint8)


@cache
def _fastest_zlib() -> Any:
    try:
        from isal import isal_zlib
    except ImportError:  # it has no wheel for some processors
        return zlib
    return isal_zlib
