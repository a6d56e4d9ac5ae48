"""Files at URLs, through fsspec. Their credentials go to the file system and nowhere else."""

import io
import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import PurePosixPath
from types import SimpleNamespace
from typing import IO, Any
from urllib.parse import parse_qsl, unquote

from spectrax.base.checks import require
from spectrax.base.errors import (
    ArgumentError,
    FileError,
    MissingExtraError,
    MissingFileError,
    SpectraxError,
)

ZARR_MARKERS = ("zarr.json", ".zgroup", ".zarray")
_URL = re.compile(r"([a-z]+::)*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
# A user and a password, even one with a slash; and a query, where signatures go.
_SECRETS = re.compile(r"(?<=://)(?:[^/]*@|[^/:\[]*:(?!\d*/).*@)|\?.*")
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


def is_url(path: object) -> bool:
    return isinstance(path, str) and bool(_URL.match(path))


def without_secrets(text: str) -> str:
    """Text whose URLs have no user, password or query."""
    return re.sub(r"://[^\s'\"]+", lambda url: _SECRETS.sub("", url[0]), text)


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
        base, mark, query = text.partition("?")
        self._base, self._query = base.rstrip("/"), mark + query
        self._shown = _SECRETS.sub("", text).rstrip("/")
        if re.search(r"::\w+://", text.partition("://")[2]):
            raise ArgumentError("A file inside an archive cannot be opened. Unpack it first.")
        last = self._shown.rpartition("/")[2]
        own = PurePosixPath(unquote(last) if self.is_http else last)
        self.name, self.stem, self.suffix = own.name, own.stem, own.suffix

    def __str__(self) -> str:
        return self._shown

    __repr__ = __str__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and self._shown == other._shown

    def __hash__(self) -> int:
        return hash(self._shown)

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

    def holds(self, other: "Url") -> bool:
        """Whether `other` is this or lies inside it, under any spelling. Nothing is asked."""
        import fsspec

        def place(url: Url) -> tuple[type, str]:
            text = url._shown.rpartition("::")[2]
            path = posixpath.normpath("/" + fsspec.core.strip_protocol(text).lstrip("/"))
            return fsspec.get_filesystem_class(url._protocols[-1]), path.rstrip("/") + "/"

        with self.errors():
            (kind, path), (other_kind, other_path) = place(self), place(other)
        return kind is other_kind and other_path.startswith(path)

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
        info = {name.lower(): value for name, value in self.info().items()}
        if info.get("size") is None:
            raise FileError(f"The server does not give the size of {self}. Download it first.")
        return info["size"], tuple(str(info.get(name)) for name in _VERSIONS)

    def stat(self) -> Any:
        return SimpleNamespace(st_size=self.stamp()[0])

    def exists(self) -> bool:
        return self._kind() is not None or self.is_dir()

    def is_file(self) -> bool:
        kind = self._kind()
        return kind == "file" or (kind == "page" and not self.is_dir())

    def is_dir(self) -> bool:
        """HTTP has no folders, so there only a Zarr store counts as one."""
        kind = self._kind()
        if self.is_http and kind != "file":
            return any((self / marker)._kind() == "file" for marker in ZARR_MARKERS)
        return kind == "directory"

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
            raise FileError(f"Cannot {verb} {self} ({self.cleaned(error)}).") from None

    def cleaned(self, error: BaseException) -> str:
        """An error's text without this URL's credentials."""
        text = str(error) or type(error).__name__
        secrets = [*_texts(self._options), self._query[1:]]
        secrets += [value for _, value in parse_qsl(self._query[1:])]
        if login := _SECRETS.search(self._base):
            secrets += [login[0][:-1], *login[0][:-1].split(":", 1)]
        text = without_secrets(text)
        for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
            text = text.replace(secret, "***") if len(secret) > 3 else text
        return text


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
