"""Where a command's work runs, how its process is set up, and the progress bar that follows it."""

import argparse
import atexit
import gc
import logging
import platform
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from spectrax.base.checks import require
from spectrax.base.errors import ArgumentError
from spectrax.base.progress import Bar

_labels = ["Working"]
_CONNECT_SECONDS = 10
# dask gives up a local worker that is absent 15 s after a crash, and with none left waits for ever.
KEEP_RESTARTING = {"distributed.deploy.lost-worker-timeout": "3650d"}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
# dask.array imports these if it can, for work that no command does.
_UNUSED_BY_DASK = ("scipy.fftpack", "scipy.sparse")


@contextmanager
def progress(label: str) -> Iterator[None]:
    """Name what the progress bar shows."""
    _labels.append(label)
    try:
        yield
    finally:
        _labels.pop()


@contextmanager
def computing(args: argparse.Namespace) -> Iterator[None]:
    """Set up dask as the options of `add_compute_options` say, if the command has them."""
    if not hasattr(args, "workers"):
        yield
        return
    import dask.threaded

    from spectrax.io.block_writing import bounded_threads
    from spectrax.io.hdf5 import keeping_files_open

    bar = Bar() if sys.stderr.isatty() and not args.quiet else None
    with ExitStack() as stack:
        if args.workers or args.scheduler:
            client = _connect(args, stack)
            if bar:
                stack.enter_context(_following(client))
        else:
            # Naming the scheduler saves dask the import of distributed, to look for a cluster.
            threads = args.threads or bounded_threads()
            stack.enter_context(dask.config.set(scheduler=dask.threaded.get, num_workers=threads))
            stack.enter_context(keeping_files_open())
            if bar:
                stack.enter_context(_local_callbacks(bar))
        yield


def _connect(args: argparse.Namespace, stack: ExitStack) -> Any:
    """A client of the named cluster or of new local workers, which `stack` closes."""
    import dask

    distributed = require("distributed", "distributed", "--workers or --scheduler")
    if args.scheduler:
        if args.threads:
            raise ArgumentError("A cluster's workers set their own threads. Leave out --threads.")
        try:
            distributed.comm.get_address_host_port(args.scheduler)  # Client fails untidily on this
            client = distributed.Client(args.scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError, RuntimeError) as error:
            raise ArgumentError(
                f"No dask scheduler answers at {args.scheduler!r} ({error}). "
                "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
            ) from error
        return stack.enter_context(client)
    stack.enter_context(dask.config.set(KEEP_RESTARTING))
    cluster = distributed.LocalCluster(
        n_workers=args.workers,
        threads_per_worker=args.threads or 1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,  # a task's error reaches the user once, from us
    )
    return stack.enter_context(distributed.Client(stack.enter_context(cluster)))


def _local_callbacks(bar: Bar) -> Any:
    """Callbacks through which dask's threads move the bar."""
    from dask.callbacks import Callback

    def before_task(key: Any, graph: Any, state: dict[str, Any]) -> None:
        total = sum(len(state[stage]) for stage in ("finished", "running", "ready", "waiting"))
        bar.show(len(state["finished"]) / max(total, 1), _labels[-1])

    return Callback(
        start=lambda graph: bar.start(), pretask=before_task, finish=lambda *_: bar.finish()
    )


def _following(client: Any) -> Any:
    """A cluster has no callbacks, so each computation is followed by distributed's own bar."""
    import dask
    import distributed

    def get(graph: Any, keys: Any, **options: Any) -> Any:
        futures = client.get(graph, keys, **options, sync=False)
        with redirect_stdout(sys.stderr):
            distributed.progress(futures, notebook=False)
        Bar().finish()
        return client.gather(futures)

    return dask.config.set(scheduler=get)


# These savings are for the owner of a process to make, so the library never does.


def quieten_collector() -> None:
    """Scanning the libraries' many objects for cycles, on loading and at exit, finds nothing."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def reuse_freed_blocks() -> None:
    """glibc gives a freed block back to the system, and each page of the next one then faults.

    Keeping them saves about a fifth of the time for each block of an uncompressed cube.
    """
    if platform.libc_ver()[0] == "glibc":
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)


def import_dask_without_scipy() -> None:
    """This halves the time of the import. Anything else can still import those modules later."""
    hidden = [name for name in _UNUSED_BY_DASK if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import dask.array  # noqa: F401
    finally:
        for name in hidden:
            del sys.modules[name]
