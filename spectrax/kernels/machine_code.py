"""The cache of compiled kernels on disk, with one file for each version of a kernel.

It stands in for Numba's own, and so uses private methods of its compiled functions. In Numba's,
two processes that add versions of a kernel at once can leave its index pointing at the wrong code,
a folder that cannot be written is not read either, and the first load takes 0.3 s longer.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.misc.appdirs import AppDirs


class KernelCache:
    """A file's name stands for all that its code depends on, so no file ever needs to change."""

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        self._function, self._fingerprint = function, fingerprint

    @property
    def cache_path(self) -> Path | None:
        return folders()[-1]

    def find(self, signature: Any) -> Path | None:
        name = self._file_name(signature)
        paths = (folder / name for folder in reversed(folders()) if folder)
        return next(filter(os.path.isfile, paths), None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not (path := self.find(signature)):
            return None
        try:
            parts = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):  # such as one cut short by a crash
            return None
        rtsys.initialize(context)
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Dynamic globals are addresses, which hold in this process alone.
        if not self.cache_path or compiled.library.has_dynamic_globals:
            return
        partial = self.cache_path / f"{uuid.uuid4().hex}.tmp"
        with suppress(OSError):  # a full disk, or on Windows a reader, must not fail the job
            try:
                partial.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(dumps(compiled._reduce()))
                partial.replace(self.cache_path / self._file_name(signature))
            finally:
                partial.unlink(missing_ok=True)

    def _file_name(self, signature: Any) -> str:
        function = self._function
        source = function.__module__, function.__code__.co_firstlineno, self._fingerprint
        enclosed = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        compiler = numba.__version__, sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        key = repr((source, enclosed, str(signature), compiler, processor()))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"


def processor() -> tuple[str, str, str]:
    """The system, the processor's model and the features that code is compiled for."""
    return tuple(cpu_target.target_context.codegen().magic_tuple())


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
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        yield Path(chosen).absolute() / "spectrax"
    yield Path(__file__).with_name("__pycache__")
    yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir) / "spectrax"
    if private := _private_temporary_folder():
        yield private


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
