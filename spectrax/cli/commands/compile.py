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
NUMBA_CPU_FEATURES, both here and where it runs: see `spectrax compile --help`."""

_DESCRIPTION = """\
Compile all steps and models for this processor and keep the result, so that no later job waits
for it. Run this when you build a container image, or once on a cluster before you start the
workers. It uses all cores, skips what is already compiled, and prints the folder that holds the
code."""

_NOTES = """\
spectrax turns its inner loops into machine code with Numba. Without this command, that happens
the first time that a step is used, and takes up to a few seconds for each step. A first look at
a small table needs no compiling: for snv, detrend, msc, the window filters and a few simpler
steps, Python runs the same loops itself for up to three calls and 150,000 values. The results
are the same to the last bit. Set the environment variable SPECTRAX_ALWAYS_COMPILE=1 to compile
even then, as you should before you time such calls.

Once a program has spent a second on compiling, it says so on standard error. SPECTRAX_QUIET=1
leaves that line out.

The code is kept in the first of these folders that can be written to: spectrax inside the folder
that NUMBA_CACHE_DIR names, kernels/__pycache__ inside the installed package, numba/spectrax
inside your cache folder, and, except on Windows, a private folder among the temporary files. The
folders before that one are still read, so code that was compiled into an image is used even if
the image is read-only or runs as another user.

Any number of processes can share the folder, but share it only with people whom you trust,
because its contents are executed. You can delete it whenever you like. A damaged file is noticed
by its checksum, and compiled again.

The code belongs to one processor model, and to the installed versions of spectrax, Numba and
Python. Any other combination compiles its own, and can keep it in the same folder. If an image
is built on one model and runs on others, name a target that all of them support, both when you
compile and wherever the image runs. A processor that lacks a feature of the target will crash.
These lines of a Dockerfile suit any x86-64 processor with AVX2:

  ENV NUMBA_CACHE_DIR=/opt/kernels
  ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=""
  RUN spectrax compile

spectrax sets no upper limit on Numba's version. With the releases that it is tested on, 0.61 to
0.68, it uses a few of Numba's private parts to start sooner. With any other release, or with
SPECTRAX_STOCK_NUMBA=1, it keeps to Numba's public interface, and runs the same loops with the
same cache. Even the first small calls are then compiled, each program takes a little longer to
load its first step, and detrend is slower. The code also passes through a temporary folder on
its way to and from the cache. Where no such folder can be made, each program compiles anew.

Example:

  spectrax compile --processes 4"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "compile",
        help="compile all steps ahead, for container images and clusters",
        description=_DESCRIPTION,
        epilog=_NOTES,
    )
    parser.add_argument(
        "--processes",
        type=int,
        metavar="N",
        help="how many processes to use (default: one for each core)",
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
