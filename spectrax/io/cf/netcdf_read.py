"""Reading NetCDF. The file is open only while blocks are being read.

The NetCDF library takes no file object, so h5netcdf stands in for it at a URL.
"""

import math
import secrets
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from spectrax.base.checks import require
from spectrax.base.errors import FileError, warn
from spectrax.io.block_source import BlockSource, Key, SeenFile, as_dask
from spectrax.io.cf.discover import ROOT, Container, Stored, qualified
from spectrax.io.hdf5 import (
    DIRECT_BYTES,
    NOT_A_COORDINATE,
    EarlyEnd,
    Hdf5Source,
    dataset_named,
    hdf5_errors,
    hdf5_file,
    library_lock,
    opened,
    refuse_outside_values,
)
from spectrax.io.paths import fetched
from spectrax.storage.netcdf_paths import open_apart, open_netcdf
from spectrax.storage.urls import Url

_KIND = "NetCDF"


def read_netcdf(path: Path) -> Container:
    if isinstance(path, Url):
        return _read_remote(path)
    file = SeenFile(path)
    with hdf5_errors(path, _KIND), library_lock(), open_apart(path) as root:
        if root.data_model.startswith("NETCDF3"):
            _refuse_truncated(root, path, file.size)
        written = cache(partial(_written_shapes, path))
        return _walk(path, root, partial(_local_variable, file, written), _local_attrs)


def _read_remote(url: Path) -> Container:
    with url.open("rb") as file:
        is_classic = file.read(3) == b"CDF"
    if is_classic:
        with fetched(url, "classic NetCDF") as copy:
            return _loaded(read_netcdf(copy), url)
    seen = SeenFile(url)
    with hdf5_errors(url, _KIND), _remote_file(url) as (root, raw):
        return _walk(url, root, partial(_remote_variable, seen, raw), _remote_attrs)


def _walk(
    path: Path,
    root: Any,
    describe: Callable[[str, Any], Stored | None],
    attrs_of: Callable[[Any], dict[str, Any]],
) -> Container:
    """Every group, in either library. `describe` gives None for what xarray cannot hold."""
    container, pending = Container(path), [(ROOT, root)]
    while pending:
        place, group = pending.pop(0)
        pending += [("/" + qualified(place, name), inner) for name, inner in group.groups.items()]
        variables: dict[Hashable, Stored] = {}
        for name, variable in group.variables.items():
            if stored := describe(qualified(place, name), variable):
                variables[name] = stored
            else:
                warn(f"{name!r} in {path} has a compound or ragged type and is left out.")
        container.add_group(place, variables, attrs_of(group))
        container.groups[place].encoding["unlimited_dims"] = {
            name for name, dim in group.dimensions.items() if dim.isunlimited()
        }
    return container


def _written_shapes(path: Path) -> dict[str, tuple[int, ...]]:
    """How far each variable goes, which the NetCDF library does not tell. We hold the lock."""
    import h5py

    shapes = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            shapes[name] = item.shape

    # As a file object, since HDF5's own lock on the file may be taken.
    with path.open("rb") as file, h5py.File(file, "r") as raw:
        raw.visititems(note)
    return shapes | {
        n.replace(NOT_A_COORDINATE, ""): s for n, s in shapes.items() if NOT_A_COORDINATE in n
    }


def _as_written(stored: Stored, variable: Any, written: tuple[int, ...]) -> Stored:
    """With a stated fill value in the rest of a variable that ends early."""
    if written == stored.shape:
        return stored
    attrs, source = dict(stored.attrs), stored.source
    if isinstance(source, Hdf5Source):
        fill = attrs.get("_FillValue", netCDF4.default_fillvals[source.dtype.str[1:]])
        fill = np.array(fill).astype(source.dtype).reshape(())
        if not stored.enum:
            attrs.setdefault("_FillValue", fill[()])
    else:
        is_chars = np.dtype(variable.dtype).kind == "S"
        fill = np.array("", variable.dtype if is_chars else object)
    end = EarlyEnd(stored.shape, written, fill)
    if isinstance(source, Hdf5Source):
        source.early_end = end
    return stored._replace(attrs=attrs, load=partial(end.read, variable))


def _local_variable(
    file: SeenFile, written: Callable[[], dict[str, Any]], name: str, variable: Any
) -> Stored | None:
    """A variable of netCDF4."""
    datatype, is_text = variable.datatype, variable.dtype is str
    if not is_text and isinstance(datatype, netCDF4.CompoundType | netCDF4.VLType):
        return None
    attrs, source = _local_attrs(variable), None
    if not is_text and variable.dtype.kind in "iuf" and variable.ndim:
        is_large = math.prod(variable.shape) * variable.dtype.itemsize > DIRECT_BYTES
        is_direct = is_large and variable.group().data_model.startswith("NETCDF4")
        source = Hdf5Source(file, name, variable, _open_local, _KIND, is_direct)
        if isinstance(chunking := variable.chunking(), list):
            source.disk_chunks = tuple(chunking)
            source.reads_parts = not any((variable.filters() or {}).values())
        is_plain = isinstance(datatype, np.dtype) and source.dtype.itemsize > 1
        if is_plain and "_FillValue" not in attrs and variable.get_fill_value() is not None:
            # The value that this gives has its bytes reversed where the variable is big-endian.
            source.unwritten = source.dtype.type(netCDF4.default_fillvals[source.dtype.str[1:]])
    enum = (datatype.name, datatype.enum_dict) if isinstance(datatype, netCDF4.EnumType) else None

    def load() -> np.ndarray:
        return np.asarray(_undecoded(variable)[...])

    stored = Stored(variable.dimensions, variable.shape, attrs, load, source, enum)
    can_grow = any(dim.isunlimited() for dim in variable.get_dims())
    if can_grow and variable.group().data_model.startswith("NETCDF4"):
        return _as_written(stored, _undecoded(variable), written().get(name, stored.shape))
    return stored


