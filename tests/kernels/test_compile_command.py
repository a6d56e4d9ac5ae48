"""`spectrax compile` leaves nothing to compile."""

import json
import os
import subprocess
import sys

import pytest

from spectrax.cli.main import main
from spectrax.kernels import code_cache, jit
from spectrax.kernels.pointwise import kubelka_munk
from tests.support import ROOT


@pytest.mark.usefixtures("either_route")
def test_the_command_fills_an_empty_cache_and_says_where(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(code_cache, "folders", lambda: [tmp_path / "spectrax"])
    monkeypatch.setattr(jit, "all_kernels", lambda: [kubelka_munk])
    assert main(["compile"]) == 0
    assert len(list(tmp_path.rglob("*.nbc"))) == 4
    said = capsys.readouterr()
    assert "Compiling 4 of 4" in said.out
    assert str(tmp_path) in said.out
    assert "NUMBA_CPU_NAME" in said.out
    assert said.err == ""
    assert main(["compile"]) == 0
    assert "Compiling 4" not in capsys.readouterr().out


def test_the_command_fails_where_nothing_can_be_kept(monkeypatch, capsys):
    monkeypatch.setattr(code_cache, "folders", lambda: [None])
    assert main(["compile"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    assert main(["compile", "--processes", "0"]) == 1
    assert "at least 1" in capsys.readouterr().err


def test_every_kernel_is_compiled_ahead():
    """If this fails, annotate the kernel's arrays from `kernels/array_types.py`."""
    kernels = jit.all_kernels()
    assert len(kernels) > 50
    assert [kernel.__name__ for kernel in kernels if not kernel.declared] == []


def test_after_the_command_a_new_process_compiles_nothing(tmp_path):
    """It shares the cache of the other tests, which need most of the same code."""
    assert main(["compile", "--quiet"]) == 0
    command = [sys.executable, "-m", "tests.kernels.broad_calls"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    assert len(found["called"]) > 40
    assert found["undeclared"] == []  # the other tests could have cached these
    assert found["compiled"] == []
