"""Variables of HDF5 files, local or at a URL, as NetCDF-4, NEON and MATLAB 7.3 have them.

The library does all its work under one lock. Here it only says where the values lie, so that any
number of threads can read and inflate them. It still reads whatever is unusual.
"""

import gc
import math
import secrets
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from spectrax.base.errors import FileError, SpectraxError
from spectrax.io.block_source import (
    BLOCK_BYTES,
    BlockSource,
    Key,
    SeenFile,
    overlapping_chunks,
    read_flat,
)
from spectrax.io.guards import Allowance, damage_errors, damaged, library_errors
from spectrax.storage.legal_netcdf import OPEN_LOCK
from spectrax.storage.urls import Url

# Opens the variable of this name in its format's library, which gives stored values when sliced.
Opener = Callable[[SeenFile, str], AbstractContextManager[Any]]

_MOST_DEFLATED = 1100  # deflate cannot do better than 1,032 to 1

# NetCDF puts this before a variable that has the name of a dimension which it does not label.
NOT_A_COORDINATE = "_nc4_non_coord_"

_MOST_OPEN = 8
_kept: dict[Hashable, Any] = {}
_scopes: list[None] = []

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


@dataclass(frozen=True)
class EarlyEnd:
    """A NetCDF variable of this `shape` that was `written` less far along an unlimited dimension.

    Asked for more than that, the NetCDF library moves values to other rows, and h5netcdf may pad
    with zeros. So they are asked only for what is there.
    """

    shape: tuple[int, ...]
    written: tuple[int, ...]
    fill: np.ndarray  # one value, in the type that is read

    def read(self, variable: Any, key: Key = ()) -> np.ndarray:
        key = key or tuple(slice(0, size) for size in self.shape)
        block = np.full([part.stop - part.start for part in key], self.fill, self.fill.dtype)
        there = [slice(p.start, min(p.stop, n)) for p, n in zip(key, self.written, strict=True)]
        if all(part.start < part.stop for part in there):
            block[tuple(slice(part.stop - part.start) for part in there)] = variable[tuple(there)]
        return block


class Hdf5Source(BlockSource):
    """Read straight from the file where its layout is usual, and through `opener` otherwise.

    It has the shape and type of `like`, and `kind` names the format in errors. Without `is_direct`
    only the opener reads, which also suits a file that is not HDF5.
    """

    early_end: EarlyEnd | None = None

    def __init__(
        self,
        file: SeenFile,
        name: str,
        like: Any,
        opener: Opener,
        kind: str,
        is_direct: bool = True,
    ) -> None:
        self._file, self._name, self._opener, self._kind = file, name, opener, kind
        self.path, self.identity = file.path, (file.identity, name)
        self.shape, self.dtype = like.shape, np.dtype(like.dtype.str)
        # A file's name and time do not prove its layout.
        self._layout_key = secrets.token_hex(16) if is_direct else None

    def read(self, key: Key) -> np.ndarray:
        with self._file.unchanged(), hdf5_errors(self._file.path, self._kind):
            if (block := self._read_directly(key)) is None:
                with self._opener(self._file, self._name) as variable:
                    end = self.early_end
                    block = end.read(variable, key) if end else np.asarray(variable[key])
        return block.astype(self.dtype, copy=False)

    def _read_directly(self, key: Key) -> np.ndarray | None:
        if (layout := self._layout()) is None:
            return None
        with self._file.path.open("rb") as file:
            return layout.read(file, key)

    def _layout(self) -> Layout | None:
        """Each process asks the library for it once, since it is too large to send."""
        if (key := self._layout_key) is None:
            return None
        with suppress(KeyError):
            return _layouts[key]
        with OPEN_LOCK:
            if key not in _layouts:
                if len(_layouts) >= _MOST_LAYOUTS:
                    del _layouts[next(iter(_layouts))]
                _layouts[key] = self._find_layout()
            return _layouts[key]

    def _find_layout(self) -> Layout | None:
        try:
            with hdf5_file(self._file.path) as file:
                dataset = dataset_named(file, self._name)
                # Along an unlimited dimension, NetCDF pads a variable that ends early.
                return layout_of(dataset) if dataset.shape == self.shape else None
        except SpectraxError:  # a request failed, which says nothing about the layout
            raise
        except Exception:  # h5py has an HDF5 of its own, and that of the opener may know better
            return None


def hdf5_errors(path: Path, kind: str) -> AbstractContextManager[None]:
    return damage_errors(path, f"cut short, still being written, or not {kind}")


