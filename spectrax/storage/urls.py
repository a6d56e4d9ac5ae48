"""Files on web servers and in cloud storage.

`sx.open_spectra` reads from any URL that `fsspec <https://filesystem-spec.readthedocs.io>`_ knows,
and `sx.save` writes Zarr to one. Install the ``remote`` extra, and the package for your storage,
such as ``s3fs``, ``gcsfs`` or ``adlfs``. spectrax is tested with HTTP and with fsspec's memory file
system.

.. code-block:: python

    cube = sx.open_spectra("s3://open-data/flight.nc", storage_options={"anon": True})
    sx.save(cube.nir.snv(), "s3://ours/flight_snv.zarr", storage_options={"profile": "lab"})

Saved pipelines and models, masks and the file of ``--references`` can be read from URLs too. A
``file:`` URL is treated as a local path.

Reading
~~~~~~~

NetCDF-4, Zarr and ENVI are read lazily, and only the bytes that are needed are fetched. An ENVI
image in BSQ order takes a request for each band of each block, so convert it once if you use it
often. Classic NetCDF and all other formats are fetched whole, up to 256 MiB. A GeoTIFF comes with
its world file, ``.aux.xml``, ``.msk`` and ENVI header, if the query of its URL opens those too.

A web server must support range requests, and a Zarr store on it needs consolidated metadata, which
spectrax writes. Patterns such as ``*.hdr`` work everywhere except over HTTP.

A server may ignore letter case. It may also answer 403 for files that it lacks, as a bucket does
that you are not allowed to list. A Zarr chunk that such a server refuses is read as empty, with a
warning.

If a file is replaced after you opened it, reading its values is an error, provided that its size,
ETag or time shows the change. In a Zarr store, only the array's metadata is watched.
``spectrax objects --skip-existing`` tells a changed scan in the same way, and reads a scan again if
the server gives neither an ETag nor a time.

Credentials
~~~~~~~~~~~

Credentials go in ``storage_options``, in the URL, or in fsspec's own configuration. On the command
line, ``--storage-options`` takes JSON or the name of a file with JSON. A file keeps your password
out of the shell's history. The options go to every URL of a call, unless you list them by protocol,
as in ``{"s3": {"profile": "lab"}, "https": {"headers": {...}}}``.

The options, and a URL's password and query, never appear in attributes, history, messages or the
names of dask's tasks. They do travel with a lazy array, to a cluster's workers or into a pickle.

URLs that differ only in their query
~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~~

Such URLs are different inputs. Since a query is never shown, the names of their outputs and their
``file`` coordinate get a code for it, as in ``download_5d41402abc.nc``. The code stays the same
when a token or signature is renewed. A URL gets a code only if it must be told from another in the
same call, so give ``spectrax apply --skip-existing`` the whole list each time.

Saving
~~~~~~

Only Zarr can be written to a URL. Save other formats, pipelines and models locally, and upload
them.

The store is first written under a hidden name that ends in ``.partial``. The storage then copies it
into place, with its metadata last. An unfinished store therefore never opens, and a computation
that fails leaves an older store as it was. If the process is killed during the copy, or the copy
fails while it replaces an older store, you will find the complete new store under its ``.partial``
name. Delete what is left under the final name.
"""

# Credentials go to the file system and nowhere else.

import hashlib
import io
import posixpath
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import PurePosixPath
from types import SimpleNamespace
from typing import IO, Any
from urllib.parse import parse_qsl, unquote

from spectrax.base.checks import require
from spectrax.base.credentials import LOGIN, bare_url, without_secrets
from spectrax.base.errors import (
    ArgumentError,
    FileError,
    MissingExtraError,
    MissingFileError,
    SpectraxError,
)

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
# Parts of a query that say who asks, and not for what. They change while the file stays the same.
_SIGNING = re.compile(
    r"x-(amz|goog)-.*|.*(token|signature|credential|secret|password|api.?key|access.?(key.?)?id)"
    r"|auth.*|expires|policy|key-pair-id|sig|s[eprstv]|s(pr|rt|ip)|sk(oid|tid|[tesv])",
    re.IGNORECASE,
)
_VERSIONS = (
    "etag",
    "mtime",
    "lastmodified",
    "last-modified",
    "last_modified",
    "created",
    "updated",
)
_PAGE_BYTES, _MOST_PAGES = 2**16, 256
_options: ContextVar[Mapping[str, Any] | None] = ContextVar("storage_options", default=None)


