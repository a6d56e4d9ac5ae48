"""Writing a Zarr store at a URL, so that it opens only once it is complete."""

import posixpath
import secrets
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import groupby
from typing import Any

from spectrax.base.checks import flag
from spectrax.base.errors import FileError, OutputExistsError, SpectraxError
from spectrax.storage.urls import ZARR_MARKERS, Url

_REQUESTS_AT_ONCE = 16
# In the order in which they arrive, after the chunks. Readers start from the last ones.
_METADATA = (".zattrs", ".zarray", ".zgroup", "zarr.json", ".zmetadata")


def check_remote_output(url: Url, *, overwrite: bool, sources: Iterable[Any] = ()) -> None:
    flag("overwrite", overwrite)
    if url.is_http:
        raise FileError(f"Cannot write {url}: HTTP is for reading. Use the store's own protocol.")
    if set("*[") & set(str(url)):
        raise FileError(f"Cannot write {url}: its name reads as a pattern. Leave out * and [.")
    refuse_remote_inputs(url, sources)
    if url.is_file() or _files(url):
        if not any((url / marker).is_file() for marker in ZARR_MARKERS):
            raise FileError(
                f"Cannot write {url}: something is there that is not a Zarr store. Choose another "
                "output name, or delete it if an interrupted write left it."
            )
        if not overwrite:
            raise OutputExistsError(f"{url} exists. Choose another name, or pass overwrite=True.")


def refuse_remote_inputs(url: Url, sources: Iterable[Any]) -> None:
    for source in sources:
        if isinstance(source, Url) and (url.holds(source) or source.holds(url)):
            raise FileError(
                f"Writing {url} would destroy the input {source}. Choose another output name."
            )


@contextmanager
def remote_output(url: Url, *, overwrite: bool, sources: Iterable[Any] = ()) -> Iterator[Url]:
    """Yield an unused URL beside `url`, and move what is written there to `url`.

    Object stores cannot rename a folder. So what makes it a store leaves first and arrives last.
    """
    check_remote_output(url, overwrite=overwrite, sources=sources)
    temporary = url.with_name(f".{url.name.lstrip('.')[:50]}.{secrets.token_hex(4)}.partial")
    (system, target), start = url.located(), temporary.located()[1]

    def move(name: str) -> None:
        system.makedirs(posixpath.dirname(f"{target}/{name}"), exist_ok=True)
        try:
            system.cp_file(f"{start}/{name}", f"{target}/{name}")
        except NotImplementedError:  # such as SFTP, which renames instead
            system.mv(f"{start}/{name}", f"{target}/{name}")

    def delete(name: str) -> None:
        system.rm_file(f"{target}/{name}")

    try:
        yield temporary
        check_remote_output(url, overwrite=overwrite)  # it may have appeared meanwhile
    except BaseException as error:
        _remove(temporary)
        if isinstance(error, SpectraxError) or not _is_from_storage(url, error):
            raise
        raise FileError(f"Cannot write {url} ({url.cleaned(error)}).") from None
    try:
        with url.errors("write"):
            _in_turn(delete, sorted(_files(url), key=_turn, reverse=True))
            _in_turn(move, sorted(_files(temporary), key=_turn))
    except FileError as error:
        raise FileError(f"{error} What was not moved there yet is in {temporary}.") from None
    _remove(temporary)


def _is_from_storage(url: Url, error: BaseException) -> bool:
    """As opposed to an error of the computation, which keeps its type."""
    text = str(error)
    return isinstance(error, OSError) or (bool(text) and url.cleaned(error) != text)


def _files(url: Url) -> list[str]:
    system, path = url.located()
    with url.errors("write"):
        system.invalidate_cache()
        return [name[len(path) + 1 :] for name in system.find(path)]


def _turn(name: str) -> tuple[int, int]:
    """Chunks first, then each kind of metadata, from the deepest groups up."""
    own = posixpath.basename(name)
    return (_METADATA.index(own), -name.count("/")) if own in _METADATA else (-1, 0)


def _in_turn(action: Any, names: list[str]) -> None:
    """Act on the files of each turn at once, and on one turn after another."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        for _, together in groupby(names, _turn):
            list(pool.map(action, together))


def _remove(url: Url) -> None:
    with suppress(Exception):
        system, path = url.located()
        system.rm(path, recursive=True)
