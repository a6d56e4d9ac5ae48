"""Turning a function into machine code, and that into bytes and back.

There are two routes, which give the same numbers. The releases of Numba that the tests have passed
on are used with a few private hooks, all of which are in this file. Any other release is used
through its public interface alone, so that spectrax need not cap Numba's version.
"""

import os
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
from llvmlite import binding

# Raise the last once all tests have passed with the hooks on a new release.
_FIRST_TESTED, _LAST_TESTED = (0, 61), (0, 68)

config: Any = numba.config  # its members are made at run time


def is_set(variable: str) -> bool:
    return os.environ.get(variable, "0") not in ("", "0")


def is_tested(version: str) -> bool:
    """Whether this is a tested release of Numba, or a patch to one."""
    release = re.fullmatch(r"(\d+)\.(\d+)\.\d+", version)
    return (
        release is not None and _FIRST_TESTED <= (int(release[1]), int(release[2])) <= _LAST_TESTED
    )


USES_HOOKS = is_tested(numba.__version__) and not is_set("SPECTRAX_STOCK_NUMBA")


@cache
def processor() -> tuple[str, str, str]:
    """The system, the processor's model and the features that Numba compiles for."""
    model = binding.get_host_cpu_name() if config.CPU_NAME is None else config.CPU_NAME
    features = _host_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return binding.get_process_triple(), model, features


def _host_features() -> str:
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on every system
        return ""
    return str(features if config.ENABLE_AVX else features.replace("+avx", "-avx"))


def private_options(allocates: bool) -> dict[str, bool]:
    """Numba's options to leave out a wrapper for C, and the counting of references if unneeded.

    Detrending takes 1.4 to 1.6 times as long where references are counted.
    """
    return {"no_cfunc_wrapper": True, "_nrt": allocates} if USES_HOOKS else {}


def build(
    function: Callable[..., Any], types: Any, options: dict[str, Any], saved: bytes | None
) -> tuple[Any, bytes | None]:
    """`function` for these argument types, from the `saved` code if there is any.

    It also returns the code to save, or None if there is nothing new.
    """
    route = _build_with_hooks if USES_HOOKS else _build_with_stock_numba
    compiled, code = route(function, types, options, saved)
    compiled.disable_compile()  # so it takes a writable array where a read-only one is declared
    return compiled, code


def _build_with_hooks(
    function: Callable[..., Any], types: Any, options: dict[str, Any], saved: bytes | None
) -> tuple[Any, bytes | None]:
    """Numba's cache sets up the whole compiler before it loads, which takes each process 0.3 s."""
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    compiled: Any = numba.njit(**options)(function)
    with global_compiler_lock:
        if saved:
            rtsys.initialize(compiled.targetctx)
            compiled.add_overload(CompileResult._rebuild(compiled.targetctx, *pickle.loads(saved)))
            return compiled, None
        compiled.compile(types)
        result = compiled.overloads[types]
        # Dynamic globals are addresses, which hold in this process alone.
        return compiled, None if result.library.has_dynamic_globals else dumps(result._reduce())


def _build_with_stock_numba(
    function: Callable[..., Any], types: Any, options: dict[str, Any], saved: bytes | None
) -> tuple[Any, bytes | None]:
    """Numba's cache works in a folder that nobody shares, and its files there are the code."""
    try:
        with TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            compiled, folder = _caching_in(scratch, function, options)
            for name, content in pickle.loads(saved) if saved else ():
                (folder / name).write_bytes(content)
            compiled.compile(types)
            files = [(path.name, path.read_bytes()) for path in folder.iterdir()]
    except OSError:  # a full disk, or no temporary folder, must not fail the job
        return numba.njit([types], **options)(function), None
    return compiled, pickle.dumps(files) if files and compiled.stats.cache_misses else None


def _caching_in(
    scratch: str, function: Callable[..., Any], options: dict[str, Any]
) -> tuple[Any, Path]:
    """`function` ready to compile, and the folder inside `scratch` where Numba will cache it."""
    usual, config.CACHE_DIR = config.CACHE_DIR, scratch
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    finally:
        config.CACHE_DIR = usual
    folder = Path(compiled.stats.cache_path)
    if not folder.is_relative_to(scratch):  # NUMBA_CACHE_LOCATOR_CLASSES can overrule us
        raise OSError(f"Numba would cache in {folder}.")
    folder.mkdir(parents=True, exist_ok=True)
    return compiled, folder


def library_of(module: Any) -> Any:
    """Machine code of an LLVM module, in milliseconds. It needs the hooks."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target

    with global_compiler_lock:
        library = cpu_target.target_context.codegen().create_library(module.name)
        library.add_ir_module(module)
        library.finalize()
    return library