def is_refusal(error: BaseException) -> bool:
    return isinstance(error, PermissionError) or getattr(error, "status", None) == 403


@contextmanager
def using_options(options: Mapping[str, Any] | None) -> Iterator[None]:
    """URLs that are named within this get these storage options, and keep them."""
    if options is not None and not isinstance(options, Mapping):
        raise ArgumentError(f"storage_options must be a dict, got {type(options).__name__}.")
    token = _options.set(_options.get() if options is None else dict(options))
    try:
        yield
    finally:
        _options.reset(token)


class Url:
    """Stands in for a `Path`, as far as the readers of formats use one. It can be sent to workers.

    It has no `__fspath__`, so that it is never taken for a local file by mistake.
    """

    def __init__(self, text: str, options: Mapping[str, Any] | None = None) -> None:
        self._options = dict(_options.get() or {} if options is None else options)
        self._protocols = text.partition("://")[0].lower().split("::")
        self.is_http = self._protocols[-1] in ("http", "https")
        if self.is_http:  # a fragment is not for the server
            text = re.sub(r"#[^@]*$", "", text)
        base, mark, query = text.partition("?")
        self._base, self._query = base.rstrip("/"), mark + query
        self._shown = bare_url(text).rstrip("/")
        if re.search(r"::\w+://", text.partition("://")[2]):
            raise ArgumentError("A file inside an archive cannot be opened. Unpack it first.")
        last = self._shown.rpartition("/")[2]
        own = PurePosixPath(unquote(last) if self.is_http else last)
        self.name, self.stem, self.suffix = own.name, own.stem, own.suffix

    def __str__(self) -> str:
        return self._shown

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and (self._shown, self._query) == (other._shown, other._query)

    def __hash__(self) -> int:
        return hash((self._shown, self._query))

    def __lt__(self, other: "Url") -> bool:
        return self._shown < other._shown

    def __truediv__(self, name: str) -> "Url":
        if self.is_http:
            name = re.sub(r"[%#? ]", lambda sign: f"%{ord(sign[0]):02X}", name)
        between = "//" if self._base.endswith(":") else "/"
        return Url(self._base + between + name + self._query, self._options)

    joinpath = __truediv__

    @property
    def parent(self) -> "Url":
        return Url(self._base.rpartition("/")[0] + "/" + self._query, self._options)

    def with_name(self, name: str) -> "Url":
        return self.parent / name

    def with_suffix(self, suffix: str) -> "Url":
        return self.parent / (self.stem + suffix)

    def absolute(self) -> "Url":
        return self

    def lineage(self) -> list[tuple[type, PurePosixPath]]:
        """This and each folder above it, the same under any spelling. Nothing is asked."""
        import fsspec

        with self.errors():
            text = fsspec.core.strip_protocol(self._shown.rpartition("::")[2])
            kind = fsspec.get_filesystem_class(self._protocols[-1])
        path = PurePosixPath(posixpath.normpath("/" + text.lstrip("/")))
        return [(kind, place) for place in (path, *path.parents)]

    def holds(self, other: "Url") -> bool:
        """Whether `other` is this or lies inside it."""
        return self.lineage()[0] in other.lineage()

    def query_code(self, with_signature: bool = False) -> str:
        """Stands for the query, which is never shown. It outlasts a new signature."""
        pairs = parse_qsl(self._query[1:], keep_blank_values=True)
        kept = [pair for pair in pairs if with_signature or not _SIGNING.fullmatch(pair[0])]
        return hashlib.sha256(repr(kept).encode()).hexdigest()[:10]

    def is_alias(self, other: "Url") -> bool:
        """Whether a server that ignores letter case gives one file for both."""
        is_alike = (self._shown.lower(), self._query) == (other._shown.lower(), other._query)
        return is_alike and self.is_file() and other.is_file() and self.stamp() == other.stamp()

    def is_echo_of(self, other: Any) -> bool:
        """Where the query picks the file, a server may give the same one under any name."""
        if not other.is_file() or self.stamp() != other.stamp():
            return False
        with self.open("rb") as own, other.open("rb") as theirs:
            return own.read(1024) == theirs.read(1024)

    def located(self) -> tuple[Any, str]:
        """The file system, and the path in it."""
        import fsspec

        text = self._base + ("//" if self._base.endswith(":") else "") + self._query
        with self.errors():
            return fsspec.core.url_to_fs(text, **self._own_options())

    def _own_options(self) -> dict[str, Any]:
        """Without those that are listed under the name of another protocol."""
        import fsspec

        if self.is_http:
            require("aiohttp", "remote", "Reading over HTTP")
        others = set(fsspec.available_protocols()) - set(self._protocols)
        return {name: value for name, value in self._options.items() if name not in others}

    def zarr_store(self, read_only: bool) -> Any:
        storage = require("zarr.storage", "zarr", "Zarr")
        options = self._own_options()
        if self._query and self.is_http:  # the names of chunks go before it
            options["params"] = parse_qsl(self._query[1:], keep_blank_values=True)
        with self.errors():
            return storage.FsspecStore.from_url(self._base, options, read_only=read_only)

    def info(self) -> dict[str, Any]:
        system, path = self.located()
        with self.errors():
            system.invalidate_cache(path)
            return system.info(path)

    def stamp(self) -> tuple[int, Any]:
        """The size, and whatever the file system says of the version."""
        info = self.info()
        if info.get("size") is None:
            raise FileError(f"The server does not give the size of {self}. Download it first.")
        return _stamp(info)

    def version(self) -> list[Any] | None:
        """Changes when the file or the store does. None if the server gives no way to tell."""
        if not self.is_dir():
            stamps = [self.stamp()]
        elif names := self._inside():
            stamps = [_stamp(names[name]) for name in sorted(names)]
        else:
            parts = (self / name for name in (*ZARR_MARKERS, ".zmetadata"))
            stamps = [part.stamp() for part in parts if part.is_file()]
        return stamps if stamps and all(versions for _, versions in stamps) else None

    def _inside(self) -> dict[str, Any]:
        """All files below this, where the server lists them."""
        system, path = self.located()
        with suppress(MissingFileError), self.errors():
            system.invalidate_cache()
            return {} if self.is_http else system.find(path, detail=True)
        return {}

    def stat(self) -> Any:
        return SimpleNamespace(st_size=self.stamp()[0])

    def exists(self) -> bool:
        return self._kind() is not None or self.is_dir()

    def is_file(self) -> bool:
        kind = self._kind()
        return kind == "file" or (kind == "page" and not self.is_dir())

    def is_dir(self) -> bool:
        """HTTP has no folders, and a bucket may hide them. Only a Zarr store counts there."""
        kind = self._kind()
        if kind in (None, "page"):
            return any((self / marker)._kind() == "file" for marker in ZARR_MARKERS)
        return kind == "directory"

    def is_page(self) -> bool:
        return self._kind() == "page"

    def _kind(self) -> str | None:
        with suppress(MissingFileError):
            info = self.info()
            return "page" if info.get("mimetype") == "text/html" else info["type"]
        return None

    def iterdir(self) -> list["Url"]:
        system, path = self.located()
        with self.errors():
            system.invalidate_cache(path)
            names = [] if self.is_http else system.ls(path, detail=False)
        return [self / posixpath.basename(name.rstrip("/")) for name in names]

    def is_pattern(self) -> bool:
        return not self.is_http and bool(re.search(r"[*[]", self._shown)) and not self.exists()

    def matches(self) -> list["Url"]:
        top = self
        while re.search(r"[*[]", top._shown):
            top = top.parent
        (system, pattern), start = self.located(), top.located()[1]
        with self.errors():
            return [top / found[len(start) :].lstrip("/") for found in system.glob(pattern)]

    def open(self, mode: str) -> IO[Any]:
        assert mode == "rb"
        file: Any = _Ranges(self)
        return file

    @contextmanager
    def errors(self, verb: str = "read") -> Iterator[None]:
        """A library's errors quote URLs and options, so they are cleaned, and not chained."""
        try:
            yield
        except (SpectraxError, MemoryError):
            raise
        except ImportError as error:
            raise MissingExtraError(f"Cannot {verb} {self}: {self.cleaned(error)}") from None
        except FileNotFoundError as error:
            # Over HTTP, this also stands for a refusal or a dead server.
            reason = self.cleaned(error.__cause__) if error.__cause__ else "there is no such file"
            raise MissingFileError(
                f"Cannot {verb} {self} ({reason}). Check the URL and storage_options."
            ) from None
        except Exception as error:  # each file system has its own
            # A bucket that may not be listed refuses what it lacks.
            kind = MissingFileError if verb == "read" and is_refusal(error) else FileError
            raise kind(f"Cannot {verb} {self} ({self.cleaned(error)}).") from None

    def cleaned(self, error: BaseException) -> str:
        """An error's text without this URL's credentials."""
        text = str(error) or type(error).__name__
        secrets = [*_texts(self._options), self._query[1:]]
        secrets += [value for _, value in parse_qsl(self._query[1:])]
        if login := LOGIN.search(self._base):
            secrets += [login[0][:-1], *login[0][:-1].split(":", 1)]
        text = without_secrets(text)
        for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
            text = text.replace(secret, "***") if len(secret) > 3 else text
        return text


