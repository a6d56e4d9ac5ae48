"""Writing a file, a folder or a Zarr store at a URL completely or not at all."""

import os
import posixpath
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, TypeVar, cast
from urllib.parse import unquote

from spectrax.base.checks import flag, shown
from spectrax.base.credentials import is_url
from spectrax.base.errors import (
    ArgumentError,
    FileError,
    MissingFileError,
    OutputExistsError,
    SpectraxError,
)
from spectrax.storage.urls import ZARR_MARKERS, Url

PathLike = str | os.PathLike[str]
_Place = TypeVar("_Place", Path, Url)

_REQUESTS_AT_ONCE = 16
# In the order in which they arrive, after the chunks. Readers start from the last ones.
ZARR_METADATA = (".zattrs", ".zarray", ".zgroup", "zarr.json", ".zmetadata")


def as_path(path: PathLike) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    text = str(path) if isinstance(path, Url) else text
    if not isinstance(text, str) or not text or "\0" in text:
        raise ArgumentError(f"A path must be text or a pathlib.Path, got {shown(path)}.")
    if text.lower().startswith(("file:/", "local://")):
        text = _from_file_url(text, os.name == "nt")
    if "://" in os.path.splitdrive(text)[1]:  # Windows allows C://data
        raise ArgumentError(
            f"{Url(text)} is a URL, but this needs a local or mounted file. Only Zarr is written "
            "to URLs."
        )
    return Path(os.path.expanduser(text))


def _from_file_url(url: str, on_windows: bool) -> str:
    """As pathlib and browsers write them, or as fsspec does, which is a plain path after ://."""
    plain = url.partition(":")[2].removeprefix("//")
    path = unquote(re.sub(r"(?i)^localhost(?=/)", "", plain), errors="surrogateescape")
    if on_windows and re.match(r"/?[A-Za-z][:|]([/\\]|$)", path):
        path = re.sub(r"^/?(.).", r"\1:", path)
    elif on_windows and re.match(r"[^/\\.~][^/]*/", path):  # a server's share
        path = "//" + path

    def depth(name: str) -> int:
        """How far it is from anything that exists."""
        return sum(not os.path.exists(place) for place in (Path(name), *Path(name).parents[:1]))

    return plain if path != plain and depth(plain) < depth(path) else path


def as_place(path: PathLike) -> Path:
    """A local path, or a `Url` that stands in for one."""
    if is_url(path) and not re.match(r"(\w+::)*(file|local)://", str(path), re.IGNORECASE):
        return cast(Path, Url(str(path)))
    return cast(Path, path) if isinstance(path, Url) else as_path(path)


def absolute(path: Path) -> Path:
    return path if isinstance(path, Url) else Path(os.path.abspath(path))


def real_path(path: PathLike) -> Path:
    """With links followed. On Windows, not every drive can say where a name leads."""
    try:
        return Path(os.path.realpath(path))
    except OSError:
        return Path(os.path.abspath(path))


def is_zarr_store(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in ZARR_MARKERS)


def check_output(path: PathLike, *, overwrite: bool, sources: Iterable[PathLike] = ()) -> Path:
    """The file that `path` leads to, or an error if it may not be written.

    Call this before slow work, so that a refusal comes at once.
    """
    flag("overwrite", overwrite)
    target = real_path(as_path(path))
    for source in sources:
        if not isinstance(source, Url) and _overlaps(target, real_path(source)):
            raise _destroys(path, source)
    if sys.platform == "win32":
        _check_for_windows(path, target)
    if not os.path.isdir(target.parent):
        raise MissingFileError(
            f"Cannot write {path}: the folder {target.parent} does not exist. Create it first."
        )
    if os.path.lexists(target):
        if not target.is_file() and not is_zarr_store(target):
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise FileError(f"Cannot write {path}: it is {kind}. Choose another output name.")
        if not overwrite:
            raise _exists(path)
    return target


def _check_for_windows(path: PathLike, target: Path) -> None:
    # After a colon, Windows would write to a hidden stream of another file.
    if sign := re.search(r'[<>:"|?*\x01-\x1f]', target.name):
        raise FileError(
            f"Cannot write {path}: Windows allows no {sign[0]!r} in a name. Choose another one."
        )
    if re.fullmatch(r"\\\\\.\\\w+\\?", os.path.abspath(target)):
        raise FileError(
            f"Cannot write {path}: Windows keeps this name for a device. Choose another."
        )
    if os.path.isfile(target) and not os.stat(target).st_mode & stat.S_IWRITE:
        raise FileError(
            f"Cannot write {path}: it is read-only. Change that, or choose another name."
        )