def dataset_named(file: Any, name: str) -> Any:
    """That of a NetCDF variable."""
    *groups, own = name.strip("/").split("/")
    renamed = member(file, *groups, NOT_A_COORDINATE + own)
    return file[name] if renamed is None else renamed


def member(group: Any, *names: str) -> Any:
    """What lies at these names below a group, or None. A soft link may lead out of the file."""
    import h5py

    for name in names:
        if not isinstance(group, h5py.Group):
            return None
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return None
        group = group[name]
    return group


@contextmanager
def plain_file(path: Path) -> Iterator[Any]:
    """A file that is not NetCDF. `member` finds its arrays without following a link."""
    with library_errors(), hdf5_file(path) as file:
        yield file


def on_disk(dataset: Any) -> Hdf5Source:
    """A dataset that is read a block at a time, after its file was closed."""
    _refuse_absurd(dataset)
    file, shape = SeenFile(Path(dataset.file.filename)), dataset.shape
    source = Hdf5Source(file, dataset.name, dataset, _open_dataset, "HDF5")
    # Lines of a cube stay whole. Chunks do too, unless whole spectra would then fill memory.
    chunks = dataset.chunks or (1,) * (dataset.ndim - 1) + shape[-1:]
    deepest = max(shape[at] // chunks[at] for at in (0, -1))
    if deepest * math.prod(chunks) * dataset.dtype.itemsize <= 4 * BLOCK_BYTES:
        source.disk_chunks = chunks
    return source


@contextmanager
def _open_dataset(file: SeenFile, name: str) -> Iterator[Any]:
    import h5py

    with library_lock(), opened(file.identity, lambda: h5py.File(file.path, "r")) as root:
        yield member(root, *name.strip("/").split("/"))


def loaded(dataset: Any, allowance: Allowance) -> np.ndarray:
    _refuse_absurd(dataset)
    allowance.charge(dataset.nbytes)
    return np.asarray(dataset[()])


def refuse_outside_values(dataset: Any) -> None:
    if dataset.is_virtual or dataset.external:
        raise FileError(
            f"{dataset.name} keeps its values in other files, which spectrax does not open. "
            "Save it with its values."
        )


def _refuse_absurd(dataset: Any) -> None:
    """Its values must lie in this file, and be no more than the file can hold."""
    refuse_outside_values(dataset)
    path = Path(dataset.file.filename)
    allowance, size = Allowance(path), math.prod(dataset.shape) * dataset.dtype.itemsize
    if size > max(allowance.most_bytes, _MOST_DEFLATED * path.stat().st_size):
        raise damaged(f"{dataset.name} claims {size:,} bytes, more than the file can hold")
    allowance.charge(math.prod(dataset.chunks or ()) * dataset.dtype.itemsize)


@contextmanager
def library_lock() -> Iterator[None]:
    """Keeps out our other threads, and those of xarray, whose lock has no public name."""
    with OPEN_LOCK, NETCDF4_PYTHON_LOCK:
        yield


@contextmanager
def keeping_files_open() -> Iterator[None]:
    """Opening a file costs more than reading a block, so within this it is done once.

    A timer or a finaliser cannot do the closing: it would enter the library at a moment when the
    user's own code, which takes no lock, may be in it.
    """
    _scopes.append(None)
    try:
        yield
    finally:
        _scopes.pop()
        with library_lock():
            while _kept:
                _kept.popitem()[1].close()


@contextmanager
def opened(key: Hashable, open_file: Callable[[], Any]) -> Iterator[Any]:
    """The file for `key`. The caller holds the lock."""
    file = _kept.pop(key) if key in _kept else open_file()
    try:
        yield file
    finally:
        _kept[key] = file
        while len(_kept) > (_MOST_OPEN if _scopes else 0):
            _kept.pop(next(iter(_kept))).close()


@contextmanager
def hdf5_file(source: Path | IO[bytes]) -> Iterator[Any]:
    """A local file, a URL or an open URL through h5py.

    Some builds of h5py and netCDF4 share one HDF5 library, and so must share its lock.
    """
    import h5py

    with library_lock(), ExitStack() as stack:
        if isinstance(source, Url):
            source = stack.enter_context(source.open("rb"))
        # h5py holds its lock while it waits for fsspec's thread. Should that thread collect one
        # of h5py's objects meanwhile, it would wait for that lock, for ever.
        if not isinstance(source, Path) and gc.isenabled():
            gc.disable()
            stack.callback(gc.enable)
        yield stack.enter_context(h5py.File(source, "r"))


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