def told_apart(paths: Sequence[Any]) -> list[str]:
    """What to add to each file's name: a code where URLs differ only in their query, or nothing."""
    urls = {path for path in paths if isinstance(path, Url)}
    places = Counter(map(str, urls))
    codes = Counter((str(url), url.query_code()) for url in urls)
    return [
        "_" + path.query_code(with_signature=codes[str(path), path.query_code()] > 1)
        if isinstance(path, Url) and places[str(path)] > 1
        else ""
        for path in paths
    ]


def _stamp(info: Mapping[str, Any]) -> tuple[int, Any]:
    stated = {name.lower(): str(value) for name, value in info.items() if value is not None}
    return info["size"], tuple(stated[name] for name in _VERSIONS if name in stated)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | bytes):
        yield value if isinstance(value, str) else value.decode(errors="replace")
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(item)


class _Ranges(io.RawIOBase):
    """A file that fetches the bytes asked for. Small reads, as of metadata, share cached pages."""

    def __init__(self, url: Url) -> None:
        self._url, self._position, self.size = url, 0, url.stamp()[0]
        self._system, self._path = url.located()
        self._pages: dict[int, bytes] = {}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, stop = self._position, min(self._position + len(view), self.size)
        if stop <= start:
            return 0
        fetch = self._fetch if stop - start >= _PAGE_BYTES else self._paged
        view[: stop - start] = fetch(start, stop)
        self._position = stop
        return stop - start

    def _paged(self, start: int, stop: int) -> bytes:
        first = start // _PAGE_BYTES * _PAGE_BYTES
        pages = b"".join(self._page(at) for at in range(first, stop, _PAGE_BYTES))
        return pages[start - first : stop - first]

    def _page(self, start: int) -> bytes:
        if start not in self._pages:
            if len(self._pages) >= _MOST_PAGES:
                del self._pages[next(iter(self._pages))]
            self._pages[start] = self._fetch(start, min(start + _PAGE_BYTES, self.size))
        return self._pages[start]

    def _fetch(self, start: int, stop: int) -> bytes:
        with self._url.errors():
            if self._url.is_http:  # `cat_file` would take all from a server that ignores ranges
                with self._system.open(self._path, cache_type="none", size=self.size) as file:
                    file.seek(start)
                    data = file.read(stop - start)
            else:
                data = self._system.cat_file(self._path, start=start, end=stop)
            if len(data) != stop - start:
                raise OSError(f"{len(data):,} bytes arrived in place of {stop - start:,}")
        return data