@contextmanager
def atomic_output(
    path: PathLike, *, overwrite: bool, sources: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield an unused path beside `path`, and rename it to `path` if the block succeeds.

    The temporary name is hidden and ends in ".partial", so name the format when writing to it.
    `sources` are the inputs, which are never replaced.
    """
    with atomic_outputs([path], overwrite=overwrite, sources=sources) as (temporary,):
        yield temporary


@contextmanager
def atomic_outputs(
    paths: Sequence[PathLike], *, overwrite: bool, sources: Iterable[PathLike] = ()
) -> Iterator[list[Path]]:
    """As `atomic_output`, for files that belong together. The last one marks them complete."""
    sources = list(sources)
    targets = [check_output(path, overwrite=overwrite, sources=sources) for path in paths]
    temporaries = [temporary_beside(target) for target in targets]
    try:
        # Libraries report an unwritable folder in many ways; this gives one.
        temporaries[0].touch(exist_ok=False)
        temporaries[0].unlink()
        yield temporaries
        _publish(temporaries, targets, overwrite)
    except OSError as error:
        if isinstance(error, SpectraxError):
            raise
        is_held = isinstance(error, PermissionError) and targets[-1].exists()  # as on Windows
        advice = " If another program has it open, close it there." if is_held else ""
        raise FileError(f"Cannot write {paths[-1]}: {error.strerror or error}.{advice}") from error
    finally:
        for temporary in temporaries:
            _remove(temporary)


def temporary_beside(target: _Place, ending: str = "partial") -> _Place:
    return target.with_name(f".{target.name.lstrip('.')[:50]}.{secrets.token_hex(4)}.{ending}")


def _publish(temporaries: list[Path], targets: list[Path], overwrite: bool) -> None:
    """Give the finished files their names, and put the old ones back if that fails."""
    pairs = list(zip(temporaries, targets, strict=True))
    old = [target for target in targets if target.exists()]
    if old and not overwrite:  # it appeared while we were writing
        raise _exists(old[-1])
    for temporary, target in pairs:
        if target.is_file() and temporary.is_file():
            with suppress(OSError):
                shutil.copymode(target, temporary)
    if len(pairs) == 1 and not temporaries[0].is_dir() and not targets[0].is_dir():
        os.replace(*pairs[0])
        return
    # No single rename does this. The marker leaves first and arrives last, so that old and new
    # parts are never seen together.
    aside = [(target, temporary_beside(target, "old")) for target in reversed(old)]
    done = []
    try:
        for source, destination in [*aside, *pairs]:
            os.replace(source, destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            os.replace(destination, source)
        raise
    for _, path in aside:
        _remove(path)


def _overlaps(target: Path, source: Path) -> bool:
    """Whether they are one file under any names, or one lies inside the other."""
    return any(same_file(source, path) for path in (target, *target.parents)) or any(
        same_file(target, path) for path in source.parents
    )


def file_identity(path: Path) -> object:
    """The same under any name. Some of Windows' network and cloud drives number every file 0."""
    status = os.stat(path)
    if status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.normcase(real_path(path))


def same_file(a: Path, b: Path) -> bool:
    if isinstance(a, Url) or isinstance(b, Url):
        return a == b or (isinstance(a, Url) and isinstance(b, Url) and a.is_alias(b))
    try:
        return file_identity(a) == file_identity(b)
    except OSError:
        return False


def _exists(path: PathLike | Url) -> OutputExistsError:
    return OutputExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")


def _destroys(path: PathLike | Url, source: PathLike | Url) -> FileError:
    return FileError(
        f"Writing {path} would destroy the input {source}. Choose another output name."
    )


def _remove(path: Path) -> None:
    if os.path.isdir(path):
        for _ in range(3):  # a worker may still add a chunk
            shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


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
            raise _exists(url)


def refuse_remote_inputs(url: Url, sources: Iterable[Any]) -> None:
    for source in sources:
        if isinstance(source, Url) and (url.holds(source) or source.holds(url)):
            raise _destroys(url, source)


@contextmanager
def remote_output(url: Url, *, overwrite: bool, sources: Iterable[Any] = ()) -> Iterator[Url]:
    """Yield an unused URL beside `url`, and move what is written there to `url`.

    Object stores cannot rename a folder. So what makes it a store leaves first and arrives last.
    """
    check_remote_output(url, overwrite=overwrite, sources=sources)
    temporary = temporary_beside(url)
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
        old = _files(url)
    except BaseException as error:
        _remove_remote(temporary)
        if isinstance(error, SpectraxError) or not _is_from_storage(url, error):
            raise
        raise FileError(f"Cannot write {url} ({url.cleaned(error)}).") from None
    try:
        with url.errors("write"):
            _in_turn(delete, sorted(old, key=_turn, reverse=True))
            _in_turn(move, sorted(_files(temporary), key=_turn))
    except BaseException as error:
        if not old:
            _remove_remote(url)
            _remove_remote(temporary)
        elif isinstance(error, FileError):  # the old store is lost, so the new one is kept
            raise FileError(f"{error} What was not moved there yet is in {temporary}.") from None
        raise
    _remove_remote(temporary)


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
    return (ZARR_METADATA.index(own), -name.count("/")) if own in ZARR_METADATA else (-1, 0)


def _in_turn(action: Any, names: list[str]) -> None:
    """Act on the files of each turn at once, and on one turn after another."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        for _, together in groupby(names, _turn):
            list(pool.map(action, together))


def _remove_remote(url: Url) -> None:
    with suppress(Exception):
        system, path = url.located()
        system.rm(path, recursive=True)
