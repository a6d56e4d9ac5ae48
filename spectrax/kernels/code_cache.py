"""The cache of compiled kernels on disk, with one file for each version of a kernel.

It stands in for Numba's own. In that, two processes that add versions of a kernel at once can leave
its index pointing at the wrong code, a folder that cannot be written is not read either, a change
to a helper in another file goes unnoticed, and a damaged file crashes every run.
"""

import hashlib
import os
import re
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba

from spectrax.kernels import compiler

_CHECKSUM_BYTES = 32


def read(function: Callable[..., Any], types: Any) -> bytes | None:
    """The saved code of `function` for these argument types, unless it is absent or damaged."""
    name = _file_name(function, types)
    for folder in filter(None, reversed(folders())):
        with suppress(OSError):
            content = (folder / name).read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == _checksum(name, code):
                return code
    return None


def write(function: Callable[..., Any], types: Any, code: bytes) -> None:
    """Save the code in one step, so that no other process sees a part of it."""
    if not (folder := folders()[-1]):
        return
    name, partial = _file_name(function, types), folder / f"{uuid.uuid4().hex}.tmp"
    with suppress(OSError):  # a full disk, or on Windows a reader, must not fail the job
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(_checksum(name, code) + code)
            partial.replace(folder / name)
        finally:
            partial.unlink(missing_ok=True)


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest()


def _file_name(function: Callable[..., Any], types: Any) -> str:
    """It stands for all that the code depends on, so a sound file is never out of date."""
    source = function.__module__, fingerprint(function.__module__)
    tools = numba.__version__, llvmlite.__version__, compiler.USES_HOOKS
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    key = repr((source, str(types), tools, python, compiler.processor()))
    return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


@cache
def fingerprint(module: str) -> str:
    """Changes with a file of kernels, and with any whose helpers are compiled into it.

    The first answer is kept. Ask as the module is imported: after an upgrade under a running
    program, its old code would otherwise be saved as that of the new source.
    """
    source = Path(__file__).with_name(module.rpartition(".")[2] + ".py").read_bytes()
    helpers = re.findall(rb"^from (spectrax\.kernels\.\w+) import", source, re.MULTILINE)
    theirs = "".join(fingerprint(helper.decode()) for helper in helpers)
    return hashlib.sha256(source + theirs.encode()).hexdigest()[:8]


@cache
def folders() -> list[Path | None]:
    """The folders to read. The last is the one to write, or None if there is no such folder."""
    found: list[Path | None] = []
    for folder in _candidates():
        found.append(folder)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # Not `tempfile`, which on Windows tries a forbidden folder again and again.
            probe = folder / f"{uuid.uuid4().hex}.tmp"
            probe.touch()
            probe.unlink()
            return found
    return [*found, None]


def _candidates() -> Iterator[Path]:
    """The folders that could hold the cache, best first."""
    if chosen := compiler.config.CACHE_DIR:
        yield Path(chosen).absolute() / "spectrax"
    yield Path(__file__).with_name("__pycache__")
    yield Path(os.path.expanduser(_numba_user_folder()), "spectrax")
    if private := _private_temporary_folder():
        yield private


def _numba_user_folder() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA", "~/AppData/Local") + "/numba/Cache"
    if sys.platform == "darwin":
        return "~/Library/Caches/numba"
    return (os.environ.get("XDG_CACHE_HOME") or "~/.cache") + "/numba"


def _private_temporary_folder() -> Path | None:
    """A cache folder that only this user can write to, since cached code gets executed."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"spectrax-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None
