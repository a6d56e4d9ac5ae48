"""The cache of compiled kernels, and which versions of a kernel there are, on both routes."""

import os
import pickle
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numba
import numpy as np
import pytest
from numba.core import event

from spectrax.kernels import code_cache, compiler
from spectrax.kernels.jit import kernel
from spectrax.kernels.pointwise import kubelka_munk

pytestmark = pytest.mark.usefixtures("either_route")

HALF = np.full((2, 3), 0.5)


def fresh():
    """A kernel as a new process would have it."""
    return kernel("exact")(kubelka_munk.py_func)


def check(function, x):
    out = np.zeros(x.shape)
    function(x, out, 1)
    assert (out == 0.25).all()


def compilations(*arrays, threads=1):
    """How many versions a new process compiles for a call with each array."""
    function = fresh()
    with event.install_recorder("numba:compile") as recorder, ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda x: check(function, x), arrays))
    started = [record.data["dispatcher"] for _, record in recorder.buffer if record.is_start]
    return sum(each.py_func is function.py_func for each in started)


def test_writable_and_read_only_input_share_a_version(folders):
    read_only = HALF.copy()
    read_only.setflags(write=False)
    assert compilations(HALF, read_only) == 1
    assert compilations(read_only, HALF) == 0


def test_later_calls_go_straight_to_the_machine_code(folders):
    function = fresh()
    check(function, HALF)
    function.declared_for = function.version = None
    check(function, np.full((5, 7), 0.5))


def test_types_that_are_not_declared_get_versions_of_their_own(folders):
    strided = np.tile([0.5, 9.0], (2, 3))[:, ::2]
    assert compilations(HALF, np.asfortranarray(HALF), strided) == 3


def test_an_output_that_is_read_only_is_not_written(folders):
    function, out = fresh(), np.zeros((2, 3))
    check(function, HALF)
    out.setflags(write=False)
    with pytest.raises(numba.TypingError, match="readonly"):
        function(HALF, out, 1)


def test_threads_compile_a_version_once(folders):
    assert compilations(*[HALF] * 4, threads=4) == 1


def test_a_folder_that_is_not_written_is_still_read(folders):
    compilations(HALF)
    folders.append(None)
    assert compilations(HALF, HALF.astype("f4")) == 1
    assert len(list(folders[0].iterdir())) == 1


def flipped(content, place):
    changed = bytearray(content)
    changed[place] ^= 0x10
    return changed


DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[:-1],
    "garbage": lambda content: np.random.default_rng(0).bytes(len(content)),
    "zeros": lambda content: bytes(len(content)),
    "a bit at the start": lambda content: flipped(content, 40),
    "a bit in the middle": lambda content: flipped(content, len(content) // 2),
    "a bit at the end": lambda content: flipped(content, -1),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(folders, damage):
    compilations(HALF)
    (path,) = folders[0].iterdir()
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert len(fresh().uncached()) == 4  # so `spectrax compile` mends it too
    assert compilations(HALF) == 1
    assert compilations(HALF) == 0


def test_a_file_with_the_code_of_another_version_is_not_run(folders):
    compilations(HALF, HALF.astype("f4"))
    first, second = folders[0].iterdir()
    second.write_bytes(first.read_bytes())
    assert compilations(HALF, HALF.astype("f4")) == 1


def test_a_damaged_file_does_not_hide_a_sound_one_in_another_folder(folders, tmp_path):
    compilations(HALF)
    (path,) = folders[0].iterdir()
    folders.append(tmp_path)
    (tmp_path / path.name).touch()
    assert compilations(HALF) == 0


def test_a_cache_that_cannot_be_written_fails_no_job(folders):
    folders[0].touch()
    assert compilations(HALF) == 1


def test_a_job_needs_no_temporary_folder(folders, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    assert compilations(HALF) == 1


def test_nothing_is_left_behind_and_numba_keeps_its_settings(folders, monkeypatch, tmp_path):
    scratch, before = tmp_path / "scratch", compiler.config.CACHE_DIR
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    assert (compilations(HALF), compilations(HALF)) == (1, 0)
    assert list(scratch.iterdir()) == []
    assert before == compiler.config.CACHE_DIR


def test_code_for_another_processor_is_not_used(folders, monkeypatch):
    compilations(HALF)
    monkeypatch.setattr(compiler, "processor", lambda: ("another", "model", ""))
    assert compilations(HALF) == 1


def test_code_of_the_other_route_is_not_used(folders, monkeypatch):
    compilations(HALF)
    assert len(fresh().uncached()) == 3
    monkeypatch.setattr(compiler, "USES_HOOKS", not compiler.USES_HOOKS)
    assert len(fresh().uncached()) == 4


def test_code_from_before_an_upgrade_is_not_used_after_it(folders, monkeypatch, tmp_path):
    monkeypatch.setattr(code_cache, "__file__", str(tmp_path / "code_cache.py"))
    monkeypatch.setattr(code_cache, "fingerprint", cache(code_cache.fingerprint.__wrapped__))
    source = tmp_path / "pointwise.py"
    source.write_text("# old")
    running = fresh()
    source.write_text("# new")
    code_cache.write(running.py_func, running.declared[0], b"old code")
    assert len(running.uncached()) == 3
    code_cache.fingerprint.cache_clear()  # as in a new process
    assert len(fresh().uncached()) == 4


def test_a_kernel_travels_by_name():
    assert pickle.loads(pickle.dumps(kubelka_munk)) is kubelka_munk
    assert len(pickle.dumps(kubelka_munk)) < 100


# Each process stops when its code is ready to be saved, until all are that far.
WRITER = """
import sys, numpy as np
from spectrax.kernels import code_cache
from spectrax.kernels.pointwise import kubelka_munk as kernel
write = code_cache.write
code_cache.write = lambda *a: (print("compiled", flush=True), sys.stdin.readline(), write(*a))
for given, wanted in sys.argv[1:]:
    out = np.zeros((1, 3), wanted)
    kernel(np.full((1, 3), 0.5, given), out, 1.0)
    assert (out == 0.25).all()
print("done")
"""


def test_processes_that_save_versions_of_a_kernel_at_once_lose_none(tmp_path):
    def start(*types):
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "SPECTRAX_ALWAYS_COMPILE": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        return subprocess.Popen([sys.executable, "-c", WRITER, *types], env=env, **pipes)

    versions = ["ff", "fd", "fd"]
    writers = [start(types) for types in versions]
    for writer in writers:
        assert writer.stdout.readline().split() == [b"compiled"]
    for writer in writers:
        writer.stdin.close()
    for writer in writers:
        with writer:
            assert writer.stdout.read().split() == [b"done"]
    assert start(*versions).communicate()[0].split() == [b"done"]
