"""Threads: a pool for in-memory arrays (lazy ones use dask's), and keeping BLAS to one."""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

_lock = threading.Lock()
_limit = ExitStack()
_users = 0

T = TypeVar("T")
R = TypeVar("R")

_THREAD_NAME = "spectrax-tiles"


def thread_count() -> int:
    """The cores this process may use, or dask's `num_workers` setting where there is one."""
    dask = sys.modules.get("dask")
    if dask is not None and (configured := dask.config.get("num_workers", None)):
        return int(configured)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order, on all cores."""
    # A thread of the pool that waited for the pool could wait for ever.
    nested = threading.current_thread().name.startswith(_THREAD_NAME)
    threads = thread_count() if len(items) > 1 and not nested else 1
    if threads == 1:
        return [function(item) for item in items]
    return list(_pool(threads, os.getpid()).map(function, items))


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_THREAD_NAME)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is for the whole process, so it is lifted only when its last user is done."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(
                _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            )
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _controller(has_scipy: bool) -> Any:
    """It knows the libraries that are loaded, and SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
