"""What a new process imports and compiles."""

import os
import shutil
import subprocess
import sys

import pytest

from spectrax.kernels import compiler
from tests.support import ROOT


def python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_importing_spectrax_loads_nothing_heavy():
    heavy = {"dask", "distributed", "matplotlib", "netCDF4", "numba", "scipy", "sklearn", "zarr"}
    loaded = python(
        "import sys, xarray; before = set(sys.modules); import spectrax; "
        "print(*set(sys.modules) - before)"
    )
    assert "spectrax.accessor" in loaded
    assert not heavy & set(loaded)


def newcomer(cache, **more):
    """The environment of a user, whose cache is in this folder."""
    theirs = {k: v for k, v in os.environ.items() if not k.startswith("SPECTRAX_")}
    return theirs | {"NUMBA_CACHE_DIR": str(cache), **more}


FIRST_RESULTS = """
import numpy as np, spectrax as sx
from numba.core import event
table = sx.simulate.forage(8).astype({dtype!r})
table = table.copy(data=np.asfortranarray(table))  # as pandas gives it
with event.install_recorder("numba:compile") as compiled:
    together = sx.Pipeline("snv | detrend | savgol(11, deriv=1)").transform(table)
    apart = table.nir.snv().nir.detrend().nir.savgol(11, deriv=1)
print(len(compiled.buffer), (together.values.tobytes() + apart.values.tobytes()).hex())
"""


@pytest.mark.skipif(not compiler.USES_HOOKS, reason="stock Numba compiles every call")
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_the_first_small_results_need_no_compiler_and_are_the_same(tmp_path, dtype):
    code = FIRST_RESULTS.format(dtype=dtype)
    compilations, result = python(code, env=newcomer(tmp_path))
    assert compilations == "0"
    assert result == python(code, env=os.environ | {"SPECTRAX_ALWAYS_COMPILE": "1"})[1]


SLOW_COMPILER = """
import time, numpy as np
from numba.core import event
from spectrax.kernels import jit
from spectrax.kernels.pointwise import kubelka_munk

class Slow(event.Listener):
    def on_start(self, _):
        time.sleep(0.2)
    def on_end(self, _):
        pass

event.register("numba:compile", Slow())
jit._NOTICEABLE = {patience}
for dtype in "fd":
    kubelka_munk(np.ones((1, 1), dtype), np.ones((1, 1)), 1.0)
"""


def test_a_slow_compilation_is_explained_once_on_stderr(tmp_path):
    def said(folder, patience=0.01, **more):
        env = newcomer(tmp_path / folder, SPECTRAX_ALWAYS_COMPILE="1", **more)
        command = [sys.executable, "-c", SLOW_COMPILER.format(patience=patience)]
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        assert done.stdout == ""
        return done.stderr.splitlines()

    (line,) = said("slow")
    assert line.startswith("spectrax: compiling")
    assert "spectrax compile" in line
    assert said("slow") == []  # from the cache
    assert said("quick", patience=600) == []
    assert said("silenced", SPECTRAX_QUIET="1") == []


COUNT_COMPILATIONS = """
import spectrax, xarray
from numba.core import event
with event.install_recorder("numba:compile") as compiled:
    xarray.DataArray([1.0, 2.0], dims="band").nir.kubelka_munk()
print(len(compiled.buffer), spectrax.__file__)
"""


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the folders are those of POSIX systems")
@pytest.mark.parametrize("home_is_writable", [True, False])
def test_a_second_process_compiles_nothing_from_a_read_only_install(tmp_path, home_is_writable):
    package = tmp_path / "spectrax"
    shutil.copytree(ROOT / "spectrax", package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder is needed stops root too, which permissions would not.
    (package / "kernels" / "__pycache__").touch()
    home = tmp_path / "home"
    (home.mkdir if home_is_writable else home.touch)()
    env = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    env |= {"HOME": str(home), "TMPDIR": str(tmp_path)}
    first, second = (python(COUNT_COMPILATIONS, cwd=tmp_path, env=env) for _ in range(2))
    assert first[1].startswith(str(package))
    assert int(first[0]) > 0
    assert int(second[0]) == 0


def test_an_upgrade_that_changes_only_a_helper_recompiles_its_kernels(tmp_path):
    package = tmp_path / "spectrax"
    shutil.copytree(ROOT / "spectrax", package, ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import spectrax, xarray; "
        "print(xarray.DataArray([0.5], dims='band').nir.kubelka_munk().item())"
    )
    assert python(code, cwd=tmp_path) == ["0.25"]
    with open(package / "kernels" / "missing.py", "a") as file:
        file.write("\n\n@inline\ndef storable(value, out):\n    return 42.0\n")
    assert python(code, cwd=tmp_path) == ["42.0"]


def test_a_disabled_compiler_is_named():
    code = "import spectrax as sx; sx.simulate.forage(3).nir.snv()"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert "Unset NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


IMPORT_IN_THREADS = """
import importlib, pkgutil, sys, time
from concurrent.futures import ThreadPoolExecutor
import spectrax.kernels

def load(name):
    while name != "jit" and "numba" not in sys.modules:
        time.sleep(0.001)
    importlib.import_module(f"spectrax.kernels.{name}")

names = [module.name for module in pkgutil.iter_modules(spectrax.kernels.__path__)]
print(len(list(ThreadPoolExecutor(len(names)).map(load, names))))
"""


def test_a_thread_can_import_kernels_while_another_is_importing_numba():
    assert int(*python(IMPORT_IN_THREADS)) > 20
