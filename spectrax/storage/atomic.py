"""Writing a file or folder completely or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import cast

from spectrax.base.checks import flag, shown
from spectrax.base.errors import (
    ArgumentError,
    FileError,
    MissingFileError,
    OutputExistsError,
    SpectraxError,
)
from spectrax.storage.urls import ZARR_MARKERS, Url, is_url

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    text = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    text = str(path) if isinstance(path, Url) else text
    if not isinstance(text, str) or not text or "\0" in text:
        raise ArgumentError(f"A path must be text or a pathlib.Path, got {shown(path)}.")
    if text.lower().startswith(("file://", "local://")):
        text = text.partition("://")[2]
    if "://" in text:
        raise ArgumentError(
            f"{Url(text)} is a URL, but this needs a local or mounted file. Only spectra are read "
            "from URLs, and only Zarr is written to them."
        )
    return Path(os.path.expanduser(text))


def as_place(path: PathLike) -> Path:
    """A local path, or a `Url` that stands in for one."""
    if is_url(path) and not re.match(r"(\w+::)*(file|local)://", str(path), re.IGNORECASE):
        return cast(Path, Url(str(path)))
    return cast(Path, path) if isinstance(path, Url) else as_path(path)


def absolute(path: Path) -> Path:
    return path if isinstance(path, Url) else Path(os.path.abspath(path))


def is_zarr_store(path: Path) -> bool:
    return path.is_dir() and any((path / marker).is_file() for marker in ZARR_MARKERS)


def check_output(path: PathLike, *, overwrite: bool, sources: Iterable[PathLike] = ()) -> Path:
    """The file that `path` leads to, or an error if it may not be written.

    Call this before slow work, so that a refusal comes at once.
    """
    flag("overwrite", overwrite)
    target = Path(os.path.realpath(as_path(path)))
    for source in sources:
        if not isinstance(source, Url) and _overlaps(target, Path(os.path.realpath(source))):
            raise FileError(
                f"Writing {path} would destroy the input {source}. Choose another output name."
            )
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


def temporary_beside(target: Path, ending: str = "partial") -> Path:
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
    return os.path.normcase(os.path.realpath(path))


def same_file(a: Path, b: Path) -> bool:
    if isinstance(a, Url) or isinstance(b, Url):
        return a == b
    try:
        return file_identity(a) == file_identity(b)
    except OSError:
        return False


def _exists(path: PathLike) -> OutputExistsError:
    return OutputExistsError(f"{path} exists. Choose another name, or pass overwrite=True.")


def _remove(path: Path) -> None:
    if os.path.isdir(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