def _local_attrs(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


@contextmanager
def _open_local(file: SeenFile, name: str) -> Iterator[Any]:
    def open_file() -> Any:
        root = open_netcdf(file.path)
        variable = root[name]
        # Setting the cache of a variable with a dimension's name makes the library read the
        # dimension in its place.
        is_chunked = isinstance(variable.chunking(), list)
        if is_chunked and variable.name not in variable.group().dimensions:
            # Nothing is read twice, and with no cache HDF5 reads only the part asked for.
            variable.set_var_chunk_cache(size=0)
        return root

    with library_lock(), opened((file.identity, name), open_file) as root:
        yield _undecoded(root[name])


def _undecoded(variable: Any) -> Any:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    return variable


def _refuse_truncated(root: Any, path: Path, size: int) -> None:
    """The library reads zeros past the end of a classic file, without complaint."""
    needed = 32 + sum(8 + len(name) for name in root.dimensions)
    for owner in (root, *root.variables.values()):
        for name, value in _local_attrs(owner).items():
            needed += (
                12 + len(name) + (len(value) if isinstance(value, str) else np.array(value).nbytes)
            )
    for name, variable in root.variables.items():
        needed += 28 + len(name) + 4 * variable.ndim + int(variable.size) * variable.dtype.itemsize
    if size < needed:
        raise FileError(
            f"{path} has {size} bytes, but its variables need at least {needed}. It is cut short."
        )


def _remote_variable(file: SeenFile, raw: Any, name: str, variable: Any) -> Stored | None:
    """A variable of h5netcdf, which does not show all that the `raw` HDF5 file does."""
    import h5py

    dataset = dataset_named(raw, name)
    dtype = dataset.dtype
    if dtype.kind not in "iufS" and not h5py.check_string_dtype(dtype):
        return None
    attrs, members, source = _remote_attrs(variable), h5py.check_enum_dtype(dtype), None
    if dtype.kind in "iuf" and variable.ndim:
        source = Hdf5Source(file, name, variable, _open_remote, _KIND)
        settings = dataset.id.get_create_plist()
        source.disk_chunks, source.reads_parts = dataset.chunks, not settings.get_nfilters()
        is_filled = settings.fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
        if dtype.itemsize > 1 and not members and is_filled and "_FillValue" not in attrs:
            source.unwritten = dataset.fillvalue
    enum = (variable.datatype.name, members) if members else None

    def load() -> np.ndarray:
        values = np.asarray(variable[...])
        return values.view(values.dtype.str) if values.dtype.kind in "iuS" else values

    stored = Stored(variable.dimensions, variable.shape, attrs, load, source, enum)
    return _as_written(stored, variable, dataset.shape)


def _remote_attrs(owner: Any) -> dict[str, Any]:
    def plain(name: str, value: Any) -> Any:
        is_text = isinstance(value, bytes) and name != "_FillValue"
        return value.decode(errors="replace") if is_text else value

    return {name: plain(name, value) for name, value in owner.attrs.items()}


@contextmanager
def _open_remote(file: SeenFile, name: str) -> Iterator[Any]:
    with _remote_file(file.path) as (root, _):
        yield root[name]


@contextmanager
def _remote_file(url: Path) -> Iterator[tuple[Any, Any]]:
    """The file as NetCDF, and as the HDF5 underneath."""
    h5netcdf = require("h5netcdf", "remote", "Reading NetCDF from a URL")
    with url.open("rb") as file, hdf5_file(file) as raw:
        _refuse_links(raw, set())
        with h5netcdf.File(file, "r", phony_dims="sort", decode_vlen_strings=True) as root:
            yield root, raw


def _refuse_links(group: Any, above: set[Any]) -> None:
    """A file from elsewhere must not lead to files on this machine, nor round in a circle."""
    import h5py

    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            raise OSError(f"{name!r} is a link to another file")
        item = group[name]
        if isinstance(item, h5py.Dataset):
            refuse_outside_values(item)
        elif isinstance(item, h5py.Group):
            if item.id in above:
                raise OSError(f"the group {name!r} holds itself")
            _refuse_links(item, above | {group.id})


class _Loaded(BlockSource):
    def __init__(self, source: BlockSource, url: Path) -> None:
        self._values, self.path, self.unwritten = source[()], url, source.unwritten
        self.shape, self.dtype = source.shape, source.dtype
        self.identity = (secrets.token_hex(16),)

    def read(self, key: Key) -> np.ndarray:
        return self._values[key].copy()


def _loaded(container: Container, url: Path) -> Container:
    """The container of a copy that is about to go, with its values in memory."""
    sources: dict[Any, BlockSource] = {k: _Loaded(v, url) for k, v in container.sources.items()}
    for (group, name), source in sources.items():
        variable = container.groups[group].variables[name]
        if variable.chunks is not None:
            variable.data = as_dask(source, variable.chunks)
    return Container(url, container.groups, sources)
