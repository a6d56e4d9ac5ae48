"""``spectrax compile``: compile every kernel now, so that no later job waits for it."""

import argparse
import os
import time
from typing import Any

from spectrax.base.errors import ArgumentError, FileError
from spectrax.cli import options
from spectrax.cli.messages import report
from spectrax.engine.threads import thread_count

_ADVICE = """\
This code is for the processor model {model!r}, and for these versions of spectrax, Numba and
Python. Any other compiles its own on first use. The folder may be shared, and may be read-only.
NUMBA_CACHE_DIR chooses the folder. For an image that runs on many models, set NUMBA_CPU_NAME and
NUMBA_CPU_FEATURES, both here and where it runs: see "Compiling" in the manual."""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "compile",
        help="compile all steps ahead, for container images and clusters",
        description="Compile all steps and models for this processor and keep the result, so that "
        "no later job waits for it. What is already compiled is skipped.",
    )
    parser.add_argument(
        "--processes", type=int, metavar="N", help="how many to use (default: one for each core)"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")


def run(args: argparse.Namespace) -> None:
    from spectrax.kernels import code_cache, compiler, jit

    if args.processes is not None and args.processes < 1:
        raise ArgumentError("--processes must be at least 1.")
    if (folder := code_cache.folders()[-1]) is None:
        raise FileError("No folder can keep compiled code. Name a writable one in NUMBA_CACHE_DIR.")
    if len(code_cache.folders()) > 1 and os.environ.get("NUMBA_CACHE_DIR"):
        report("warning", f"NUMBA_CACHE_DIR cannot be written, so new code goes to {folder}.")
    start, kernels = time.monotonic(), jit.all_kernels()
    versions = sum(len(kernel.declared) for kernel in kernels)
    if missing := sum(len(kernel.uncached()) for kernel in kernels):
        options.say(args, f"Compiling {missing} of {versions} kernel versions...")
        _compile([k for k in kernels if k.uncached()], args.processes or thread_count())
        options.say(args, f"That took {time.monotonic() - start:.0f} s.")
    if left := sum(len(kernel.uncached()) for kernel in kernels):
        raise FileError(f"{left} kernel versions could not be written to {folder}. Is it full?")
    options.say(args, f"All {versions} kernel versions are ready. The cache is in {folder}")
    options.say(args, _ADVICE.format(model=compiler.processor()[1]))


def _compile(kernels: list[Any], processes: int) -> None:
    """In processes, since Numba compiles in one thread at a time."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    # The kernels of one file share helpers. The files with most source go first.
    files: dict[str, list[Any]] = {}
    for kernel in kernels:
        files.setdefault(kernel.py_func.__code__.co_filename, []).append(kernel)
    jobs = [files[name] for name in sorted(files, key=os.path.getsize, reverse=True)]
    pool = ProcessPoolExecutor(min(processes, len(jobs)), get_context("spawn"), _quieten)
    try:
        list(pool.map(_compile_missing, jobs))
    finally:
        pool.shutdown(cancel_futures=True)


def _compile_missing(kernels: list[Any]) -> None:
    for kernel in kernels:
        for types in kernel.uncached():
            kernel.version(types)


def _quieten() -> None:
    """Keep a worker from printing the notice of compiling."""
    os.environ["SPECTRAX_QUIET"] = "1"
