"""Threads: a pool for in-memory arrays (lazy ones use dask's), and keeping BLAS to one."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

_lock = threading.Lock()
_limit: Any = None
_users = 0

T = TypeVar("T")
R = TypeVar("R")


def thread_count() -> int:
    """The cores this process may use, or dask's `num_workers` setting where there is one."""
    dask = sys.modules.get("dask")
    if dask is not None and (configured := dask.config.get("num_workers", None)):
        return int(configured)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_map(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order, on all cores. The error of the earliest item is raised.

    The caller works too. So a small job waits for no thread to wake, and a nested one for none
    to become free.
    """
    threads = thread_count() if len(items) > 1 else 1
    if threads == 1:
        return [function(item) for item in items]
    results: list[Any] = [None] * len(items)
    errors: dict[int, BaseException] = {}

    def run(number: int) -> None:
        try:
            results[number] = function(items[number])
        except Exception as error:
            errors[number] = error
            jobs.clear()

    jobs = deque(partial(run, number) for number in range(len(items)))
    pool = _pool(threads - 1, os.getpid())
    helpers = [pool.submit(_work_off, jobs) for _ in range(min(threads, len(items)) - 1)]
    try:
        _work_off(jobs)
    finally:
        jobs.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    if errors:
        raise errors[min(errors)]
    return results


def _work_off(jobs: deque[Any]) -> None:
    while True:
        try:
            job = jobs.popleft()
        except IndexError:
            return
        job()


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool without its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="spectrax-tiles")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is for the whole process, so it is lifted only when its last user is done."""
    global _limit, _users
    with _lock:
        if not _users:
            _limit = _controller("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")
            _let_any_thread_set_limits()
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.restore_original_limits()
                _let_any_thread_set_limits()


def _let_any_thread_set_limits() -> None:
    """Newer threadpoolctl ignores all threads but the one that set a limit, until that lets go."""
    from threadpoolctl import OpenBLASController

    if let_go := getattr(OpenBLASController, "clear_controlling_thread", None):
        let_go()


@cache
def _controller(has_scipy: bool) -> Any:
    """It knows the libraries that are loaded, and SciPy brings a BLAS of its own."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
