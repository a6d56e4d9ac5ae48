"""The cache of compiled kernels, and which versions of a kernel there are."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from spectrax.kernels import machine_code
from spectrax.kernels.dispatch import Kernel
from spectrax.kernels.pointwise import kubelka_munk


@pytest.fixture
def folders(monkeypatch, tmp_path):
    found = [tmp_path / "cache"]
    monkeypatch.setattr(machine_code, "folders", lambda: found)
    return found


def called(*arrays):
    """A kernel as a new process would have it, after a call with each array."""
    kernel = Kernel(kubelka_munk.py_func, kubelka_munk.targetoptions, "test", portable=False)
    for x in arrays:
        out = np.empty(x.shape)
        kernel(x, out, 1)
        assert (out == 0.25).all()
    return kernel


HALF = np.full((2, 3), 0.5)


def test_writable_and_read_only_input_share_a_version(folders):
    read_only = HALF.copy()
    read_only.setflags(write=False)
    kernel = called(HALF, read_only)
    assert len(kernel.signatures) == 1
    kernel._compile_for_args = None  # later calls go straight to the machine code
    kernel(HALF, np.empty((2, 3)), 1)


def test_types_that_are_not_declared_still_work(folders):
    assert len(called(np.asfortranarray(HALF)).signatures) == 1


def test_a_folder_that_is_not_written_is_still_read(folders, tmp_path):
    called(HALF)
    folders.append(None)
    kernel = called(HALF, HALF.astype("f4"))
    assert (len(kernel.stats.cache_hits), len(kernel.stats.cache_misses)) == (1, 1)
    assert len(list(folders[0].iterdir())) == 1


def test_a_damaged_file_is_replaced(folders):
    called(HALF)
    (path,) = folders[0].iterdir()
    path.write_bytes(path.read_bytes()[:1000])
    assert called(HALF).stats.cache_misses
    assert called(HALF).stats.cache_hits


def test_a_cache_that_cannot_be_written_fails_no_job(folders):
    folders[0].touch()
    assert called(HALF).stats.cache_misses


def test_code_for_another_processor_is_not_used(folders, monkeypatch):
    called(HALF)
    monkeypatch.setattr(machine_code, "processor", lambda: ("another", "model", ""))
    assert called(HALF).stats.cache_misses


def test_a_kernel_travels_by_name():
    assert pickle.loads(pickle.dumps(kubelka_munk)) is kubelka_munk
    assert len(pickle.dumps(kubelka_munk)) < 100


# Each process stops when its code is ready to be saved, until all are that far.
WRITER = """
import sys, numpy as np
from spectrax.kernels.pointwise import kubelka_munk as kernel
save = kernel._cache.save_overload
kernel._cache.save_overload = lambda *a: (print(flush=True), sys.stdin.readline(), save(*a))
for given, wanted in sys.argv[1:]:
    out = np.zeros((1, 3), wanted)
    kernel(np.full((1, 3), 0.5, given), out, 1.0)
    assert (out == 0.25).all()
print(len(kernel.stats.cache_hits))
"""


def test_processes_that_save_versions_of_a_kernel_at_once_lose_none(tmp_path):
    def start(*types):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "SPECTRAX_ALWAYS_COMPILE": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", WRITER, *types], env=env, **pipes)

    versions = ["ff", "fd", "dd"]
    writers = [start(types) for types in versions]
    for writer in writers:
        writer.stdout.readline()
    for writer in writers:
        writer.stdin.close()
    for writer in writers:
        with writer:
            assert writer.stdout.read().split() == [b"0"]
    assert start(*versions).communicate()[0].split() == [b"3"]
