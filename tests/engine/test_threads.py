"""Work on all cores: its order, its errors, and work inside work."""

import gc
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from spectrax.engine.threads import one_blas_thread, thread_map


@pytest.fixture(params=[2, 5], autouse=True)
def threads(request):
    with dask.config.set(num_workers=request.param):
        yield request.param


def test_all_threads_work_at_once_and_the_caller_is_one(threads):
    meeting = threading.Barrier(threads, timeout=60)

    def meet(item):
        meeting.wait()
        return item, threading.get_ident()

    items, workers = zip(*thread_map(meet, range(3 * threads)), strict=True)
    assert items == tuple(range(3 * threads))
    assert len(set(workers)) == threads
    assert threading.get_ident() in workers


def test_work_inside_work_ends():
    found = thread_map(lambda i: thread_map(lambda j: 10 * i + j, range(10)), range(10))
    assert found == np.arange(100).reshape(10, 10).tolist()


def test_the_earliest_item_gives_the_error_though_a_later_one_fails_first():
    later_failed = threading.Event()

    def fail(item):
        if item == 0:
            later_failed.wait(60)
        later_failed.set()
        raise ValueError(f"item {item}")

    with pytest.raises(ValueError, match="item 0"):
        thread_map(fail, range(50))


@pytest.mark.parametrize("kind", [ValueError, KeyboardInterrupt])
def test_a_failure_stops_the_rest(kind, threads):
    started, caller, failed = [], threading.get_ident(), threading.Event()

    def work(item):
        started.append(item)
        if threading.get_ident() == caller:
            failed.set()
            raise kind
        failed.wait(60)
        threading.Event().wait(0.05)

    with pytest.raises(kind):
        thread_map(work, range(1000))
    threading.Event().wait(0.3)
    assert len(started) < 10 * threads


def test_busy_threads_keep_no_finished_work_alive(threads):
    meeting = threading.Barrier(threads, timeout=60)

    def work(_):
        meeting.wait()
        kept = weakref.ref(thread_map(np.ones, [3, 3])[0])
        gc.collect()
        is_freed = kept() is None
        meeting.wait()
        return is_freed

    assert all(thread_map(work, range(threads)))


def test_blas_gets_its_threads_back_from_whichever_thread_ends_last():
    def counts():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before, first, last = counts(), one_blas_thread(), one_blas_thread()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        one.submit(first.__enter__).result()
        other.submit(last.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert set(counts()) <= {1}
        other.submit(last.__exit__, None, None, None).result()
    assert counts() == before
